"""Fair values, ranges and confidence from sales. docs/fair-value.md gives the method.

In logs, an atom's value is its *level*, a robust average of its latest sales with the market's
trend taken out, plus today's trend.
"""

from collections.abc import Collection
from datetime import date
from typing import Annotated

import polars as pl

from tcg_indices.domain.schemas import FAIR_VALUE, Printings, Sales, Schema
from tcg_indices.domain.settings import NEWEST_METHOD
from tcg_indices.markets.pricing.asking import QuoteRequest
from tcg_indices.markets.pricing.pricer import PricedGrades, Pricer, with_range
from tcg_indices.markets.pricing.state import State

RANGED_VALUES = Schema({**FAIR_VALUE, "low": pl.Float64(), "high": pl.Float64()})
RangedValues = Annotated[pl.DataFrame, RANGED_VALUES]


def compute_fair_values(
    sales: Sales,
    printings: Printings,
    first: date,
    last: date,
    half_grades: Collection[tuple[str, float]] = (),
    method: int = NEWEST_METHOD,
) -> RangedValues:
    """Return one set's daily fair values and ranges, each from the sales up to its day.

    All whole grades are returned, and those (grader, grade) pairs that `half_grades` names.
    """
    sales = sales.filter(pl.col("sold_on") <= last, pl.col("price") > 0)
    if sales.is_empty() or first > last:
        return RANGED_VALUES.to_frame()
    quotes = Pricer(sales, printings, State(method)).quotes(first, last, QuoteRequest())
    is_named = [
        (pl.col("grader") == name) & (pl.col("grade") == half) for name, half in half_grades
    ]
    quotes = quotes.filter(pl.any_horizontal(pl.col("grade") % 1 == 0, *is_named))
    return with_range(quotes).drop("is_estimate")


def with_basis(quotes: PricedGrades) -> pl.DataFrame:
    """Replace `width` with `low` and `high`, and `is_estimate` with the text column `basis`.

    The basis is `sales` or `estimate`.
    """
    basis = pl.when("is_estimate").then(pl.lit("estimate")).otherwise(pl.lit("sales"))
    return with_range(quotes).with_columns(basis=basis).drop("is_estimate")
