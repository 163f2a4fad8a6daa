"""Warnings that belong to a day. They are replaced when that day is recomputed."""

from collections.abc import Sequence
from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.storage import frames
from tcg_indices.storage.tables import warnings


def replace(
    connection: sa.Connection,
    asset: str,
    keys: Sequence[str],
    first: date,
    last: date,
    found: Sequence[pl.DataFrame],
) -> None:
    ours = (warnings.c.asset == asset) & warnings.c.unit.in_(keys)
    connection.execute(warnings.delete().where(ours, warnings.c.as_of_date.between(first, last)))
    for rows in found:
        frames.insert(connection, warnings, rows.with_columns(asset=pl.lit(asset)))


def between(
    connection: sa.Connection, first: date, last: date, keys: Sequence[str]
) -> pl.DataFrame:
    rows = frames.read(
        connection, warnings.select().where(warnings.c.as_of_date.between(first, last))
    )
    return rows.filter(pl.col("unit").is_in(list(keys)))
