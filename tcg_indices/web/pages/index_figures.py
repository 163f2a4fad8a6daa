"""The figures of an index that its pages and the API share: last close, returns, risk and rules."""

import json

import polars as pl

from tcg_indices.queries.indices import index_details
from tcg_indices.queries.indices.index_members import explain_pause
from tcg_indices.queries.indices.returns import (
    measure_largest_drawdown,
    measure_volatility,
    read_returns,
)
from tcg_indices.queries.reader import Reader, Row, holds_cards


def read_quote(reader: Reader, index: Row) -> Row:
    """Return an index's last `close`, and whether it is provisional, under review or paused.

    `held_from` is the first day held for review, and `paused` the reason. Each may be None.
    """
    day, final_through = index["last_published_on"], index["final_through"]
    return {
        "close": index_details.find_close(reader, index["id"], day) if day else None,
        "is_provisional": bool(day) and (final_through is None or final_through < day),
        "held_from": index_details.find_first_held_day(reader, index),
        "paused": explain_pause(reader, index),
    }


def read_heading(reader: Reader, index: Row) -> Row:
    """Return what every page of an index shows at its top: last close, status, set and rules."""
    quote = read_quote(reader, index)
    return quote | {
        "index": index,
        "here": f"/indices/{index['slug']}",
        "of_cards": holds_cards(index),
        "currency": reader.currency_of(index),
        "set": index_details.find_set(reader, index),
        "indicative": quote["close"] and index_details.find_indicative(reader, quote["close"]),
        "rules": json.loads(index["rules"] or "null"),
    }


def measure_performance(reader: Reader, index: Row, levels: pl.DataFrame) -> Row:
    """Return an index's returns and risk, and its highest and lowest levels."""
    extremes = levels.sort("as_of_date", descending=True).select(
        pl.struct("as_of_date", "value")
        .sort_by("value", descending=is_high, maintain_order=True)
        .first()
        .alias(name)
        for name, is_high in {"high": True, "low": False}.items()
    )
    returns = read_returns(reader.connection, [index["id"]], reader.horizon)
    return {
        "returns": returns,
        "volatility": measure_volatility(levels),
        "largest_drawdown": measure_largest_drawdown(levels),
        "published_days": levels.height,
        **extremes.row(0, named=True),
    }
