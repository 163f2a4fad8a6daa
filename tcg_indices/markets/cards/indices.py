"""Which card indices exist, and which atoms each may hold."""

from collections.abc import Sequence

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.domain.settings import CardFamily
from tcg_indices.domain.slugs import slug_of, slugify
from tcg_indices.markets.cards.print_runs import print_runs


def set_slugs() -> pl.Expr:
    """For each printing, the start of its set's slugs."""
    given = pl.col("set_slug").drop_nulls().min().over("set_id")
    slug = slug_of(pl.coalesce(given, "set_name"))
    return pl.when(slug != "").then(slug).otherwise(pl.format("set-{}", "set_id")).alias("set_slug")


def card_indices(printings: pl.DataFrame, families: Sequence[CardFamily]) -> pl.DataFrame:
    """A row per index. Its universe is its `printings` in each of its `grades`."""
    sets = (
        printings.with_columns(set_slugs())
        .group_by("set_id")
        .agg(pl.col("set_name", "set_slug").first(), printings=pl.col("printing_id").sort())
    )
    runs = print_runs(printings).join(sets.drop("printings"), on="set_id")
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
    return (
        scopes.join(pl.concat(map(_grade_variants, families)), how="cross")
        .select(
            slug_of(pl.concat_str("set_slug", *rest, separator=" ", ignore_nulls=True)).alias(
                "slug"
            ),
            pl.concat_str("set_name", *rest, separator=" · ", ignore_nulls=True).alias("name"),
            slug_of(pl.col("grade_name")).str.replace_all("-", "_").alias("grade_filter"),
            *["scope_type", "scope_id", "set_id", "run_name", "grade_name", "family"],
            *["printings", "grades"],
        )
        .sort("slug", "set_id")
    )


def _grade_variants(family: CardFamily) -> pl.DataFrame:
    cells = pl.DataFrame({"grader": family.graders}).join(
        pl.DataFrame({"grade": family.grades}, {"grade": pl.Float64}), how="cross"
    )
    cell = pl.struct("grader", "grade")
    label = pl.format("{} {}", "grader", atoms.grade_label(pl.col("grade")))
    return pl.concat(
        [
            cells.select(grade_name=pl.lit("Composite"), grades=cell.implode()),
            cells.select(grade_name=label, grades=pl.concat_list(cell)),
        ]
    ).with_columns(
        family=pl.lit(slugify(family.suffix)),
        suffix=pl.lit(family.suffix.strip() or None, pl.String),
    )


def universe(indices: pl.DataFrame, graders: Sequence[str]) -> pl.DataFrame:
    """`index_id` and `member`, for the engine."""
    return (
        indices.select("index_id", "grades", printing_id="printings")
        .explode("grades")
        .unnest("grades")
        .explode("printing_id")
        .select("index_id", atoms.member(graders))
    )
