"""The market's dearest cards, its most traded cards and its record sales."""

from datetime import date

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.groups import TOKENS
from tcg_indices.domain.schemas import ATOM
from tcg_indices.queries.caching import cache_until_changed
from tcg_indices.queries.cards.card_details import read_printings
from tcg_indices.queries.indices.index_members import with_card_names
from tcg_indices.queries.indices.returns import find_period_start
from tcg_indices.queries.reader import Reader, Row
from tcg_indices.steps.derived_tables import MARKET_CAP
from tcg_indices.storage.derived import Derived

#: How many cards a list has, and among how many of the largest rows they are sought.
_LENGTH, _CANDIDATES = 20, 500
_IS_PAID = pl.col("price") > 0


def read_day_values(reader: Reader, day: date) -> pl.DataFrame:
    """Return each card's stored fair value, confidence and population on a day, in every grade."""
    inputs, pieces = reader.inputs, [MARKET_CAP.schema.to_frame()]
    derived = Derived.read(reader.connection, inputs.files)
    for shard, _ in inputs.by_shard(_list_all_set_ids(reader)):
        pieces.append(derived.segments(MARKET_CAP, shard).read(day, day))
    return pl.concat(pieces)


@cache_until_changed
def find_dearest_cards(reader: Reader, day: date) -> list[Row]:
    """Return the 20 released printings with the highest fair values on a day, with their names.

    Each printing appears once, in its dearest grade.
    """
    values = read_day_values(reader, day).top_k(_CANDIDATES, by="fair_value")
    cards = values.select(
        *atoms.from_member(reader.inputs.manifest.graders),
        "fair_value",
        as_of_date=pl.lit(day) - pl.duration(days="age"),
        basis=None,
    )
    is_released = (pl.col("release_date") <= day).fill_null(True)
    return _name_the_largest(reader, cards, "fair_value", is_released)


@cache_until_changed
def find_most_traded_cards(reader: Reader, period: str) -> list[Row]:
    """Return the 20 printings with the most `sales` in one grade over a period, with names."""
    start = find_period_start(period, reader.horizon)
    first = start + DAY if start else date.min
    sold = reader.inputs.rows(
        "sales", _list_all_set_ids(reader), first, reader.horizon, _IS_PAID, columns=ATOM
    )
    return _name_the_largest(reader, sold.group_by(ATOM).len("sales"), "sales")


@cache_until_changed
def find_record_sales(reader: Reader) -> list[Row]:
    """Return the 20 dearest sales ever, at most one for each printing, with the cards' names."""
    columns = [*ATOM, "sold_on", "price"]
    sold = reader.inputs.rows(
        "sales", _list_all_set_ids(reader), date.min, reader.horizon, _IS_PAID, columns=columns
    )
    return _name_the_largest(reader, sold, "price")


def _list_all_set_ids(reader: Reader) -> pl.Series:
    """Return the id of every card set in the home."""
    return reader.inputs.markets.filter(pl.col("key") != TOKENS)["set_id"]


def _name_the_largest(
    reader: Reader, rows: pl.DataFrame, column: str, *where: pl.Expr
) -> list[Row]:
    """Return the 20 rows that are largest in a column, one for each printing, with their names.

    `where` filters the rows, and may use the printings' columns.
    """
    rows = rows.top_k(_CANDIDATES, by=[column, *ATOM])
    cards = rows.join(read_printings(reader, rows["printing_id"]), "printing_id").filter(
        True, *where
    )
    cards = cards.sort(column, *rows.drop(column).columns, descending=True)
    largest = cards.filter(pl.col("printing_id").is_first_distinct()).head(_LENGTH)
    return with_card_names(largest).to_dicts()
