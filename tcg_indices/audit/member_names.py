"""Members as people know them."""

import polars as pl
import sqlalchemy as sa

from tcg_indices.audit.stored_history import History
from tcg_indices.domain import atoms
from tcg_indices.queries.exports import Export
from tcg_indices.storage.sql import frames, tables

KEY = ["printing_id", "grader", "grade", "symbol"]


def name_members(history: History, rows: pl.DataFrame) -> pl.DataFrame:
    """Replace each `member` id with `printing_id`, `grader`, `grade`, `symbol` and a `name`.

    The names are read from the database. In a basket, a card's name includes its set.
    """
    member = pl.col("member")
    ids = [member.alias("token_id")] if history.of_tokens else atoms.unpack_ids(member)
    keyed = Export(history.connection).named(rows.with_columns(ids))
    wanted = tables.printings.c.id.in_(keyed["printing_id"].drop_nulls().unique().to_list())
    columns = tables.printings.c["id", "card_name", "card_number", "variant"]
    query = (
        sa.select(*columns, tables.sets.c.name.label("set_name")).join(tables.sets).where(wanted)
    )
    cards = frames.read(history.connection, query).rename({"id": "printing_id"})
    card = atoms.display_name()
    if history.index["scope_type"] == "basket":
        card = pl.format("{}, {}", card, "set_name")
    name = pl.coalesce("symbol", card)
    return keyed.join(cards, "printing_id", "left", maintain_order="left").select(
        *KEY, name.alias("name"), *rows.drop("member").columns
    )
