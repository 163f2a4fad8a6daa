"""The indices of a family, and the atoms that a card index may hold."""

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.domain.group_rules import Basket, CardFamily, CardRules, RawFamily
from tcg_indices.domain.names.slugs import slug_of, slugify
from tcg_indices.domain.schemas import ATOM, Census, Printings
from tcg_indices.markets.cards.print_runs import find_print_runs


def make_set_slugs() -> pl.Expr:
    """Make each printing's `set_slug`, with which the slugs of its set's indices begin.

    It comes from the slug given for the set, else from its name, and else is `set-<set_id>`.
    """
    given = pl.col("set_slug").drop_nulls().min().over("set_id")
    slug = slug_of(pl.coalesce(given, "set_name"))
    return pl.when(slug != "").then(slug).otherwise(pl.format("set-{}", "set_id")).alias("set_slug")


def list_family_indices(printings: Printings, family: CardFamily | RawFamily) -> pl.DataFrame:
    """Return a family's index for each set, print run and grade, with what it may hold.

    That is its `printings` and `grades`. The index of a print run that covers its whole set has the
    slug of the set's own index as `same_as`.
    """
    sets = (
        printings.with_columns(make_set_slugs())
        .group_by("set_id")
        .agg(pl.col("set_name", "set_slug").first(), printings=pl.col("printing_id").sort())
    )
    runs = find_print_runs(printings).join(sets.drop("printings"), on="set_id")
    scopes = pl.concat(
        [
            sets.with_columns(scope_type=pl.lit("set"), scope_id="set_id"),
            runs.with_columns(
                scope_type=pl.lit("print_run"), scope_id=pl.col("printings").list.min()
            ),
        ],
        how="diagonal",
    )
    rest = ["run_name", "grade_name", "suffix"]

    def make_slug(*parts: str) -> pl.Expr:
        """Make a slug of `set_slug` followed by these columns, skipping nulls."""
        return slug_of(pl.concat_str("set_slug", *parts, separator=" ", ignore_nulls=True))

    size = pl.col("printings").list.len()
    is_twin = pl.col("run_name").is_not_null() & (size == size.max().over("set_id"))
    return (
        scopes.join(_list_grade_variants(family), how="cross")
        .select(
            make_slug(*rest).alias("slug"),
            pl.concat_str("set_name", *rest, separator=" · ", ignore_nulls=True).alias("name"),
            slug_of(pl.col("grade_name")).str.replace_all("-", "_").alias("grade_filter"),
            pl.when(is_twin).then(make_slug("grade_name", "suffix")).alias("same_as"),
            pl.concat_str("set_name", "label", separator=" · ", ignore_nulls=True).alias(
                "group_name"
            ),
            *["scope_type", "scope_id", "set_id", "run_name", "grade_name", "family"],
            *["printings", "grades"],
        )
        .sort("slug", "set_id")
    )


def describe_basket(basket: Basket, printings: Printings) -> pl.DataFrame:
    """Return one row with a basket's slug and names, and the printings and grades it may hold."""
    grade_name = pl.lit("Composite") if len(basket.graded) > 1 else atoms.graded_name().first()
    return list_grades(basket).select(
        slug=pl.lit(basket.slug),
        name=pl.lit(basket.title),
        group_name=pl.lit(basket.title),
        family=pl.lit(basket.slug),
        scope_type=pl.lit("basket"),
        grade_filter=slug_of(grade_name).str.replace_all("-", "_"),
        grade_name=grade_name,
        printings=pl.lit(printings["printing_id"].sort().implode()),
        grades=pl.struct("grader", "grade").implode(),
    )


def list_grades(rules: CardRules) -> pl.DataFrame:
    """Return a row for each `grader` and `grade` that the rules admit."""
    return pl.DataFrame(rules.graded, {"grader": pl.String, "grade": pl.Float64}, orient="row")


def _list_grade_variants(family: CardFamily | RawFamily) -> pl.DataFrame:
    """Return a row for each grade that gets its own index in a family, with its names.

    A graded family also gets a first row for the composite of all its grades.
    """
    pairs, pair = list_grades(family), pl.struct("grader", "grade")
    variants = pairs.select(grade_name=atoms.graded_name(), grades=pl.concat_list(pair))
    label = suffix = family.suffix.strip()
    if isinstance(family, RawFamily):
        label = f"Raw {suffix}".strip()
    else:
        composite = pairs.select(grade_name=pl.lit("Composite"), grades=pair.implode())
        variants = pl.concat([composite, variants])
    return variants.with_columns(
        family=pl.lit(slugify(suffix)),
        suffix=pl.lit(suffix or None, pl.String),
        label=pl.lit(label or None, pl.String),
    )


def list_universe(indices: pl.DataFrame, census: Census) -> pl.DataFrame:
    """Pair each `index_id` with the atoms of the census that are in its printings and grades.

    Each row also has the day on which the atom was `first_priced`.
    """
    printings = indices.select("index_id", printing_id="printings").explode("printing_id")
    grades = indices.select("index_id", "grades").explode("grades").unnest("grades")
    pairs = printings.join(census.select(*ATOM, "first_priced"), "printing_id")
    return pairs.join(grades, ["index_id", "grader", "grade"], "semi")
