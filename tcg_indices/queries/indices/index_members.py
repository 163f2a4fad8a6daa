"""An index's members, with their weights and with the names that people know them by."""

import json
from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain import atoms
from tcg_indices.domain.calendar import day_number
from tcg_indices.domain.names import labels
from tcg_indices.domain.schemas import ATOM
from tcg_indices.queries.caching import cache_until_changed
from tcg_indices.queries.cards.card_details import read_printings
from tcg_indices.queries.reader import Reader, Row, holds_cards
from tcg_indices.storage.sql import tables
from tcg_indices.storage.sql.contributions import block_of

#: More members than this take too long to read again for every page of them.
_MANY = 10_000
_NUMBER = "#" + pl.col("card_number").replace("", None)
_WRITTEN = [pl.col("card_name"), _NUMBER, pl.col("variant").replace("", None), pl.col("set_name")]
_CARD_NAMES = {
    "name": labels.card_label(),
    "detail": _NUMBER,
    "set_label": labels.set_label(),
    "spelling": pl.concat_str(_WRITTEN, separator=" · ", ignore_nulls=True),
}
_GRADE_NAME = atoms.graded_name()


def rank_members(reader: Reader, slug: str, close: Row) -> pl.DataFrame:
    """Return an index's members on the day of `close`, heaviest first, with a `rank` from 1.

    The other columns are those of the `contributions` export. A very large index's are cached.
    """
    read = _read_ranked_cached if close["constituent_count"] > _MANY else _read_ranked
    return read(reader, slug, close["as_of_date"])


def _read_ranked(reader: Reader, slug: str, day: date) -> pl.DataFrame:
    """Read an index's members on a day, heaviest first, with their ranks from 1."""
    rows = reader.export(slug, day, day).whole("contributions")
    return rows.sort("weight", descending=True, maintain_order=True).with_row_index("rank", 1)


_read_ranked_cached = cache_until_changed(_read_ranked)


def with_card_names(cards: pl.DataFrame) -> pl.DataFrame:
    """Add the labels by which lists show printings: `name`, `detail` (the number) and `set_label`.

    `graded` is the grade's name, or null without a grade. `spelling` is the source's own name.
    """
    return cards.with_columns(**_CARD_NAMES, graded=_GRADE_NAME if "grade" in cards else None)


def with_member_names(reader: Reader, members: pl.DataFrame) -> pl.DataFrame:
    """Look up the names of members, and add `name`, `detail`, `set_label`, `graded` and `spelling`.

    A card is found by its `printing_id`. A token's `name` is its symbol, and `detail` its full
    name.
    """
    members = members if "symbol" in members else members.with_columns(symbol=None)
    cards = read_printings(reader, members["printing_id"].drop_nulls().unique())
    cards = cards.select("printing_id", "card_name", "card_number", "variant", "set_name")
    labelled = with_card_names(members.join(cards, "printing_id", "left", maintain_order="left"))
    if not (symbols := members["symbol"].drop_nulls().unique().to_list()):
        return labelled
    token = tables.tokens.c
    query = sa.select(token.symbol, token.name.label("token_name")).where(token.symbol.in_(symbols))
    return labelled.join(reader.frame(query), "symbol", "left", maintain_order="left").with_columns(
        name=pl.coalesce("symbol", "name"), detail=pl.coalesce("token_name", "detail")
    )


def with_value_dates(reader: Reader, index: Row, day: date, members: pl.DataFrame) -> pl.DataFrame:
    """Set each member's `as_of_date` to the day that its price on `day` really dates from.

    That is earlier where an old price was carried forward. Rows of an index that carries no prices,
    or of tokens, are returned unchanged.
    """
    if not (holds_cards(index) and json.loads(index["rules"] or "{}").get("carry_days")):
        return members
    graders = reader.inputs.manifest.graders
    stored, index_editions = tables.atom_days, tables.index_editions
    editions = sa.select(index_editions.c.edition).where(
        index_editions.c.index_id == index["id"],
        index_editions.c.block == block_of(day),
        index_editions.c.first_day <= day,
        index_editions.c.last_day >= day,
    )
    ids = members.select(atoms.member(graders)).to_series().to_list()
    query = sa.select(stored.c.member, stored.c.age).where(
        stored.c.edition.in_(editions), stored.c.day == day_number(day), stored.c.member.in_(ids)
    )
    ages = reader.frame(query).select(*atoms.from_member(graders), "age")
    return members.join(ages, ATOM, "left", maintain_order="left").with_columns(
        as_of_date=pl.lit(day) - pl.duration(days=pl.col("age").fill_null(0))
    )


def count_skipped(reader: Reader, index: Row) -> int:
    """Count an index's members that were ineligible, and so had no weight, at its last close."""
    since = _constituents_table(index).c.ineligible_since
    return _count_members(reader, index, since <= index["last_published_on"])


def explain_pause(reader: Reader, index: Row) -> str | None:
    """Say in a sentence why an index is paused, or return None if it is not."""
    if not reader.is_paused(index):
        return None
    needed = json.loads(index["rules"] or "{}").get("min_constituents", 0)
    since = _constituents_table(index).c.ineligible_since
    eligible = _count_members(reader, index, since.is_(None))
    if eligible >= needed:
        return "No newer prices have reached it."
    what = "a price and copies to count" if holds_cards(index) else "a price"
    return f"It needs {needed:,} members with {what}, and has {eligible:,}."


def _constituents_table(index: Row) -> sa.Table:
    """Return the SQL table that holds this index's members: that of cards or of tokens."""
    return tables.index_constituents if holds_cards(index) else tables.token_constituents


def _count_members(reader: Reader, index: Row, which: sa.ColumnElement[bool]) -> int:
    """Count the index's stored member rows that meet a SQL condition."""
    table = _constituents_table(index)
    query = sa.select(sa.func.count()).where(table.c.index_id == index["id"], which)
    return reader.connection.execute(query).scalar_one()
