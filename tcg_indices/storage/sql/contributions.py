"""The three things behind the view `index_constituent_contributions`, which store each fact once.

- *Atom-days*: an atom's fair value, confidence and copies on a day, for every index that holds it.
- *Spells*: from when to when an index held an atom with one cap factor.
- *Editions*: a set's atom-days for one block of 32 days. A correction writes a new edition, and
  each index moves to it together with its restated levels. So contributions always add up to the
  levels beside them: also in the middle of a run, after a kill, and for a retired index.
"""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import numpy as np
import polars as pl
import sqlalchemy as sa

from tcg_indices.domain import atoms
from tcg_indices.domain.calendar import DAY, EPOCH, day_number
from tcg_indices.domain.market_frames import AtomDays
from tcg_indices.domain.runs import find_runs, gather_runs
from tcg_indices.storage.sql import frames, tables
from tcg_indices.storage.sql.tables import atom_days, editions, index_editions, spells

BLOCK_DAYS = 32


def block_of(day: date) -> int:
    return day_number(day) // BLOCK_DAYS


def first_day_of(block: int) -> date:
    return EPOCH + block * BLOCK_DAYS * DAY


def write_atom_days(
    connection: sa.Connection,
    sets: pl.DataFrame,
    read: Callable[[date, date], Iterable[AtomDays]],
    days: tuple[date, date],
    *,
    stored: tuple[date, date],
    replaced: tuple[date, date] | None,
) -> None:
    """Store some sets' atom-days for these `days`, as far as they lie among all that are `stored`.

    `sets` has each `set_id` with its `first_day`. The blocks of the `replaced` days get new
    editions, and new days join their block's current one.
    """
    current = frames.among(editions.c.set_id, sets["set_id"]) & editions.c.is_current
    ended = editions.c.block < block_of(stored[0])
    if replaced:
        ended |= editions.c.block.between(block_of(replaced[0]), block_of(replaced[1]))
    connection.execute(editions.update().where(current, ended).values(is_current=False))
    first, last = block_of(max(days[0], stored[0])), block_of(days[1])
    known = sa.select(editions.c.set_id, editions.c.block, editions.c.id.label("edition"))
    known = known.where(current, editions.c.block.between(first, last))
    kept, key, block = frames.read(connection, known), ["set_id", "block"], pl.col("block")
    start = (block * BLOCK_DAYS).cast(pl.Date).clip(stored[0])
    wanted = sets.select(
        "set_id", block=pl.int_ranges(_block("first_day").clip(first, max(first, last)), last + 1)
    )
    new = wanted.explode("block").drop_nulls().join(kept, key, "anti").sort("block", "set_id")
    frames.insert(connection, editions, new.with_columns(first_day=start, is_current=True))

    # A new edition is written whole, and one that is kept only gains days.
    written = frames.read(connection, known).join(kept, key, "left")
    since = pl.when(pl.col("edition_right").is_null()).then(start).otherwise(start.clip(days[0]))
    written = written.select(*key, "edition", since=since)
    if written.is_empty():
        return
    end = min(stored[1], first_day_of(last + 1) - DAY)

    def prepare(rows: AtomDays) -> pl.DataFrame:
        # One set's rows of one day lie together, so it is these runs that are matched and sorted.
        runs = find_runs(rows, "set_id", "day").with_columns(block=_block("day")).join(written, key)
        runs = runs.filter(pl.col("day") >= pl.col("since")).sort("edition", "day")
        edition = runs["edition"].to_numpy().repeat(runs["length"].to_numpy())
        return _as_stored(gather_runs(rows, runs).with_columns(edition=edition))

    # The database's one writer is the bottleneck, so the next piece is made ready beside it.
    pieces = map(prepare, read(written.select(pl.min("since")).item(), end))
    with ThreadPoolExecutor(1) as beside:
        coming = beside.submit(next, pieces, None)
        while (rows := coming.result()) is not None:
            coming = beside.submit(next, pieces, None)
            frames.insert(connection, atom_days, rows)


def _as_stored(rows: AtomDays) -> pl.DataFrame:
    """Return the rows with their day as a number, and in hundredths wherever that is exact."""
    figures = {name: rows[name].to_numpy() for name in ("fair_value", "confidence_score")}
    hundredths = {name: np.rint(figure * 100) for name, figure in figures.items()}
    # NumPy divides as the databases do. Polars would multiply by the inverse.
    is_exact = np.logical_and(*(hundredths[name] / 100 == figures[name] for name in figures))
    scaled = {name: np.where(is_exact, hundredths[name], figures[name]) for name in figures}
    return rows.with_columns(
        pl.col("day").cast(pl.Int32), **scaled, scale=np.where(is_exact, 100, 1)
    )


