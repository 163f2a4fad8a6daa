"""The constituents step: carries membership forward, and writes marks and holdings."""

from datetime import date
from functools import partial

import polars as pl

from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.groups import Shard
from tcg_indices.engine.membership import IS_LASTING, Holdings, Marks
from tcg_indices.steps.batch import Batch, Output
from tcg_indices.steps.derived_tables import MARKS
from tcg_indices.steps.groups.calculation import Calculation
from tcg_indices.steps.groups.stored_groups import StoredGroups
from tcg_indices.steps.warnings.level_warnings import find_membership_warnings
from tcg_indices.storage.files.segments import is_among

AS_OF, SINCE = pl.col("as_of"), pl.col("since")


def compute_constituents(batch: Batch) -> None:
    """Work out the indices' members over the batch's days, and write their marks and holdings.

    Warnings about rebalances are queued. Benchmarks, and days that are final, are skipped.
    """
    groups = StoredGroups.of(batch)
    if (calculation := groups.calculation) is None:
        return
    final_through, earlier = groups.final.through, MARKS.schema.to_frame()
    if batch.last < final_through:
        batch.advance(batch.day_count)
        return
    if not batch.is_from_the_start and batch.first > final_through:
        earlier = groups.marks.filter(batch.first > AS_OF)
    start = batch.first if batch.is_from_the_start else _find_start(batch.first, earlier)
    start = max(start, final_through + DAY)
    opening = earlier.filter(start - DAY == AS_OF, start == SINCE)
    passing = earlier if batch.is_from_the_start else groups.derived_marks(date.min, start - DAY)
    marks = batch.output(MARKS, only=groups.is_ours, first=start)
    holdings = {
        shard: batch.output(groups.holdings_table, shard, only=groups.is_ours, first=start)
        for shard in calculation.shards
    }
    if groups.has_final_days and start == final_through + DAY:
        if opening.height < groups.final.marks["index_id"].n_unique():
            opening = _close_final_days(batch, groups, calculation, marks, holdings)
        batch.advance(max(0, (start - batch.first).days))

    def write_holdings(first: date, last: date, shard: Shard, rows: Holdings) -> None:
        """Write one shard's holdings of these days, and count the members at each close."""
        if first < last == batch.last:
            # The next run reads the last day's holdings and drops them, so they get their own file.
            holdings[shard].put(first, last - DAY, rows.filter(last > AS_OF))
            first = last
        holdings[shard].put(first, last, rows.filter(first <= AS_OF))
        closing = (AS_OF.dt.month_end() == AS_OF) | (batch.last == AS_OF)
        batch.count(rows.filter("held", closing, SINCE > AS_OF), "as_of")

    warnings = []
    for first, last in calculation.blocks(start, batch.last):
        new = calculation.mark(first, last, opening, partial(write_holdings, first, last))
        marks.put(first, last, new)
        opening = new.filter(last == AS_OF, last < SINCE)
        warnings += find_membership_warnings(groups, new.filter(batch.first <= AS_OF))
        batch.advance(max(0, (last - max(first, batch.first)).days + 1))
    batch.warn(warnings)

    for (day,), of_day in passing.filter(~IS_LASTING, batch.last > AS_OF).group_by("as_of"):
        is_passing = is_among("index_id", of_day["index_id"]) & (SINCE > AS_OF)
        for output in [marks, *holdings.values()]:
            output.segments.replace(day, day, output.segments.table.schema.to_frame(), is_passing)


def _close_final_days(
    batch: Batch,
    groups: StoredGroups,
    calculation: Calculation,
    marks: Output,
    holdings: dict[Shard, Output],
) -> Marks:
    """Return each index's mark (its record of holdings) at the close of the last final day.

    For an index with no such mark among the final ones, write a new one with its holdings.
    """
    day, only = groups.final.through, batch.only(groups.is_ours)
    end = batch.replaced[1] if batch.last == day else day
    for output in [marks, *holdings.values()]:
        output.segments.replace(day, end, output.segments.table.schema.to_frame(), only)
    new = calculation.close_final_days(lambda shard, rows: holdings[shard].segments.add(rows))
    marks.segments.add(new)
    return pl.concat([groups.final.marks.filter(day < SINCE), new])


def _find_start(first: date, earlier: Marks) -> date:
    """Return the day from which to compute members: `first`, or else the first of its month.

    It is `first` only if every index has its holdings recorded at the close of the day before.
    """
    closed = earlier.filter(first - DAY == AS_OF, first == SINCE)
    return first if 0 < closed.height == earlier["index_id"].n_unique() else first.replace(day=1)
