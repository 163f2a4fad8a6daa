"""Warnings that belong to a day. They are replaced when that day is recomputed.

A suspect price is stored by its market's asset. Each group that holds the member stores it again,
with what it cost, and readers get the row that weighs most.
"""

from collections.abc import Sequence
from datetime import date
from typing import Annotated

import polars as pl
import sqlalchemy as sa

from tcg_indices.storage.sql import frames
from tcg_indices.storage.sql.tables import indices, warnings

#: `unit` is the key of a market or a group. `points` are those of the index `slug`.
WARNINGS = pl.Schema(
    {
        "as_of_date": pl.Date(),
        **dict.fromkeys(["kind", "subject", "message", "slug"], pl.String()),
        **dict.fromkeys(["points", "severity"], pl.Float64()),
        "unit": pl.String(),
    }
)
Warnings = Annotated[pl.DataFrame, WARNINGS]
#: A spike in a card that is cheaper than this is no warning, unless it cost a level these points.
FEW_CENTS, _NO_COST = 0.25, 0.005
_row = warnings.c


def replace(
    connection: sa.Connection,
    asset: str,
    keys: Sequence[str],
    first: date,
    last: date,
    new: Sequence[pl.DataFrame],
) -> None:
    """Delete an asset's warnings for these markets or groups and days, and insert the `new` ones.

    Each frame has a `day`, and those of the table's columns that its kind needs.
    """
    connection.execute(
        warnings.delete().where(_is_about(asset, keys), _row.as_of_date.between(first, last))
    )
    for rows in new:
        frames.insert(
            connection, warnings, rows.with_columns(asset=pl.lit(asset), as_of_date="day")
        )


def read_between(
    connection: sa.Connection, first: date, last: date, *where: sa.ColumnElement[bool]
) -> Warnings:
    """Read the stored warnings from `first` to `last` that pass the `where` filters.

    Each suspect price comes once, at its highest severity. It is left out if it has been corrected,
    or is a retired index's, a harmless spike of a cheap card, or a move that no index missed.
    """
    retired = sa.select(indices.c.slug).where(indices.c.retired)
    is_trifling = (
        (_row.kind == "price_spike")
        & ~_row.asset.startswith("token_")
        & (_row.price_before < FEW_CENTS)
        & (sa.func.abs(sa.func.coalesce(_row.points, 0)) < _NO_COST)
    )
    query = sa.select(*_row[*WARNINGS], _row.member).where(
        _row.as_of_date.between(first, last),
        _row.member.is_(None) | _row.slug.is_(None) | _row.slug.not_in(retired),
        # A move across a gap is a fault only where an index missed it.
        (_row.kind != "missed_move") | _row.slug.is_not(None),
        ~is_trifling,
        *where,
    )
    rows = frames.read(connection, query)
    # A corrected price leaves its market's rows first. Until the groups' follow, they do not count.
    same = _row["as_of_date", "kind", "member"]
    in_markets = sa.select(*same).where(_row.as_of_date.between(first, last), _row.slug.is_(None))
    suspects = rows.join(frames.read(connection, in_markets), same.keys(), "semi")
    rows = pl.concat([rows.filter(pl.col("member").is_null()), suspects])
    rows = rows.sort("severity", "slug", descending=[True, False], nulls_last=True)
    is_first = pl.struct("as_of_date", "kind", "subject").is_first_distinct()
    return rows.filter(pl.col("member").is_null() | is_first).drop("member")


def read_suspect_prices(
    connection: sa.Connection, asset: str, first: date, last: date
) -> pl.DataFrame:
    """Read the price warnings that a market asset stored for these days, each with its `market`."""
    columns = _row["kind", "subject", "message", "member", "since", "price_before"]
    query = sa.select(_row.unit.label("market"), _row.as_of_date.label("day"), *columns)
    return frames.read(
        connection, query.where(_row.asset == asset, _row.as_of_date.between(first, last))
    )


def read_last_pauses(
    connection: sa.Connection, asset: str, keys: Sequence[str], before: date
) -> pl.DataFrame:
    """Read the day of each index's last `paused` warning before a day, as `slug` and `paused_on`.

    Only those that this asset stored for the groups with these `keys` count.
    """
    query = sa.select(_row.subject.label("slug"), sa.func.max(_row.as_of_date).label("paused_on"))
    query = query.where(_is_about(asset, keys), _row.kind == "paused", _row.as_of_date < before)
    return frames.read(connection, query.group_by(_row.subject))


def _is_about(asset: str, keys: Sequence[str]) -> sa.ColumnElement[bool]:
    """Build the SQL test for an asset's warnings about these markets or groups."""
    return (_row.asset == asset) & _row.unit.in_(keys)
