"""Computes a set's fair values by going through its sales day by day."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated

import numpy as np
import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.domain.calendar import day_number
from tcg_indices.domain.market_frames import PRICES
from tcg_indices.domain.schemas import FAIR_VALUE, SALES, Printings, Sales, Schema
from tcg_indices.markets.pricing import records
from tcg_indices.markets.pricing.asking import QuoteRequest, choose_grades
from tcg_indices.markets.pricing.methods import METHODS
from tcg_indices.markets.pricing.records import AskedGrade, Quote, Records, Scratch, make_records
from tcg_indices.markets.pricing.sale_types import classify_sales
from tcg_indices.markets.pricing.state import State

#: `width` is how far the range extends to either side of the value, in logs.
PRICED_GRADES = Schema({**FAIR_VALUE, "width": pl.Float64(), "is_estimate": pl.Boolean()})
RANGED_PRICES = Schema({**PRICES, "width": pl.Float64()})
#: A sale beside a fair value. The value's three columns are null where there is none.
PRICED_SALE = Schema(
    {
        **{name: SALES[name] for name in ("sold_on", "printing_id", "grader", "grade", "price")},
        **{name: PRICED_GRADES[name] for name in ("fair_value", "confidence_score", "is_estimate")},
    }
)
Forecasts = Annotated[pl.DataFrame, Schema({**PRICED_SALE, "width": pl.Float64()})]
PricedGrades = Annotated[pl.DataFrame, PRICED_GRADES]
RangedPrices = Annotated[pl.DataFrame, RANGED_PRICES]

REASONS = {
    records.OUTVOTED: "far from the other sales in this grade",
    records.DOUBTED: "at odds with this grade's value and the card's other grades",
}


class Pricer:
    """Prices one set, day by day. `state` is the model at the close of the latest day priced."""

    def __init__(self, sales: Sales, printings: Printings, state: State) -> None:
        """Queue the priced sales after the state's day, and add their new atoms to `state`."""
        self.state = state
        #: The sales that the state did not hold yet.
        self.sales = _sort_sales(sales, after=state.day)
        self._sales = state.admit(self.sales, printings)
        self._forecasts = make_records(Quote, self.sales.height)

    def quotes(self, first: date, last: date, request: QuoteRequest) -> PricedGrades:
        """Advance the model to `last`, and return the requested fair values from `first` on.

        There is a row for each day and grade. `first` must not be before the state's day.
        """
        graders = sorted(self.state.graders)
        chosen = choose_grades(self.state, request, graders)
        rows = self._price_days(first, last, chosen)
        places = rows["asked"]
        return pl.DataFrame(
            {
                "as_of_date": pl.Series(rows["day"]).cast(pl.Date),
                "printing_id": chosen["printing_id"][places],
                "grader": pl.Series(graders, dtype=pl.String).gather(chosen["grader"][places]),
                "grade": chosen["grade"][places],
                **_round_quotes(rows),
                "is_estimate": rows["basis"] == records.ESTIMATE,
            }
        )

    def prices(self, set_id: int, first: date, last: date, graders: Sequence[str]) -> RangedPrices:
        """Advance the model to `last`, and return fair values from `first` by day and `member`.

        Estimates are left out, so only atoms with enough sales of their own have rows.
        """
        chosen = choose_grades(self.state, QuoteRequest(), graders)
        rows = self._price_days(first, last, chosen)
        grade_ids = (10 * chosen["grade"]).astype(np.int64)
        members = atoms.pack_member(chosen["printing_id"], chosen["grader"] + 1, grade_ids)
        days = pl.Series(rows["day"]).cast(pl.Date)
        sets = np.full(len(rows), set_id)
        return pl.DataFrame(
            {"set_id": sets, "day": days, "member": members[rows["asked"]], **_round_quotes(rows)}
        )

    def advance(self, last: date) -> None:
        """Update the model with the sales up to `last`, unless it is there already."""
        if last > self.state.day:
            self._price_days(last, last, make_records(AskedGrade, 0))

    def forecasts(self) -> Forecasts:
        """Return the sales processed so far, each with the fair value of the day before it.

        That is the value of its whole grade, and is null if there was none.
        """
        basis = self._forecasts["basis"]
        quotes = pl.DataFrame(
            _round_quotes(self._forecasts) | {"is_estimate": basis == records.ESTIMATE}
        )
        quotes = quotes.select(pl.when(pl.Series(basis != records.NO_BASIS)).then(pl.all()))
        return self.sales.hstack(quotes).filter(pl.col("sold_on") <= self.state.day)

    def _price_days(self, first: date, last: date, grades: Records[AskedGrade]) -> Records[Quote]:
        """Advance the state to `last`, and return the quotes of `grades` from `first` on.

        It also records the previous day's quote for each sale that it passes.
        """
        from tcg_indices.markets.pricing.kernel.days import price_days

        state, sold = self.state, self._sales["day"]
        closed, start, end = (day_number(day) for day in (state.day, first, last))
        ahead = slice(*np.searchsorted(sold, [closed, end], side="right"))
        if not state.arrays.markets["is_open"].any():
            closed = int(sold[0]) - 1 if ahead.stop else end
        rows = make_records(Quote, max(end - max(start, closed) + 1, 0) * len(grades) + 1)
        count = price_days(
            state.arrays,
            METHODS[state.method],
            (closed, start, end),
            self._sales[ahead],
            self._forecasts[ahead],
            grades,
            rows,
            Scratch(make_records(records.Vote, records.WINDOW), np.empty(records.PREMIUM_WINDOW)),
        )
        state.day = last
        return rows[:count]


def with_verdicts(sales: Sales, state: State) -> Sales:
    """Sort the priced sales, and add `set_aside`: why the model ignored each one, or null.

    `sales` must be all the sales of some printings, up to the state's day.
    """
    model_atoms = state.arrays.atoms
    # Room for the sales after the state's day comes last.
    evidence = state.arrays.evidence[: model_atoms["sales"].sum()]
    is_wanted = np.isin(model_atoms["printing_id"], sales["printing_id"].to_numpy())
    verdicts = evidence["verdict"][(is_wanted & (model_atoms["grade"] % 1 == 0))[evidence["atom"]]]
    reasons = pl.Series(verdicts).replace_strict(REASONS, default=None, return_dtype=pl.String)
    return _sort_sales(sales).with_columns(set_aside=reasons)


def with_range(values: pl.DataFrame) -> pl.DataFrame:
    """Replace the log `width` with prices `low` and `high`, at least a cent from `fair_value`."""
    value, factor = pl.col("fair_value"), pl.col("width")
    return (
        values.with_columns(factor.exp())
        .with_columns(
            low=(value / factor).clip(None, value - 0.01).round(2),
            high=(value * factor).clip(value + 0.01).round(2),
        )
        .drop("width")
    )


def _sort_sales(sales: Sales, after: date = date.min) -> Sales:
    """Return the sales after `after` with a price above 0, sorted by day and atom.

    An atom's sales of one day are shuffled in a fixed way, whatever order they came in.
    """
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


def _round_quotes(rows: Records[Quote]) -> dict[str, records.Floats]:
    """Return the quotes' fair values, confidences and widths, rounded as they are published."""
    return {
        "fair_value": rows["fair_value"].round(2).clip(0.01),
        "confidence_score": rows["confidence"].round(1),
        "width": rows["width"].round(3),
    }
