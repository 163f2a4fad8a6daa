"""The tables behind the contributions view, read in bulk: each atom-day once, whoever holds it."""

from collections.abc import Iterable
from datetime import date
from typing import Any

import numpy as np
import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.calendar import day_number
from tcg_indices.domain.market_frames import ATOM_DAYS, AtomDays
from tcg_indices.storage.sql.tables import atom_days, spells

_STORED = pl.Schema({name: kind for name, kind in ATOM_DAYS.items() if name != "set_id"})
_NUMPY_TYPES = {int: "i8", float: "f8", bool: "?", date: "datetime64[D]"}


def numbers(
    connection: sa.Connection,
    query: sa.Select[*tuple[Any, ...]],
    arguments: Iterable[dict[str, Any]] = ({},),
) -> pl.DataFrame:
    """Read a query's rows for each set of arguments, faster than `frames.read` does.

    Its columns must be numbers or dates, and only floats and dates may be null.
    """
    columns = query.selected_columns.items()
    row = np.dtype([(name, _NUMPY_TYPES[column.type.python_type]) for name, column in columns])
    parts, is_sqlite = [np.empty(0, row)], connection.dialect.name == "sqlite"
    for given in arguments:
        with connection.execute(query, given) as result:
            rows: Any = result.cursor
            # Each driver's faster way to give its rows.
            parts.append(np.fromiter(rows if is_sqlite else rows.fetchall(), row))
    records = np.concatenate(parts)
    return pl.DataFrame({name: records[name].copy() for name, _ in columns}, nan_to_null=True)


def stored_atom_days(
    connection: sa.Connection,
    editions: dict[tuple[date, date], list[int]],
    held_by: int | None = None,
) -> AtomDays:
    """Read each span of days from its editions. `held_by` keeps one index's members alone."""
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
    return numbers(connection, query, arguments).cast(_STORED)
