"""The three things behind the view `index_constituent_contributions`, which store each fact once.

- *Atom-days*: an atom's fair value, confidence and copies on a day, for every index that holds it.
- *Spells*: from when to when an index held an atom with one cap factor.
- *Editions*: a set's atom-days for one block of 32 days. A correction writes a new edition, and
  each index moves to it together with its restated levels. So contributions always add up to the
  levels beside them: also in the middle of a run, after a kill, and for a retired index.
"""

from collections.abc import Callable, Sequence
from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain import atoms
from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.market_frames import AtomDays
from tcg_indices.storage.sql import frames, tables
from tcg_indices.storage.sql.tables import atom_days, editions, index_editions, spells

BLOCK_DAYS = 32
_EPOCH = date(1970, 1, 1)
_BLOCKS_AT_ONCE = 12


def block_of(day: date) -> int:
    return (day - _EPOCH).days // BLOCK_DAYS


def first_day_of(block: int) -> date:
    return _EPOCH + block * BLOCK_DAYS * DAY


def write_atom_days(
    connection: sa.Connection,
    set_id: int,
    read: Callable[[date, date], AtomDays],
    days: tuple[date, date],
    *,
    stored: tuple[date, date],
    replaced: tuple[date, date] | None,
) -> None:
    """Store a set's atom-days for these `days`, as far as they lie among all that are `stored`.

    The blocks of the `replaced` days get new editions. New days join their block's current one.
    """
    current = (editions.c.set_id == set_id) & editions.c.is_current
    ended = editions.c.block < block_of(stored[0])
    if replaced:
        ended |= editions.c.block.between(block_of(replaced[0]), block_of(replaced[1]))
    connection.execute(editions.update().where(current, ended).values(is_current=False))
    wanted = range(block_of(max(days[0], stored[0])), block_of(days[1]) + 1)
    known = sa.select(editions.c.block, editions.c.id).where(
        current, editions.c.block >= wanted.start
    )
    ids = dict(connection.execute(known).all())
    first = max(stored[0], days[0] if wanted.start in ids else first_day_of(wanted.start))
    new = [
        {"set_id": set_id, "block": b, "first_day": max(first, first_day_of(b)), "is_current": True}
        for b in wanted
        if b not in ids
    ]
    if new:
        connection.execute(editions.insert(), new)
        ids = dict(connection.execute(known).all())
    day = pl.col("day").cast(pl.Int32)
    edition = (day // BLOCK_DAYS).replace_strict(ids, return_dtype=pl.Int32)
    for block in wanted[::_BLOCKS_AT_ONCE]:
        last = min(stored[1], first_day_of(min(block + _BLOCKS_AT_ONCE, wanted.stop)) - DAY)
        rows = read(max(first, first_day_of(block)), last)
        frames.insert(connection, atom_days, rows.with_columns(day, edition=edition))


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
    ours, kept_from = index_editions.c.index_id.in_(ids), pruned_through + DAY
    first, last = map(block_of, days)
    block = index_editions.c.block
    gone = block.between(first, last) | (block < block_of(kept_from))
    connection.execute(index_editions.delete().where(ours, gone))
    current = sa.select(editions.c.id.label("edition"), *editions.c["set_id", "block", "first_day"])
    current = current.where(
        editions.c.is_current,
        editions.c.set_id.in_(sets["set_id"].unique().to_list()),
        editions.c.block.between(max(first, block_of(kept_from)), last),
    )
    rows = sets.join(frames.read(connection, current), "set_id").sort("index_id", "set_id", "block")
    frames.insert(connection, index_editions, rows)
    old = tables.kept_contributions
    replaced = old.c.as_of_date.between(*days) | (old.c.as_of_date < kept_from)
    connection.execute(old.delete().where(old.c.index_id.in_(ids), replaced))
    if pruned_through > date.min:
        pruned = index_editions.update().where(ours, index_editions.c.first_day < kept_from)
        connection.execute(pruned.values(first_day=kept_from))


def write_spells(
    connection: sa.Connection, ids: Sequence[int], first: date, changes: pl.DataFrame
) -> None:
    """Replace what these indices hold from `first` on.

    `changes` has an `index_id`, a `member`, its `set_id`, and its `factor` from a `first_day`,
    which is null where it leaves.
    """
    reaching = spells.c.index_id.in_(ids) & (spells.c.last_day >= max(first, date.min + DAY) - DAY)
    open_spells = sa.select(*spells.c[*changes.columns]).where(reaching, spells.c.first_day < first)
    following = pl.col("first_day").shift(-1).over("index_id", "member")
    rows = (
        pl.concat([frames.read(connection, open_spells), changes])
        .sort("index_id", "member", "first_day")
        .with_columns(*atoms.ids(pl.col("member")), last_day=(following - DAY).fill_null(date.max))
    )
    connection.execute(spells.delete().where(reaching))
    frames.insert(connection, spells, rows.drop_nulls("factor"))


def keep_sets(connection: sa.Connection, set_ids: Sequence[int]) -> None:
    """End the editions of all other sets. Those that a retired index reads will stay."""
    others = editions.c.is_current & editions.c.set_id.not_in(set_ids)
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
