"""How many copies of an atom an index counts, and which weighting `auto` chooses."""

import polars as pl

from tcg_indices.domain.atoms import RAW
from tcg_indices.domain.group_rules import CardRules
from tcg_indices.domain.schemas import Census, Printings
from tcg_indices.markets.cards.card_indices import list_grades
from tcg_indices.markets.pricing.methods import MIN_SALES

COPIES = {
    "market_cap": pl.col("population"),
    "traded": pl.col("sales"),
    "price": pl.lit(1, pl.Int64),
}


def gather_evidence(census: Census, printings: Printings) -> pl.DataFrame:
    """Add to the census each atom's `set_id`, whether it is `valued`, and what its set has.

    Raw and graded rows never count for each other, so `set_is_priced`, `set_has_population` and
    `set_has_sales` speak of the atom's own kind.
    """
    grade, sales, is_raw = pl.col("grade"), pl.col("sales"), pl.col("grader") == RAW

    def set_has(rows: pl.Expr) -> pl.Expr:
        return (rows > 0).any().over("set_id", is_raw)

    # A half-grade sale is evidence for the whole grade below it.
    whole_grade_sales = sales.sum().over("printing_id", "grader", grade.floor())
    from_sales = pl.when(grade % 1 == 0).then(whole_grade_sales).otherwise(sales) >= MIN_SALES
    supplied = pl.col("fair_value")
    return census.join(printings.select("printing_id", "set_id"), "printing_id").with_columns(
        is_raw=is_raw,
        valued=pl.when(set_has(supplied)).then(supplied > 0).otherwise(from_sales),
        set_is_priced=set_has(supplied + sales),
        set_has_population=set_has(pl.col("population")) & ~is_raw,
        set_has_sales=set_has(sales),
    )


def keep_valued(known: pl.DataFrame, rules: CardRules) -> pl.DataFrame:
    """Keep the atoms that have a fair value and are in the rules' graders and grades."""
    return known.filter("valued").join(list_grades(rules), ["grader", "grade"], "semi")


def choose_weighting(rules: CardRules) -> pl.Expr:
    """Choose an index's weighting, from a row of evidence for each set that it has values in."""
    if rules.weighting != "auto":
        return pl.lit(rules.weighting)
    return (
        pl.when(pl.col("set_has_population").mean() >= 0.5)
        .then(pl.lit("market_cap"))
        .when(pl.col("set_has_sales").mean() >= 0.5)
        .then(pl.lit("traded"))
        .otherwise(pl.lit("price"))
    )
