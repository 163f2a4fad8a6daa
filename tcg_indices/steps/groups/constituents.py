"""The constituents step: carries membership forward, and writes marks and holdings."""

from datetime import date
from functools import partial

import polars as pl

from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.groups import Shard
from tcg_indices.engine.membership import Holdings, Marks
from tcg_indices.steps.batch import Batch
from tcg_indices.steps.derived_tables import MARKS
from tcg_indices.steps.groups.stored_groups import StoredGroups
from tcg_indices.steps.warnings.levels import membership_warnings
from tcg_indices.storage.files.segments import is_among

AS_OF, SINCE = pl.col("as_of"), pl.col("since")
#: Any other mark only ended a run. The next one drops it, so every split leaves the same marks.
_LASTING = pl.col("rebalanced") | (SINCE == AS_OF) | (AS_OF.dt.month_end() == AS_OF)


def compute_constituents(batch: Batch) -> None:
    groups = StoredGroups.of(batch)
    if (calculation := groups.calculation) is None:
        return
    earlier = MARKS.schema.to_frame()
    if not batch.is_from_the_start:
        earlier = groups.marks.filter(batch.first > AS_OF)
    start = batch.first if batch.is_from_the_start else _start(batch.first, earlier)
    opening = earlier.filter(start - DAY == AS_OF, start == SINCE)
    marks = batch.output(MARKS, only=groups.is_ours, first=start)
    holdings = {
        shard: batch.output(groups.holdings_table, shard, only=groups.is_ours, first=start)
        for shard in calculation.shards
    }

    def keep(first: date, last: date, shard: Shard, rows: Holdings) -> None:
        if first < last == batch.last:
            # The next run reads the last day's holdings and drops them, so they get their own file.
            holdings[shard].put(first, last - DAY, rows.filter(last > AS_OF))
            first = last
        holdings[shard].put(first, last, rows.filter(first <= AS_OF))
        closing = (AS_OF.dt.month_end() == AS_OF) | (batch.last == AS_OF)
        batch.count(rows.filter("held", closing, SINCE > AS_OF), "as_of")

    warnings = []
    for first, last in calculation.blocks(start, batch.last):
        new = calculation.mark(first, last, opening, partial(keep, first, last))
        marks.put(first, last, new)
        opening = new.filter(last == AS_OF, last < SINCE)
        warnings += membership_warnings(groups, new.filter(batch.first <= AS_OF))
        batch.advance(max(0, (last - max(first, batch.first)).days + 1))
    batch.warn(warnings)

    for (day,), passing in earlier.filter(~_LASTING, start > AS_OF).group_by("as_of"):
        is_passing = is_among("index_id", passing["index_id"]) & (SINCE > AS_OF)
        for output in [marks, *holdings.values()]:
            output.segments.replace(day, day, output.segments.table.schema.to_frame(), is_passing)


def _start(first: date, earlier: Marks) -> date:
    """Return the day after the latest mark that every index can carry on from."""
    closed = earlier.filter(first - DAY == AS_OF, first == SINCE)
    return first if 0 < closed.height == earlier["index_id"].n_unique() else first.replace(day=1)
