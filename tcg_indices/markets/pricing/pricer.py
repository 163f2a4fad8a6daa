"""A set's sales, taken in order of day, and the quotes that follow from them."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated

import numpy as np
import polars as pl

from tcg_indices.domain.atoms import CONDITIONS
from tcg_indices.domain.schemas import ATOM, FAIR_VALUE, Printings, Sales, Schema
from tcg_indices.markets.pricing import records
from tcg_indices.markets.pricing.methods import METHODS
from tcg_indices.markets.pricing.records import NONE, Records
from tcg_indices.markets.pricing.state import State

#: `width` is how far the range reaches to either side of the value, in logs.
QUOTES = Schema({**FAIR_VALUE, "width": pl.Float64(), "is_estimate": pl.Boolean()})
Quotes = Annotated[pl.DataFrame, QUOTES]

REASONS = {
    records.OUTVOTED: "far from the other sales in this grade",
    records.DOUBTED: "at odds with this grade's value and the card's other grades",
}
_NEVER = np.int32(2**31 - 1)
_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True)
class Asked:
    """Which atoms to quote: the whole grades that have a value, and what is named here."""

    half_grades: tuple[tuple[str, float], ...] = ()
    #: The whole grades to estimate. With any come all raw conditions and each grade that has sold.
    estimates: tuple[int, ...] = ()
    printing_ids: tuple[int, ...] | None = None


class Pricer:
    """Goes forward through one set's days. `state` is at the close of the latest of them."""

    def __init__(self, sales: Sales, printings: Printings, state: State) -> None:
        self.state = state
        #: The sales that the state did not hold yet.
        self.sales = in_order(sales.filter(pl.col("sold_on") > state.day))
        self._sales = state.admit(self.sales, printings)
        self._forecasts = np.zeros(self.sales.height, records.QUOTE)
        self._asked: dict[Asked, tuple[pl.DataFrame, Records]] = {}

    def quotes(self, first: date, last: date, asked: Asked) -> Quotes:
        """Go on to `last`, quoting each day from `first`, which is not before the state's day."""
        if asked not in self._asked:
            self._asked[asked] = _choose(self.state, asked)
        atoms, chosen = self._asked[asked]
        rows = self._walk(first, last, chosen)
        return pl.concat([atoms[rows["asked"]], _shaped(rows)], how="horizontal").select(
            QUOTES.names()
        )

    def advance(self, last: date) -> None:
        self._walk(last, last, np.zeros(0, records.ASKED))

    def forecasts(self) -> pl.DataFrame:
        """The sales so far, each with its whole grade's quote of the day before, or nulls."""
        is_quoted = pl.Series(self._forecasts["basis"] != records.NO_BASIS)
        quoted = pl.when(is_quoted).then(pl.exclude("as_of_date"))
        found = self.sales.hstack(_shaped(self._forecasts).select(quoted))
        return found.filter(pl.col("sold_on") <= self.state.day)

    def _walk(self, first: date, last: date, asked: Records) -> Records:
        from tcg_indices.markets.pricing.kernel.days import walk

        state, sold = self.state, self._sales["day"]
        closed, start, end = ((day - _EPOCH).days for day in (state.day, first, last))
        ahead = slice(*np.searchsorted(sold, [closed, end], side="right"))
        if not state.arrays.markets["is_open"].any():
            closed = int(sold[0]) - 1 if ahead.stop else end
        rows = np.empty(max(end - max(start, closed) + 1, 0) * len(asked) + 1, records.QUOTE)
        count = walk(
            state.arrays,
            METHODS[state.method],
            (closed, start, end),
            self._sales[ahead],
            self._forecasts[ahead],
            asked,
            rows,
            (np.empty(records.WINDOW, records.WEIGHED), np.empty(records.PREMIUM_WINDOW)),
        )
        state.day = last
        return rows[:count]


