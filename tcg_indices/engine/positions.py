"""What each index holds on each day that it publishes, and at that day's close."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np
import polars as pl

from tcg_indices.domain.schemas import Schema
from tcg_indices.engine.market import Array, Grid, Market, to_lookup_array
from tcg_indices.engine.membership import MARK, Membership
from tcg_indices.engine.rules import Rules

ROW = ["index_id", "day"]
#: A further column `is_anchor` may mark days that were published, perhaps under other rules.
IndexDays = Annotated[pl.DataFrame, Schema({"index_id": pl.Int64(), "day": pl.Date()})]


class Position(NamedTuple):
    """One index's prices and units, as matrices of published days by members."""

    index_id: int
    days: Array
    aggregate: Array
    active_count: Array
    #: The numbers of the market's rows.
    rows: Array
    active: Array
    price: Array
    #: Units are NaN where a member is not active. Those at the close follow any rebalance.
    units: Array
    closing_units: Array
    published_units: Array


class Positions:
    """Yields each index's `Position` in turn, so that only one is in memory at a time."""

    def __init__(
        self,
        market: Market,
        members: Membership,
        rules: Rules,
        only: IndexDays | None = None,
        *,
        partial: bool = False,
    ) -> None:
        """Prepare to yield each index's daily prices and units, for the rows of `only` if given.

        A `partial` market, such as one shard of several, cannot tell on which days an index is
        paused, so no day is left out for that.
        """
        self.market, self.marks, self.rules, self._partial = market, members.marks, rules, partial
        turn = pl.int_range(1, pl.len() + 1).over("index_id")
        marks = members.marks.sort(MARK).select(*MARK, "used", turn=turn)
        held = members.holdings.select(*MARK, "member", "held", "factor").filter("held")
        held = held.join(marks, MARK, maintain_order="left")
        self._grid = grid = Grid.of(
            market, held["member"], only["day"].unique() if partial and only is not None else None
        )
        column = grid.columns(held["member"].to_numpy())
        days = pl.DataFrame({"day": grid.days}).with_row_index("line")
        if only is None:
            index_days = marks.select(pl.col("index_id").unique()).join(days, how="cross")
        else:
            index_days = only.select(*ROW, pl.selectors.matches("^is_anchor$")).join(days, "day")
        if "is_anchor" not in index_days:
            index_days = index_days.with_columns(is_anchor=False)

        self._days = _split_by_index(index_days.sort(ROW).cast({"line": pl.Int64}))
        self._marks = _split_by_index(marks)
        self._held = _split_by_index(held.select("index_id", "turn", "factor", column=column))
        self._price, self._units = (
            to_lookup_array(market["price"], 0.0),
            to_lookup_array(market["units"], np.nan),
        )
        self._published = None
        if rules.published_units is not None:
            self._published = to_lookup_array(
                market.select(rules.published_units).to_series(), np.nan
            )

    def __iter__(self) -> Iterator[Position]:
        """Yield the daily prices and units of each requested index that has members."""
        return (self._build_position(index_id) for index_id in self._days if index_id in self._held)

    def _build_position(self, index_id: int) -> Position:
        """Build one index's matrices of prices and units, by day and member.

        Days on which it is paused are dropped, unless the market is partial or they are anchors.
        """
        index_days, marks, held = self._days[index_id], self._marks[index_id], self._held[index_id]
        # A line of factors for each mark in turn. Line 0 is the time before any, when none is held.
        columns, place = np.unique(held["column"], return_inverse=True)
        factors = np.full((len(marks["turn"]) + 1, len(columns)), np.nan)
        factors[held["turn"], place] = held["factor"]
        # A mark is in force from `since`, but is held from the close of the day that it used.
        days = index_days["day"]
        factor = factors[marks["since"].searchsorted(days, "right")]
        closing_factor = factors[marks["used"].searchsorted(days, "right")]

        rows = self._grid.part(index_days["line"], columns)
        price, before_factor = self._price[rows], self._units[rows]
        units, closing_units = before_factor * factor, before_factor * closing_factor
        published_units = units if self._published is None else self._published[rows] * factor
        active = ~np.isnan(units)
        count = active.sum(axis=1)
        aggregate = sum_by_day(price * units, active, count)

        publishes = self.rules.publishes(count, aggregate) | self._partial | index_days["is_anchor"]
        parts = [days, aggregate, count, rows, active, price, units, closing_units, published_units]
        return Position(index_id, *(parts if publishes.all() else (p[publishes] for p in parts)))


def sum_by_day(terms: Array, active: Array, count: Array) -> Array:
    """Sum each line (day) of `terms` over its `active` members, of which there are `count`.

    The others are left out rather than added as zeros, which would change the order of adding. So a
    day has the same last digit whichever other members are in the matrix.
    """
    has_members, sums = count > 0, np.zeros(len(count))
    sums[has_members] = np.add.reduceat(terms[active], (count.cumsum() - count)[has_members])
    return sums


def _split_by_index(rows: pl.DataFrame) -> dict[int, dict[str, Array]]:
    """Split the rows by index, and return each one's columns as arrays."""
    rows = rows.sort("index_id", maintain_order=True)
    columns = {column.name: column.to_numpy() for column in rows}
    runs = rows["index_id"].rle().struct.unnest().with_columns(end=pl.col("len").cum_sum())
    return {
        index_id: {name: column[end - length : end] for name, column in columns.items()}
        for length, index_id, end in runs.rows()
    }
