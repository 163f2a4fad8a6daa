"""An index's members as people know them."""

import json

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.atoms import graded_name
from tcg_indices.queries.cards import printings
from tcg_indices.queries.reader import Reader, Row, holds_cards
from tcg_indices.storage.sql import tables


def labelled(reader: Reader, members: pl.DataFrame) -> pl.DataFrame:
    """Adds `name`, `detail`, `set_name` and `graded` to rows that have the exports' key columns."""
    token, ids = tables.tokens.c, members["printing_id"].drop_nulls().unique()
    cards = printings(reader, ids).select(
        "printing_id", "card_name", "card_number", "variant", "set_name"
    )
    tokens = sa.select(token.symbol, token.name.label("token_name")).where(
        token.symbol.in_(members["symbol"].drop_nulls().unique().to_list())
    )
    detail = [
        "#" + pl.col("card_number").replace("", None),
        pl.col("variant").replace("", None),
        "token_name",
    ]
    return (
        members.join(cards, "printing_id", "left", maintain_order="left")
        .join(reader.frame(tokens), "symbol", "left", maintain_order="left")
        .with_columns(
            name=pl.coalesce("card_name", "symbol"),
            detail=pl.concat_str(detail, separator=" · ", ignore_nulls=True),
            graded=graded_name(),
        )
    )


def skipped(reader: Reader, index: Row) -> int:
    """How many members were not eligible at the last close."""
    since = _table(index).c.ineligible_since
    return _count(reader, index, since <= index["last_published_on"])


def why_paused(reader: Reader, index: Row) -> str | None:
    """A sentence, or None if the index is not paused."""
    if not reader.is_paused(index):
        return None
    needed = json.loads(index["rules"] or "{}").get("min_constituents", 0)
    since = _table(index).c.ineligible_since
    eligible = _count(reader, index, since.is_(None))
    if eligible >= needed:
        return "No newer prices have reached it."
    what = "a price and copies to count" if holds_cards(index) else "a price"
    return f"It needs {needed:,} members with {what}, and has {eligible:,}."


def _table(index: Row) -> sa.Table:
    return tables.index_constituents if holds_cards(index) else tables.token_constituents


def _count(reader: Reader, index: Row, which: sa.ColumnElement[bool]) -> int:
    query = sa.select(sa.func.count()).where(_table(index).c.index_id == index["id"], which)
    return reader.connection.execute(query).scalar_one()
