"""Takes fair values, sales, populations and quotes into a draft, a shard at a time."""

from collections import Counter
from collections.abc import Collection, Iterator
from datetime import date
from typing import cast

import polars as pl

from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.groups import TOKENS, Shard, market_key
from tcg_indices.domain.schemas import ATOM
from tcg_indices.ingest.deliveries.checks import lost_sales
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.ingest.deliveries.tables import merging
from tcg_indices.ingest.deliveries.tables.merging import DAY_COLUMN, VALUE_COLUMN
from tcg_indices.ingest.deliveries.tables.token_list import take_tokens
from tcg_indices.ingest.source import Source, Table
from tcg_indices.storage.files.inputs import DATED
from tcg_indices.storage.files.segments import MOST_ROWS, Segments, has_the_same_rows, is_among

CAUSES = {
    "fair_value": "fair values changed",
    "sales": "sales changed",
    "population": "populations changed",
    "quotes": "quotes changed",
}
#: A shard's delivered rows are taken in so many at a time.
ROWS_AT_ONCE = 3_000_000


def take_tables(
    draft: Draft, source: Source, replace: bool, named: dict[str, list[str]], *, append: bool
) -> None:
    """Merge the source's fair values, sales, populations and quotes into the draft.

    With `replace`, other stored rows of its sets or symbols go. `named` has, by table, the sets or
    symbols that earlier reads of this source found, and is updated in place.
    """
    # Prices come first: a population matters only from an atom's first price.
    for name in (name for name in CAUSES if name in source.tables):
        table, absent = source.tables[name], source.absent.get(name, ())
        known = set(named.get(name, [])) if table.days is not None else set()
        was_read = (
            pl.lit(True) if table.days is None else pl.col(DAY_COLUMN[name]).is_in(table.days)
        )
        if name == "quotes":
            rows = table.rows_of(table.sets)
            known.update(rows["symbol"].unique())
            draft.counts[name]["given"] += rows[VALUE_COLUMN[name]].count()
            dropped = was_read & pl.col("symbol").is_in(known) if replace else None
            take(draft, name, rows, dropped, absent)
        else:
            known.update(map(str, table.sets))
            sets = list(map(int, known)) if replace and table.days else table.sets
            for shard, ids in draft.by_shard(sets):
                for span, rows in _read_delivered(draft, name, table, ids):
                    is_dropped = was_read if replace else None
                    draft.counts[name]["given"] += rows[VALUE_COLUMN[name]].count()
                    _take_shard(
                        draft, name, shard, ids, rows, is_dropped, absent, span, append=append
                    )
        if name == "sales":
            _move_sales(draft, table, absent, append=append)
        named[name] = sorted(known)


def take(
    draft: Draft,
    table: str,
    rows: pl.DataFrame,
    dropped: pl.Expr | None = None,
    absent: Collection[str] = (),
    sets: Collection[int] = (),
    *,
    append: bool = False,
) -> None:
    """Merge rows that have a `set_id` into one of the draft's dated tables.

    Stored rows that `dropped` selects go first, but only in these rows' sets and the further
    `sets`. Overwritten rows keep their values in the `absent` columns.
    """
    if table == "quotes":
        _take_shard(draft, table, TOKENS, pl.Series([0]), rows, dropped, absent)
        return
    for shard, ids in draft.by_shard({*rows["set_id"].unique(), *sets}):
        own = rows.filter(is_among("set_id", ids))
        _take_shard(draft, table, shard, ids, own, dropped, absent, append=append)


def move_printings(draft: Draft, moves: pl.DataFrame) -> None:
    """Move the draft's stored rows of these printings from their `old_set_id` to their `set_id`."""
    is_moving, old_sets = is_among("printing_id", moves["printing_id"]), set(moves["old_set_id"])
    for name in ("fair_value", "sales", "population") if moves.height else ():
        if (rows := draft.rows(name, old_sets, date.min, date.max, is_moving)).height:
            draft.counts[name]["changed"] += rows.height
            moved = rows.update(moves.select("printing_id", "set_id"), "printing_id")
            take(draft, name, moved, is_moving, sets=old_sets)


