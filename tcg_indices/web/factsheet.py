"""An index at a glance: its last close, returns, risk and rules."""

import json

import polars as pl
import sqlalchemy as sa

from tcg_indices.queries import pages
from tcg_indices.queries.pages import Row
from tcg_indices.queries.returns import largest_drawdown, returns, volatility


def standing(connection: sa.Connection, index: Row) -> Row:
    """What heads every page of an index."""
    day = index["last_published_on"]
    close = pages.close(connection, index["id"], day) if day else None
    return {
        "close": close,
        "indicative": pages.indicative(connection, close) if close else None,
        "rules": json.loads(index["rules"] or "null"),
    }


def performance(connection: sa.Connection, index: Row) -> Row:
    values = pages.series(connection, index["id"])
    extremes = values.sort("as_of_date", descending=True).select(
        pl.struct("as_of_date", "value")
        .sort_by("value", descending=high, maintain_order=True)
        .first()
        .alias(name)
        for name, high in {"high": True, "low": False}.items()
    )
    return {
        "returns": returns(values),
        "volatility": volatility(values),
        "largest_drawdown": largest_drawdown(values),
        "published_days": values.height,
        **extremes.row(0, named=True),
    }
