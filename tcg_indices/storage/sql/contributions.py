"""The three things behind the view `index_constituent_contributions`, which store each fact once.

- *Atom-days*: an atom's fair value, confidence and copies on a day, for every index that holds it.
- *Spells*: from when to when an index held an atom with one cap factor. See `spells.py`.
- *Editions*: a set's atom-days for one block of 32 days. A correction writes a new edition, and
  each index moves to it together with its restated levels. So contributions always add up to the
  levels beside them: also in the middle of a run, after a kill, and for a retired index.
  For its final days an index stays with the old edition, which is cut down to those days.
"""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import numpy as np
import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.calendar import DAY, EPOCH, day_number
from tcg_indices.domain.market_frames import AtomDays
from tcg_indices.domain.row_runs import find_runs, gather_runs
from tcg_indices.storage.sql import frames, tables
from tcg_indices.storage.sql.tables import atom_days, editions, index_editions

BLOCK_DAYS = 32
SET_BLOCK = ["set_id", "block"]


def block_of(day: date) -> int:
    """Return the number of the 32-day block that contains a day."""
    return day_number(day) // BLOCK_DAYS


def first_day_of(block: int) -> date:
    """Return the date on which a numbered 32-day block begins."""
    return EPOCH + block * BLOCK_DAYS * DAY


def last_day_of(block: int) -> date:
    """Return the date on which a numbered 32-day block ends."""
    return first_day_of(block + 1) - DAY


