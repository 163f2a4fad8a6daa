"""An index's members as people know them."""

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.atoms import graded_name
from tcg_indices.queries.reader import Reader, Row, holds_cards
from tcg_indices.storage import tables


def labelled(reader: Reader, members: pl.DataFrame) -> pl.DataFrame:
    """Adds `name`, `detail` and `graded` to rows that have the exports' key columns."""
    printing, token = tables.printings.c, tables.tokens.c
    cards = sa.select(printing.id.label("printing_id"), *printing["card_name", "card_number"])
    cards = cards.add_columns(printing.variant).where(
        printing.id.in_(members["printing_id"].drop_nulls().unique().to_list())
    )
    tokens = sa.select(token.symbol, token.name.label("token_name")).where(
        token.symbol.in_(members["symbol"].drop_nulls().unique().to_list())
    )
    detail = ["#" + pl.col("card_number"), pl.col("variant").replace("", None), "token_name"]
    return (
        members.join(reader.frame(cards), "printing_id", "left", maintain_order="left")
        .join(reader.frame(tokens), "symbol", "left", maintain_order="left")
        .with_columns(
            name=pl.coalesce("card_name", "symbol"),
            detail=pl.concat_str(detail, separator=" · ", ignore_nulls=True),
            graded=graded_name(),
        )
    )


def skipped(reader: Reader, index: Row) -> int:
    """How many members were not eligible at the last close."""
    table = tables.index_constituents if holds_cards(index) else tables.token_constituents
    since = table.c.ineligible_since <= index["last_published_on"]
    query = sa.select(sa.func.count()).where(table.c.index_id == index["id"], since)
    return reader.connection.execute(query).scalar_one()
