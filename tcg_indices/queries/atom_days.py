"""Reads members' daily prices and populations in bulk, from the table behind contributions."""

from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.calendar import day_number
from tcg_indices.domain.market_frames import ATOM_DAYS, AtomDays
from tcg_indices.storage.sql import frames
from tcg_indices.storage.sql.tables import atom_days, spells

_STORED = pl.Schema({name: kind for name, kind in ATOM_DAYS.items() if name != "set_id"})


def read_atom_days(
    connection: sa.Connection,
    editions: dict[tuple[date, date], list[int]],
    held_by: int | None = None,
) -> AtomDays:
    """Read each card's stored daily value, confidence and population, for some spans of days.

    `editions` maps each (first, last) span to the ids of the stored versions to read it from. With
    `held_by`, only cards that this index has ever held are read.
    """
    stored = atom_days.c
    unscaled = {
        name: stored[name].op("/", return_type=sa.Double)(stored.scale).label(name)
        for name in ("fair_value", "confidence_score")
    }
    query = sa.select(*(unscaled.get(name, stored[name]) for name in _STORED)).where(
        stored.edition.in_(sa.bindparam("editions", expanding=True)),
        stored.day.between(sa.bindparam("first"), sa.bindparam("last")),
    )
    if held_by is not None:
        members = sa.select(spells.c.member).where(spells.c.index_id == held_by)
        query = query.where(stored.member.in_(members))
    arguments = (
        {"editions": ids, "first": day_number(first), "last": day_number(last)}
        for (first, last), ids in editions.items()
    )
    return frames.read(connection, query, arguments, only_numbers=True).cast(_STORED)
