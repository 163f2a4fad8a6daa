"""Makes published days final, by copying them and their inputs to the home's files."""

from collections.abc import Iterable
from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.groups import FinalSpans, final_place
from tcg_indices.engine.membership import IS_LASTING
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.steps.backlog import Plan
from tcg_indices.steps.batch import Connect
from tcg_indices.steps.final import final_tables
from tcg_indices.steps.groups.stored_groups import StoredGroups
from tcg_indices.storage.derived import Derived
from tcg_indices.storage.files.segments import DatedTable, is_among
from tcg_indices.storage.sql import frames, level_rows, tables

_FINAL, _NEW, _CURRENT = map(pl.col, ["final_through", "new_through", "current_through"])


def finalize(draft: Draft, plan: Plan, reading: Connect) -> None:
    """Make final each group's published days that are older than `final_after_days`.

    Their levels, holdings and prices are written to the `draft`, which the caller commits. Without
    that setting, nothing happens.
    """
    wait = plan.manifest.settings.final_after_days
    if wait is None or not (plan.catalogue_is_current and plan.manifest.horizon):
        return
    # Only marks that are current through the horizon know the latest market day.
    unmarked = plan.behind().filter(pl.col("asset").str.ends_with("constituents"))
    latest = pl.min_horizontal(_CURRENT, plan.horizon - wait * DAY)
    due = _read_progress(plan).join(unmarked, "key", "anti").filter(latest > _FINAL)
    if due.is_empty():
        return
    with reading() as connection:
        derived = Derived.read(connection, plan.inputs.files)
    for alike in due.partition_by("share", "final_through"):
        groups = StoredGroups.read(plan.inputs, derived, reading, alike["key"].to_list())
        new_through = pl.min_horizontal(_CURRENT, pl.col("latest") - wait * DAY)
        ends = _find_spans(groups).join(alike, "key").with_columns(new_through=new_through)
        ends = ends.filter(_NEW > _FINAL, pl.col("first_day") <= _NEW)
        if ends.height:
            _copy_final_days(draft, groups, ends)
            _record_final_days(draft, groups, ends)


def update_final_through(connection: sa.Connection, plan: Plan, final: FinalSpans) -> None:
    """Update the column `indices.final_through` to each group's last final day in `final`.

    It is not moved past the last day whose levels this database has computed.
    """
    index = tables.indices.c
    query = sa.select(index.id, index.group_key.label("key"), index.final_through.label("shown"))
    if final.is_empty():
        query = query.where(index.final_through.is_not(None))
    rows = frames.read(connection, query).join(final, "key", "left")
    rows = rows.join(_read_progress(plan).select("key", _CURRENT), "key", "left")
    # A group that is gone has no progress, and keeps what it has.
    held = pl.when(_CURRENT.is_not_null()).then(pl.max_horizontal(_CURRENT, "shown"))
    rows = rows.with_columns(pl.when(held < _FINAL).then(held).otherwise(_FINAL).alias("due"))
    changed = rows.filter(pl.col("due").ne_missing(pl.col("shown")))
    frames.update(connection, tables.indices, changed.select("id", final_through="due"))


def _read_progress(plan: Plan) -> pl.DataFrame:
    """Return each group's `key`, `share`, `final_through` and `current_through`.

    The last is the day up to which its levels are up to date.
    """
    return plan.backlog.filter(pl.col("asset").is_in(tables.LEVEL_ASSETS)).select(
        "key", "share", _FINAL, current_through=pl.col("first") - DAY
    )


def _find_spans(groups: StoredGroups) -> pl.DataFrame:
    """Return the `key`, `first_day` and `latest` market day of each group that has a level."""
    if groups.calculation:
        days = groups.marks.select("index_id", first="inception_date", latest="used")
    else:
        with groups.reading() as connection:
            published = level_rows.read_exact(connection, groups.ids, date.min, date.max)
        days = published.select("index_id", first="day", latest="day")
    by_group = days.join(groups.indices, "index_id").group_by("key")
    return by_group.agg(pl.max("latest"), first_day=pl.min("first"))


def _copy_final_days(draft: Draft, groups: StoredGroups, ends: pl.DataFrame) -> None:
    """Copy the levels, marks, holdings and prices of the days that become final to the `draft`.

    `ends` has each group's `key`, its `first_day` and its new last final day, `new_through`.
    """
    final, calculation = groups.final, groups.calculation
    start, last = final.through + DAY, max(ends["new_through"])
    first = max(start, min(ends["first_day"]))
    indices = groups.all_indices.join(ends, "key").select("index_id", "slug", _NEW)
    others = draft.final_days.filter(place=final.place).join(ends, "key", "anti")

    def put(table: DatedTable, pieces: Iterable[pl.DataFrame], only: pl.Expr, *shard: str) -> None:
        """Replace a final table's rows after the last final day with those that become final."""
        segments = draft.final_segments(table, final.place, *shard)
        # Days that were reopened are still in these files.
        segments.replace(start, date.max, table.schema.to_frame(), only if others.height else None)
        for rows in pieces:
            segments.add(rows.filter(pl.col(table.day) <= _NEW))
        draft.put_final_segments(segments)

    def add_slugs(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.join(indices, "index_id", maintain_order="left")

    is_ours = is_among("slug", indices["slug"])
    with groups.reading() as connection:
        published = level_rows.read_published(connection, indices["index_id"], first, last)
    put(final_tables.FINAL_LEVELS, [add_slugs(published)], is_ours)
    if calculation is None:
        return
    marks = groups.marks.filter(pl.col("as_of").is_between(first, last), IS_LASTING)
    put(final_tables.FINAL_MARKS, [add_slugs(groups.with_twins(marks))], is_ours)
    blocks = calculation.blocks(first, last)
    sets = groups.sets_ever_read.join(ends, "key")
    for (shard,), of_shard in sets.partition_by("shard", as_dict=True).items():
        in_blocks = (marks.filter(pl.col("as_of").is_between(*days)) for days in blocks)
        holdings = (groups.holdings_at(shard, chunk) for chunk in in_blocks if chunk.height)
        put(final.holdings_table, map(add_slugs, map(groups.with_twins, holdings)), is_ours, shard)
        ending = of_shard.select("set_id", _NEW)
        markets = (calculation.market(shard, *days) for days in blocks)
        pieces = (rows.join(ending, "set_id", maintain_order="left") for rows in markets)
        put(final.market_table, pieces, is_among("set_id", of_shard["set_id"]), shard)


def _record_final_days(draft: Draft, groups: StoredGroups, ends: pl.DataFrame) -> None:
    """Write the groups' new last final days to the `draft`'s table `final_days`."""
    sets = groups.sets_ever_read.group_by("key").agg(set_ids=pl.col("set_id").sort())
    twins = groups.all_indices.group_by("key").agg(twins=pl.col("twin").drop_nulls().sort())
    rows = (
        ends.select("key", "first_day", final_through=_NEW)
        .join(groups.rows.select("key", place=final_place()), "key")
        .join(sets, "key")
        .join(twins, "key")
    )
    earlier = draft.final_days.join(rows, "key", "anti")
    draft.put("final_days", pl.concat([earlier, rows], how="diagonal").sort("key"))
