"""Stores *spells*: from when to when each index held an atom with one cap factor."""

from collections.abc import Sequence
from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain import atoms
from tcg_indices.domain.calendar import DAY
from tcg_indices.storage.sql import frames
from tcg_indices.storage.sql.tables import spells


def rewind_spells(connection: sa.Connection, ids: Sequence[int], first: date) -> None:
    """Undo these indices' membership changes from `first` on, in the table `tcg_spells`.

    Memberships that began since then are deleted, and those that ended since are open again.
    """
    ours, eve = frames.is_among(spells.c.index_id, ids), max(first, date.min + DAY) - DAY
    connection.execute(spells.delete().where(ours, spells.c.first_day >= first))
    has_ended = spells.c.last_day.between(eve, date.max - DAY)
    connection.execute(spells.update().where(ours, has_ended).values(last_day=date.max))


def add_spells(connection: sa.Connection, changes: pl.DataFrame) -> None:
    """Record members that were added, removed or given a new cap factor, in `tcg_spells`.

    Each change ends the member's open period of membership, and begins a new one if it is still
    held.
    """
    key, since = ["index_id", "member"], pl.col("since")
    is_first, is_last = (
        pl.any_horizontal(pl.col(key).diff(step).ne_missing(0)) for step in (1, -1)
    )
    rows = (
        changes.select(*key, since, "set_id", "factor", "held", "added")
        .sort(*key, since)
        .with_columns(
            *atoms.unpack_ids(pl.col("member")),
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