def _block(day: str) -> pl.Expr:
    return pl.col(day).cast(pl.Int64) // BLOCK_DAYS


def follow_editions(
    connection: sa.Connection,
    sets: pl.DataFrame,
    days: tuple[date, date],
    *,
    ids: Sequence[int],
    pruned_through: date,
) -> None:
    """Let indices read the current editions for these days.

    `sets` has an `index_id`, its `carry_days` and `weighting`, and each `set_id` that it reads.
    """
    ours, kept_from = frames.among(index_editions.c.index_id, ids), pruned_through + DAY
    first, last = map(block_of, days)
    block = index_editions.c.block
    gone = block.between(first, last) | (block < block_of(kept_from))
    connection.execute(index_editions.delete().where(ours, gone))
    current = sa.select(editions.c.id.label("edition"), *editions.c["set_id", "block", "first_day"])
    current = current.where(
        editions.c.is_current,
        frames.among(editions.c.set_id, sets["set_id"].unique()),
        editions.c.block.between(max(first, block_of(kept_from)), last),
    )
    rows = sets.join(frames.read(connection, current), "set_id").sort("index_id", "set_id", "block")
    frames.insert(connection, index_editions, rows)
    old = tables.kept_contributions
    replaced = old.c.as_of_date.between(*days) | (old.c.as_of_date < kept_from)
    connection.execute(old.delete().where(frames.among(old.c.index_id, ids), replaced))
    if pruned_through > date.min:
        pruned = index_editions.update().where(ours, index_editions.c.first_day < kept_from)
        connection.execute(pruned.values(first_day=kept_from))


def cut_spells(connection: sa.Connection, ids: Sequence[int], first: date) -> None:
    """Take back all that these indices' spells say of the days from `first` on."""
    ours, eve = frames.among(spells.c.index_id, ids), max(first, date.min + DAY) - DAY
    connection.execute(spells.delete().where(ours, spells.c.first_day >= first))
    has_ended = spells.c.last_day.between(eve, date.max - DAY)
    connection.execute(spells.update().where(ours, has_ended).values(last_day=date.max))


def add_spells(connection: sa.Connection, changes: pl.DataFrame) -> None:
    """Store the engine's holdings that later marks added, removed or gave a new factor."""
    key, since = ["index_id", "member"], pl.col("since")
    is_first, is_last = (
        pl.any_horizontal(pl.col(key).diff(step).ne_missing(0)) for step in (1, -1)
    )
    rows = (
        changes.select(*key, since, "set_id", "factor", "held", "added")
        .sort(*key, since)
        .with_columns(
            *atoms.ids(pl.col("member")),
            first_day=since,
            last_day=pl.when(is_last).then(date.max).otherwise(since.shift(-1) - DAY),
        )
    )
    ending = rows.filter(is_first, ~pl.col("added"))
    if ending.height:
        is_open = [spells.c[name] == sa.bindparam(f"its_{name}") for name in key]
        update = spells.update().where(*is_open, spells.c.last_day == date.max)
        connection.execute(
            update, ending.select(pl.col(key).name.prefix("its_"), last_day=since - DAY).to_dicts()
        )
    frames.insert(connection, spells, rows.filter("held"))


def keep_sets(connection: sa.Connection, set_ids: Sequence[int]) -> None:
    """End the editions of all other sets. Those that a retired index reads will stay."""
    others = editions.c.is_current & ~frames.among(editions.c.set_id, set_ids)
    if connection.execute(editions.update().where(others).values(is_current=False)).rowcount:
        sweep(connection)


def sweep(connection: sa.Connection) -> None:
    """Drop the editions that were replaced, once no index reads them."""
    ended = set(connection.scalars(sa.select(editions.c.id).where(~editions.c.is_current)))
    if ended:
        read = set(connection.scalars(sa.select(index_editions.c.edition).distinct()))
        for ids in pl.Series(sorted(ended - read)).to_frame().iter_slices(1000):
            unread = ids.to_series().to_list()
            connection.execute(atom_days.delete().where(atom_days.c.edition.in_(unread)))
            connection.execute(editions.delete().where(editions.c.id.in_(unread)))


def kept_from(connection: sa.Connection, index_id: int) -> date:
    """The day from which an index's contributions are stored, and not pruned."""
    columns = [
        index_editions.c.first_day,
        tables.kept_contributions.c.as_of_date,
        tables.token_contributions.c.as_of_date,
    ]
    firsts = (
        sa.select(sa.func.min(day)).where(day.table.c.index_id == index_id) for day in columns
    )
    return min(connection.scalar(first) or date.max for first in firsts)
