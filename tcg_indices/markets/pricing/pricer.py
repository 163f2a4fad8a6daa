"""A set's sales, taken in order of day, and the quotes that follow from them."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated

import numpy as np
import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.domain.calendar import day_number
from tcg_indices.domain.market_frames import PRICES
from tcg_indices.domain.schemas import FAIR_VALUE, Printings, Sales, Schema
from tcg_indices.markets.pricing import records
from tcg_indices.markets.pricing.asking import Asked, choose_grades
from tcg_indices.markets.pricing.methods import METHODS
from tcg_indices.markets.pricing.records import AskedGrade, Quote, Records, Scratch, zeros
from tcg_indices.markets.pricing.sale_types import classify_sales
from tcg_indices.markets.pricing.state import State

#: `width` is how far the range reaches to either side of the value, in logs.
QUOTES = Schema({**FAIR_VALUE, "width": pl.Float64(), "is_estimate": pl.Boolean()})
RANGED_PRICES = Schema({**PRICES, "width": pl.Float64()})
Quotes = Annotated[pl.DataFrame, QUOTES]
RangedPrices = Annotated[pl.DataFrame, RANGED_PRICES]

REASONS = {
    records.OUTVOTED: "far from the other sales in this grade",
    records.DOUBTED: "at odds with this grade's value and the card's other grades",
}


class Pricer:
    """One set's way through its days. `state` is at the close of the latest of them."""

    def __init__(self, sales: Sales, printings: Printings, state: State) -> None:
        self.state = state
        #: The sales that the state did not hold yet.
        self.sales = _in_order(sales, after=state.day)
        self._sales = state.admit(self.sales, printings)
        self._forecasts = zeros(Quote, self.sales.height)

    def quotes(self, first: date, last: date, asked: Asked) -> Quotes:
        """Go on to `last`, quoting each day from `first`, which is not before the state's day."""
        graders = sorted(self.state.graders)
        chosen = choose_grades(self.state, asked, graders)
        rows = self._price_days(first, last, chosen)
        each = rows["asked"]
        return pl.DataFrame(
            {
                "as_of_date": pl.Series(rows["day"]).cast(pl.Date),
                "printing_id": chosen["printing_id"][each],
                "grader": pl.Series(graders, dtype=pl.String).gather(chosen["grader"][each]),
                "grade": chosen["grade"][each],
                **_rounded(rows),
                "is_estimate": rows["basis"] == records.ESTIMATE,
            }
        )

    def prices(self, set_id: int, first: date, last: date, graders: Sequence[str]) -> RangedPrices:
        """Do as `quotes` does, with no estimates, and return the rows by day and member."""
        chosen = choose_grades(self.state, Asked(), graders)
        rows = self._price_days(first, last, chosen)
        grade_ids = (10 * chosen["grade"]).astype(np.int64)
        members = atoms.packed(chosen["printing_id"], chosen["grader"] + 1, grade_ids)
        days = pl.Series(rows["day"]).cast(pl.Date)
        sets = np.full(len(rows), set_id)
        return pl.DataFrame(
            {"set_id": sets, "day": days, "member": members[rows["asked"]], **_rounded(rows)}
        )

    def advance(self, last: date) -> None:
        """Learn from the sales up to `last`, and quote nothing."""
        if last > self.state.day:
            self._price_days(last, last, zeros(AskedGrade, 0))

    def forecasts(self) -> pl.DataFrame:
        """Return the sales so far, each beside any quote of its whole grade on the day before."""
        basis = self._forecasts["basis"]
        quotes = pl.DataFrame(
            _rounded(self._forecasts) | {"is_estimate": basis == records.ESTIMATE}
        )
        quotes = quotes.select(pl.when(pl.Series(basis != records.NO_BASIS)).then(pl.all()))
        return self.sales.hstack(quotes).filter(pl.col("sold_on") <= self.state.day)

    def _price_days(self, first: date, last: date, asked: Records[AskedGrade]) -> Records[Quote]:
        """Run the kernel up to `last`, and return its quotes from `first` on."""
        from tcg_indices.markets.pricing.kernel.days import price_days

        state, sold = self.state, self._sales["day"]
        closed, start, end = (day_number(day) for day in (state.day, first, last))
        ahead = slice(*np.searchsorted(sold, [closed, end], side="right"))
        if not state.arrays.markets["is_open"].any():
            closed = int(sold[0]) - 1 if ahead.stop else end
        rows = zeros(Quote, max(end - max(start, closed) + 1, 0) * len(asked) + 1)
        count = price_days(
            state.arrays,
            METHODS[state.method],
            (closed, start, end),
            self._sales[ahead],
            self._forecasts[ahead],
            asked,
            rows,
            Scratch(zeros(records.Vote, records.WINDOW), np.empty(records.PREMIUM_WINDOW)),
        )
        state.day = last
        return rows[:count]


def with_verdicts(sales: Sales, state: State) -> pl.DataFrame:
    """Add why each sale was `set_aside`, or null. Pass all of some printings' sales so far."""
    known = state.arrays.atoms
    # Room for the sales after the state's day comes last.
    evidence = state.arrays.evidence[: known["sales"].sum()]
    is_asked = np.isin(known["printing_id"], sales["printing_id"].to_numpy())
    verdicts = evidence["verdict"][(is_asked & (known["grade"] % 1 == 0))[evidence["atom"]]]
    reasons = pl.Series(verdicts).replace_strict(REASONS, default=None, return_dtype=pl.String)
    return _in_order(sales).with_columns(set_aside=reasons)


def with_range(values: pl.DataFrame) -> pl.DataFrame:
    """Replace `width` by `low` and `high`, which are at least a cent from the value."""
    value, factor = pl.col("fair_value"), pl.col("width")
    return (
        values.with_columns(factor.exp())
        .with_columns(
            low=(value / factor).clip(None, value - 0.01).round(2),
            high=(value * factor).clip(value + 0.01).round(2),
        )
        .drop("width")
    )


def _in_order(sales: Sales, after: date = date.min) -> Sales:
    """Return the priced sales by day, in an order that owes nothing to the order of the rows."""
    days = sales["sold_on"].to_physical().to_numpy()
    is_ahead = (days > day_number(after)) & (sales["price"].to_numpy() > 0)
    if not is_ahead.any():
        return sales.clear()
    sales = sales[np.flatnonzero(is_ahead)]
    graders = sales["grader"].cast(pl.Enum(sorted(sales["grader"].unique()))).to_physical()
    key = [sales["grade"].to_numpy(), graders.to_numpy(), sales["printing_id"].to_numpy()]
    key.append(days[is_ahead])
    order = np.lexsort([classify_sales(sales).to_numpy(), sales["price"].to_numpy(), *key])
    # Steps of the golden ratio mix a day's prices, so that its "latest" are not its dearest.
    row = np.arange(len(order))
    is_cheapest = np.any([np.diff(column[order], prepend=column[:1]) != 0 for column in key], 0)
    cheapest = np.maximum.accumulate(row * is_cheapest)
    return sales[order[np.argsort(cheapest + (row - cheapest) * 0.6180339887 % 1, kind="stable")]]


def _rounded(rows: Records[Quote]) -> dict[str, records.Floats]:
    """Return the quotes' figures as they are published."""
    return {
        "fair_value": rows["fair_value"].round(2).clip(0.01),
        "confidence_score": rows["confidence"].round(1),
        "width": rows["width"].round(3),
    }
