"""How many copies of an atom an index counts, and which weighting `auto` chooses."""

from typing import Annotated

import polars as pl

from tcg_indices.domain.atoms import RAW
from tcg_indices.domain.group_rules import CardRules
from tcg_indices.domain.schemas import CENSUS, Census, Printings, Schema
from tcg_indices.markets.cards.card_indices import list_grades
from tcg_indices.markets.pricing.methods import MIN_SALES

_FLAGS = ["is_raw", "valued", "set_is_priced", "set_has_population", "set_has_sales"]
ATOM_FACTS = Schema({**CENSUS, "set_id": pl.Int64(), **dict.fromkeys(_FLAGS, pl.Boolean())})
AtomFacts = Annotated[pl.DataFrame, ATOM_FACTS]

COPIES = {
    "market_cap": pl.col("population"),
    "traded": pl.col("sales"),
    "price": pl.lit(1, pl.Int64),
}


def gather_evidence(census: Census, printings: Printings) -> AtomFacts:
    """Add to each atom its `set_id`, whether it gets a fair value, and what data its set has.

    The flags `set_is_priced`, `set_has_population` and `set_has_sales` count only the rows of the
    atom's own kind, raw or graded.
    """
    grade, sales, is_raw = pl.col("grade"), pl.col("sales"), pl.col("grader") == RAW

    def set_has(rows: pl.Expr) -> pl.Expr:
        """Test whether this count is above 0 for any atom of the same set and kind."""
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


def keep_valued(facts: AtomFacts, rules: CardRules) -> AtomFacts:
    """Keep the atoms that have a fair value and are in the rules' graders and grades."""
    return facts.filter("valued").join(list_grades(rules), ["grader", "grade"], "semi")


def choose_weighting(rules: CardRules) -> pl.Expr:
    """Return the rules' weighting or, for `auto`, choose one from a row of facts for each set.

    That is `market_cap` if at least half the sets have populations, else `traded` if at least half
    have sales, else `price`.
    """
    if rules.weighting != "auto":
        return pl.lit(rules.weighting)
    return (
        pl.when(pl.col("set_has_population").mean() >= 0.5)
        .then(pl.lit("market_cap"))
        .when(pl.col("set_has_sales").mean() >= 0.5)
        .then(pl.lit("traded"))
        .otherwise(pl.lit("price"))
    )
