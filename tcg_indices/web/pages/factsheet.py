"""An index at a glance: its last close, returns, risk and rules."""

import json

import polars as pl

from tcg_indices.queries import indices
from tcg_indices.queries.reader import Reader, Row
from tcg_indices.queries.returns import largest_drawdown, returns, volatility


def standing(reader: Reader, index: Row) -> Row:
    """What heads every page of an index."""
    day = index["last_published_on"]
    close = indices.close(reader, index["id"], day) if day else None
    return {
        "close": close,
        "indicative": indices.indicative(reader, close) if close else None,
        "rules": json.loads(index["rules"] or "null"),
    }


def performance(reader: Reader, index: Row) -> Row:
    values = indices.series(reader, index["id"])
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