def in_order(sales: Sales) -> Sales:
    """Priced sales by day, in an order that owes nothing to the order of the rows."""
    if sales.is_empty():
        return sales
    # Steps of the golden ratio mix a day's prices, so that its "latest" are not its dearest.
    row, key = pl.int_range(pl.len()), ["sold_on", *ATOM]
    group = pl.struct(key).rle_id()
    cheapest = pl.when(group.diff().fill_null(1) > 0).then(row).forward_fill()
    mixed = (row - cheapest) * 0.6180339887 % 1
    return sales.filter(pl.col("price") > 0).sort(*key, "price").sort(group + mixed)


def with_verdicts(sales: Sales, state: State) -> pl.DataFrame:
    """All the sales of some of the set's printings, with the reason why each was `set_aside`."""
    atoms, evidence = state.arrays.atoms, state.arrays.evidence
    is_asked = state.atoms["printing_id"].is_in(sales["printing_id"].implode()).to_numpy()
    is_whole = atoms["whole"] == np.arange(len(atoms))
    verdicts = evidence["verdict"][(is_asked & is_whole)[evidence["atom"]]]
    reasons = pl.Series(verdicts).replace_strict(REASONS, default=None, return_dtype=pl.String)
    ordered = in_order(sales)
    return ordered.with_columns(
        set_aside=reasons.extend_constant(None, ordered.height - len(reasons))
    )


def with_range(values: pl.DataFrame) -> pl.DataFrame:
    """`low` and `high` in place of `width`. They are at least a cent from the value."""
    value, factor = pl.col("fair_value"), pl.col("width").exp()
    return values.with_columns(
        low=(value / factor).clip(None, value - 0.01).round(2).clip(0),
        high=(value * factor).clip(value + 0.01).round(2),
    ).drop("width")


def _shaped(rows: Records) -> pl.DataFrame:
    columns = pl.DataFrame(
        {name: rows[name] for name in ("day", "price", "confidence", "width", "basis")}
    )
    return columns.select(
        as_of_date=pl.col("day").cast(pl.Date),
        fair_value=pl.col("price").exp().round(2).clip(0.01),
        confidence_score=pl.col("confidence").round(1),
        width=pl.col("width").round(3),
        is_estimate=pl.col("basis") == records.ESTIMATE,
    )


def _choose(state: State, asked: Asked) -> tuple[pl.DataFrame, Records]:
    """The atoms to quote, in order: by name, and as the kernel takes them."""
    atoms, cards = state.arrays.atoms, state.arrays.cards
    is_wanted = np.ones(len(atoms), bool)
    if asked.printing_ids is not None:
        is_wanted = np.isin(state.atoms["printing_id"].to_numpy(), list(asked.printing_ids))
    is_whole = atoms["whole"] == np.arange(len(atoms))
    grades = state.atoms["grade"].to_numpy()
    is_named = is_whole.copy()
    for grader, grade in asked.half_grades:
        is_named |= (grades == grade) & (state.atoms["grader"] == grader).to_numpy()
    sold = np.flatnonzero(is_wanted & is_named)

    # Each row starts as a copy of an atom: its own, or one of its card's if it never sold.
    is_estimated = np.zeros((2, records.TOP_GRADE + 1), bool)
    if asked.estimates:
        is_estimated[0, asked.estimates] = True
        is_estimated[1, [int(grade) for grade in CONDITIONS.values()]] = True
    firsts = np.unique(atoms["card"], return_index=True)[1]
    card, unsold_grade = np.nonzero(
        is_estimated[atoms["market"][firsts]] & (cards == NONE) & is_wanted[firsts, None]
    )
    like = np.concatenate([sold, firsts[card]])
    chosen = np.zeros(len(like), records.ASKED)
    chosen["market"], chosen["card"] = atoms["market"][like], atoms["card"][like]
    chosen["atom"] = np.concatenate([sold, np.full(len(card), NONE)])
    grade_of = np.concatenate([grades[sold], unsold_grade])
    chosen["whole_grade"] = grade_of
    chosen["sales_to_estimate"] = np.where(
        bool(asked.estimates) & (grade_of % 1 == 0),
        ~is_estimated[chosen["market"], chosen["whole_grade"]],
        _NEVER,
    )
    named = state.atoms[like].select("printing_id", "grader", grade=pl.Series(grade_of))
    order = named.select(pl.arg_sort_by(ATOM)).to_series().to_numpy()
    return named[order], chosen[order]