def _read_delivered(
    draft: Draft, name: str, table: Table, ids: pl.Series
) -> Iterator[tuple[tuple[date, date], pl.DataFrame]]:
    """Yield ranges of days, each with the source's rows of these sets, in parts that fit in memory.

    A large table of fair values is staged in the draft's scratch folder. Any other comes whole.
    """
    everything = date.min, date.max
    chunks = _cut_into_chunks(draft, table, ids) if name == "fair_value" else []
    if len(chunks) < 2:
        yield everything, table.rows_of(ids.to_list())
        return
    # A source gives whole sets, and a shard is stored by days, so large ones go by way of files.
    staged = [Segments(draft.files, "staged", DATED[name]) for _ in chunks]
    for chunk, segments in zip(chunks, staged, strict=True):
        segments.replace(*everything, table.rows_of(chunk))
    days = pl.concat(
        segments.read(columns=[DAY_COLUMN[name]])[DAY_COLUMN[name]].value_counts()
        for segments in staged
    )
    days = days.group_by(DAY_COLUMN[name]).sum().sort(DAY_COLUMN[name])
    starts = days.filter((pl.col("count").cum_sum() // MOST_ROWS).diff() > 0)[DAY_COLUMN[name]]
    for span in _cut_into_spans(starts.to_list(), *everything):
        yield span, pl.concat(segments.read(*span) for segments in staged)


def _cut_into_chunks(draft: Draft, table: Table, ids: pl.Series) -> list[list[int]]:
    """Group these sets so that each group has about `ROWS_AT_ONCE` rows, going by its printings."""
    if table.rows <= ROWS_AT_ONCE:
        return [ids.to_list()]
    sizes = draft.printings["set_id"].value_counts().filter(pl.col("set_id").is_in(table.sets))
    rows = pl.col("count") * (table.rows / sizes["count"].sum())
    own = sizes.filter(is_among("set_id", ids)).sort("set_id")
    return own.group_by(chunk=rows.cum_sum() // ROWS_AT_ONCE).agg("set_id")["set_id"].to_list()


def _cut_into_spans(starts: list[date], first: date, last: date) -> list[tuple[date, date]]:
    """Cut a range of days so that a new span begins on each of the `starts` inside it."""
    inside = [day for day in starts if first < day <= last]
    return list(zip([first, *inside], [*(day - DAY for day in inside), last], strict=True))


def _take_shard(
    draft: Draft,
    table: str,
    shard: Shard,
    ids: pl.Series,
    rows: pl.DataFrame,
    dropped: pl.Expr | None,
    absent: Collection[str],
    days: tuple[date, date] = (date.min, date.max),
    *,
    append: bool = False,
) -> None:
    """Merge the rows of some sets of one shard into the draft, and record what that changes.

    Stored rows that `dropped` selects go, but only within `days`.
    """
    stored, day, is_ours = (
        draft.segments(table, shard),
        pl.col(DAY_COLUMN[table]),
        is_among("set_id", ids),
    )
    rows = rows.select(DATED[table].schema.names())
    for first, last in _find_days_to_compare(
        table, stored, rows, days, is_dropping=dropped is not None
    ):
        given = rows.filter(day.is_between(first, last))
        old = stored.read(first, last, is_ours)
        if has_the_same_rows(old, given):
            continue
        if old.is_empty():
            new = merging.merge(table, old, given)
            changed = new.with_columns(gained=1)
            draft.counts[table]["came"] += new.height
        else:
            if table == "sales" and append:
                new = lost_sales.append(old, given, absent)
            else:
                new = merging.merge(table, old, given, dropped, absent)
            changed = merging.find_differences(old, new)
            if table == "sales" and dropped is None and (changed["gained"] < 0).any():
                draft.displaced_sales.append(lost_sales.find_displaced(old, new, given))
            draft.counts[table].update(_count_changes(table, changed, new, given))
        if changed.is_empty():
            continue
        first, last = changed.select(day.min(), last=day.max()).row(0)
        stored.replace(first, last, new.filter(day.is_between(first, last)), is_ours)
        draft.put_segments(shard, stored)
        _note_changes(draft, table, changed, old, new)


def _find_days_to_compare(
    table: str, stored: Segments, rows: pl.DataFrame, days: tuple[date, date], *, is_dropping: bool
) -> list[tuple[date, date]]:
    """Return the ranges of stored days that these rows can change, each to be merged by itself."""
    if not (rows.height or is_dropping):
        return []
    # An atom's first snapshot reaches back, so a population is compared with all of its others.
    if not is_dropping and table != "population":
        concerned = rows[DAY_COLUMN[table]]
        if table == "sales" and (sale_ids := rows["sale_id"].drop_nulls()).len():
            is_known = pl.col("sale_id").is_in(sale_ids.implode())
            concerned = pl.concat([concerned, stored.read(*days, is_known)["sold_on"]])
        days = cast(date, concerned.min()), cast(date, concerned.max())
    if table in ("sales", "population"):
        return [days]
    return _cut_into_spans([segment.first for segment in stored.listed[1:]], *days)


def _count_changes(
    table: str, changed: pl.DataFrame, new: pl.DataFrame, given: pl.DataFrame
) -> dict[str, int]:
    """Count the rows that came, went and changed, and those in the delivered days that stayed."""
    day = pl.col(DAY_COLUMN[table])
    spans = given.group_by("set_id").agg(first=day.min(), last=day.max())
    in_span = (
        new.select("set_id", day).join(spans, "set_id").filter(day.is_between("first", "last"))
    )
    stayed = in_span.height - given[VALUE_COLUMN[table]].count()
    return {**merging.count_differences(changed, merging.get_key(table)), "stayed": stayed}


def _note_changes(
    draft: Draft, table: str, changed: pl.DataFrame, old: pl.DataFrame, new: pl.DataFrame
) -> None:
    """Record changed rows in the draft, and mark their markets for recomputing from the first.

    It updates the census, the late rows, and the lists of graders or quoted tokens.
    """
    if table == "quotes":
        take_tokens(draft, changed.select(pl.col("symbol").unique(), quoted=True))
    else:
        draft.count(table, changed)
        graders = draft.manifest.graders
        graders += sorted(set(changed["grader"].unique()) - set(graders))
    key = market_key(of_tokens=table == "quotes")
    draft.count_late_rows(changed.lazy().select(key, "gained", day=DAY_COLUMN[table]))
    if table == "population":
        priced = draft.census.drop_nulls("first_priced")
        changed = merging.find_population_changes(old, new).join(priced, ATOM)
        changed = changed.with_columns(pl.max_horizontal("as_of_date", "first_priced"))
    earliest = changed.group_by("set_id").agg(day=pl.min(DAY_COLUMN[table]))
    earliest = earliest.with_columns(key)
    draft.outdate_each(earliest, CAUSES[table])
    if table != "population":
        draft.repriced.append(earliest)


def _move_sales(draft: Draft, table: Table, absent: Collection[str], *, append: bool) -> None:
    """Move a stored sale out of its old set, where its id is now delivered for another set.

    It keeps its values in the `absent` columns, and the draft gets a note.
    """
    if "sale_id" in absent or not (table.rows and draft.before.has_rows("sales")):
        return
    delivered = pl.concat(
        table.rows_of(ids.to_list()).select("sale_id", to="set_id").drop_nulls()
        for _, ids in draft.by_shard(table.sets)
    )
    if delivered.is_empty():
        return
    is_delivered = pl.col("sale_id").is_in(delivered["sale_id"].implode())
    moved = (
        draft.before.rows("sales", None, date.min, date.max, is_delivered)
        .update(draft.printings.select("printing_id", "set_id"), "printing_id")
        .join(delivered, "sale_id")
        .filter(pl.col("set_id") != pl.col("to"))
    )
    if moved.is_empty():
        return
    counts, is_moved = draft.counts["sales"].copy(), is_among("sale_id", moved["sale_id"])
    arrived = draft.rows("sales", moved["to"], date.min, date.max, is_moved)
    arrived = arrived.join(moved.select("sale_id", set_id="to"), ["set_id", "sale_id"], "semi")
    take(
        draft, "sales", merging.fill_from_stored(arrived, moved, ["sale_id"], absent), append=append
    )
    draft.counts["sales"] = counts + Counter(changed=arrived.height)
    sale = pl.struct("set_id", "sale_id")
    has_left = sale.is_in(moved.select(sale).to_series().implode()).fill_null(False)
    take(draft, "sales", arrived.clear(), has_left, sets=set(moved["set_id"]))
    draft.notes.append(
        f"sales: {moved.height:,} stored under another set were replaced, as they have the "
        f"same sale_id, such as {moved['sale_id'].min()!r}."
    )