def block_column(day: str) -> pl.Expr:
    """Build a `block` column with the number of each date's 32-day block."""
    return (pl.col(day).cast(pl.Int64) // BLOCK_DAYS).alias("block")


def write_atom_days(
    connection: sa.Connection,
    sets: pl.DataFrame,
    read: Callable[[date, date], Iterable[AtomDays]],
    days: tuple[date, date],
    *,
    stored: tuple[date, date],
    replaced: tuple[date, date] | None,
) -> None:
    """Insert some sets' daily prices and populations, got from `read`, into `tcg_atom_days`.

    `sets` has `set_id` and `first_day`. Only `days` within `stored` are written. Each 32-day block
    of `replaced` days gets a new edition (version), and new days join the current one. The editions
    that this replaces, and those before `stored`, are marked as no longer current.
    """
    current = frames.is_among(editions.c.set_id, sets["set_id"]) & editions.c.is_current
    ended = editions.c.block < block_of(stored[0])
    if replaced:
        ended |= editions.c.block.between(block_of(replaced[0]), block_of(replaced[1]))
    connection.execute(editions.update().where(current, ended).values(is_current=False))
    first, last = block_of(max(days[0], stored[0])), block_of(days[1])
    current_editions = sa.select(
        editions.c.set_id, editions.c.block, editions.c.id.label("edition")
    )
    current_editions = current_editions.where(current, editions.c.block.between(first, last))
    existing, key, block = frames.read(connection, current_editions), SET_BLOCK, pl.col("block")
    start = (block * BLOCK_DAYS).cast(pl.Date).clip(stored[0])
    wanted = sets.select(
        "set_id",
        block=pl.int_ranges(block_column("first_day").clip(first, max(first, last)), last + 1),
    )
    new = wanted.explode("block").drop_nulls().join(existing, key, "anti").sort("block", "set_id")
    frames.insert(connection, editions, new.with_columns(first_day=start, is_current=True))

    # A new edition is written whole, and an existing one only gains days.
    written = frames.read(connection, current_editions).join(existing, key, "left")
    since = pl.when(pl.col("edition_right").is_null()).then(start).otherwise(start.clip(days[0]))
    written = written.select(*key, "edition", since=since)
    if written.is_empty():
        return
    end = min(stored[1], last_day_of(last))

    def prepare(rows: AtomDays) -> pl.DataFrame:
        """Give rows their `edition` and stored form, dropping the days that it already has."""
        # One set's rows of one day lie together, so it is these runs that are matched and sorted.
        runs = find_runs(rows, "set_id", "day").with_columns(block_column("day")).join(written, key)
        runs = runs.filter(pl.col("day") >= pl.col("since")).sort("edition", "day")
        edition = runs["edition"].to_numpy().repeat(runs["length"].to_numpy())
        return _to_stored_rows(gather_runs(rows, runs).with_columns(edition=edition))

    # The database's one writer is the bottleneck, so the next piece is made ready beside it.
    pieces = map(prepare, read(written.select(pl.min("since")).item(), end))
    with ThreadPoolExecutor(1) as beside:
        coming = beside.submit(next, pieces, None)
        while (rows := coming.result()) is not None:
            coming = beside.submit(next, pieces, None)
            frames.insert(connection, atom_days, rows)


def _to_stored_rows(rows: AtomDays) -> pl.DataFrame:
    """Convert rows for `tcg_atom_days`: the day as a number, and a `scale` of 100 or 1.

    Fair value and confidence are multiplied by 100 where both then become whole numbers.
    """
    figures = {name: rows[name].to_numpy() for name in ("fair_value", "confidence_score")}
    hundredths = {name: np.rint(figure * 100) for name, figure in figures.items()}
    # NumPy divides as the databases do. Polars would multiply by the inverse.
    is_exact = np.logical_and(*(hundredths[name] / 100 == figures[name] for name in figures))
    scaled = {name: np.where(is_exact, hundredths[name], figures[name]) for name in figures}
    return rows.with_columns(
        pl.col("day").cast(pl.Int32), **scaled, scale=np.where(is_exact, 100, 1)
    )


def write_ended_editions(connection: sa.Connection, rows: AtomDays) -> pl.DataFrame:
    """Insert atom-days as new editions that are not current, one for each set and `block`.

    Return each one's `set_id`, `block`, `first_day` and `edition` id.
    """
    new = rows.group_by(SET_BLOCK).agg(first_day=pl.min("day")).sort(SET_BLOCK)
    adding = editions.insert().returning(editions.c.id, sort_by_parameter_order=True)
    described = new.with_columns(is_current=False).to_dicts()
    ids = connection.scalars(adding, described).all() if described else []
    new = new.with_columns(edition=pl.Series(ids, dtype=pl.Int64))
    placed = rows.join(new, SET_BLOCK).sort("edition", "day", "member")
    frames.insert(connection, atom_days, _to_stored_rows(placed))
    return new


def read_current_editions(
    connection: sa.Connection, set_ids: pl.Series, first: date, last: date
) -> pl.DataFrame:
    """Read the current editions (versions of 32 days' atom-days) of these sets for these days.

    Each row has an `edition` id, `set_id`, `block` and `first_day`.
    """
    query = sa.select(editions.c.id.label("edition"), *editions.c[*SET_BLOCK, "first_day"]).where(
        editions.c.is_current,
        frames.is_among(editions.c.set_id, set_ids.unique()),
        editions.c.block.between(block_of(first), block_of(last)),
    )
    return frames.read(connection, query)


def follow_editions(
    connection: sa.Connection,
    sets: pl.DataFrame,
    days: tuple[date, date],
    *,
    ids: Sequence[int],
    pruned_through: date,
    final_through: date,
    restored: Sequence[pl.DataFrame],
) -> None:
    """Point indices at the current editions of their sets' atom-days, for these `days`.

    Final days keep their editions or get the `restored` ones. Links to pruned days are deleted, as
    are replaced rows of format 1. `sets` has `index_id`, `set_id`, `carry_days` and `weighting`.
    """
    row, first_unpruned = index_editions.c, pruned_through + DAY
    ours, last_untouched = (
        frames.is_among(row.index_id, ids),
        min(final_through, max(days[0], EPOCH) - DAY),
    )
    is_touched = row.block.between(block_of(days[0]), block_of(days[1])) & (
        row.last_day >= last_untouched
    )
    stays = is_touched & (row.first_day <= last_untouched) & (row.block >= block_of(first_unpruned))
    final_links = frames.read(connection, index_editions.select().where(ours, stays))
    is_pruned = row.block < block_of(first_unpruned)
    connection.execute(index_editions.delete().where(ours, is_touched | is_pruned))
    first = max(days[0], first_unpruned, final_through + DAY)
    current = sets.join(read_current_editions(connection, sets["set_id"], first, days[1]), "set_id")
    parts = [
        final_links.with_columns(last_day=last_untouched),
        *restored,
        current.with_columns(pl.col("first_day").clip(final_through + DAY), last_day=date.max),
    ]
    rows = pl.concat((part.select(final_links.columns) for part in parts), how="vertical_relaxed")
    frames.insert(connection, index_editions, _merge_spans(rows))
    old = tables.kept_contributions
    replaced = old.c.as_of_date.between(*days) | (old.c.as_of_date < first_unpruned)
    connection.execute(old.delete().where(frames.is_among(old.c.index_id, ids), replaced))
    if pruned_through > date.min:
        pruned = index_editions.update().where(ours, index_editions.c.first_day < first_unpruned)
        connection.execute(pruned.values(first_day=first_unpruned))


def _merge_spans(rows: pl.DataFrame) -> pl.DataFrame:
    """Merge consecutive rows of `tcg_index_editions` that differ only in days into one span."""
    alike = ["index_id", *SET_BLOCK, "edition", "carry_days", "weighting"]
    in_order = rows.sort("index_id", *SET_BLOCK, "first_day")
    runs = in_order.group_by(*alike, run=pl.struct(alike).rle_id(), maintain_order=True)
    return runs.agg(pl.min("first_day"), pl.max("last_day"))


def end_editions_of_other_sets(connection: sa.Connection, set_ids: Sequence[int]) -> None:
    """Mark the editions of atom-days of all sets but these as no longer current.

    If there were any, delete those that no index reads.
    """
    others = editions.c.is_current & ~frames.is_among(editions.c.set_id, set_ids)
    if connection.execute(editions.update().where(others).values(is_current=False)).rowcount:
        delete_unread_days(connection)


def delete_unread_days(connection: sa.Connection) -> None:
    """Delete the atom-days that no index reads from the editions that are no longer current.

    An edition that no index reads at all is deleted too.
    """
    listed = sa.select(*editions.c["id", "first_day", "last_day"]).where(~editions.c.is_current)
    if (ended := frames.read(connection, listed)).is_empty():
        return
    row = index_editions.c
    spans = sa.select(
        row.edition.label("id"),
        sa.func.min(row.first_day).label("first"),
        sa.func.max(row.last_day).label("last"),
    )
    read_spans = frames.read(connection, spans.group_by(row.edition))
    for unread in ended.join(read_spans, "id", "anti").iter_slices(1000):
        connection.execute(
            atom_days.delete().where(frames.is_among(atom_days.c.edition, unread["id"]))
        )
        connection.execute(editions.delete().where(frames.is_among(editions.c.id, unread["id"])))
    first, last = pl.col("first"), pl.col("last")
    cut = ended.join(read_spans, "id").filter(
        (first > pl.col("first_day")) | (last < pl.col("last_day"))
    )
    if cut.height:
        day, bounds = atom_days.c.day, cut.select("id", first, last).cast(pl.Int64).to_dicts()
        of_edition = atom_days.delete().where(atom_days.c.edition == sa.bindparam("id"))
        for is_outside in (day < sa.bindparam("first"), day > sa.bindparam("last")):
            connection.execute(of_edition.where(is_outside), bounds)
        frames.update(connection, editions, cut.select("id", first_day=first, last_day=last))


def find_first_stored_day(connection: sa.Connection, index_id: int) -> date:
    """Return the first day for which an index has contributions stored, or `date.max` if none."""
    columns = [
        index_editions.c.first_day,
        tables.kept_contributions.c.as_of_date,
        tables.token_contributions.c.as_of_date,
    ]
    firsts = (
        sa.select(sa.func.min(day)).where(day.table.c.index_id == index_id) for day in columns
    )
    return min(connection.scalar(first) or date.max for first in firsts)
