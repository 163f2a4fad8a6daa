"""The clean input tables, as sources give them and the home stores them.

A null in a table's value column (`fair_value`, `price`, `population`) withdraws the stored row.
A signature shows a frame's columns through an alias, such as `Sales`.
"""

from typing import Annotated

import polars as pl

ATOM = ["printing_id", "grader", "grade"]
LARGEST_ID = 10**13

_ATOM = {"printing_id": pl.Int64(), "grader": pl.String(), "grade": pl.Float64()}


class Schema(pl.Schema):
    """A Polars schema that is hashable, so that it can be used in a type annotation."""

    def __hash__(self) -> int:  # type: ignore[override]
        """Hash the column names, in their order."""
        return hash(tuple(self))


#: What a source may say of a printing beyond its name. Each is null where it was not given.
DETAILS = dict.fromkeys(["game", "set_code", "rarity", "language", "image_url"], pl.String())
PRINTINGS = Schema(
    {
        "printing_id": pl.Int64(),
        "set_id": pl.Int64(),
        "set_name": pl.String(),
        "card_number": pl.String(),
        "card_name": pl.String(),
        "variant": pl.String(),  # "" where blank
        "is_first_edition": pl.Boolean(),
        "is_shadowless": pl.Boolean(),
        "is_unlimited": pl.Boolean(),
        "set_slug": pl.String(),  # null where not given
        "release_date": pl.Date(),
        "source_printing_id": pl.String(),  # a text id, such as base1-4; else null
        **DETAILS,
    }
)
#: A card's name as a source writes it. A part is null where the source has no column for it.
WRITTEN = {
    "set_id": pl.Int64(),
    **dict.fromkeys(["set_name", "card_number", "card_name", "variant"], pl.String()),
    **dict.fromkeys(["subject", "finish", "year", "language", "file_title"], pl.String()),
    **dict.fromkeys(["traits", "trait_columns"], pl.String()),
}
#: Separates the values in `traits`, whose headings are in `trait_columns`.
BETWEEN_TRAITS = "\x1f"
#: The names in a source, as reading hands them over to be identified.
WRITTEN_NAMES = Schema(
    {
        "table": pl.String(),
        "layout": pl.String(),  # "" unless a known program wrote it
        "place": pl.String(),  # of its first row, such as "sales.csv, row 4"
        "rows": pl.UInt32(),  # 0 where all its rows are left out
        **WRITTEN,
        **DETAILS,
        "release_date": pl.Date(),
    }
)
#: Each name that a derived printing has had in a table, and the rows of the aliases table.
CARD_NAMES = Schema(
    {
        "table": pl.String(),
        "layout": pl.String(),  # "" unless a known program wrote it
        **WRITTEN,
        "printing_id": pl.Int64(),
        **{f"same_as_{part}": pl.String() for part in list(WRITTEN)[1:5]},
    }
)
#: The id that a column of the quotes gave each symbol. `is_certain` once it is no row number.
TOKEN_IDS = Schema(
    {
        **dict.fromkeys(["column", "symbol", "id"], pl.String()),
        "as_of_date": pl.Date(),
        "is_certain": pl.Boolean(),
    }
)
FAIR_VALUE = Schema(
    {"as_of_date": pl.Date(), **_ATOM, "fair_value": pl.Float64(), "confidence_score": pl.Float64()}
)
SALES = Schema(
    {
        "sold_on": pl.Date(),
        **_ATOM,
        "price": pl.Float64(),
        "sale_id": pl.String(),
        "venue": pl.String(),
        "sale_type": pl.String(),
    }
)
#: What each converted `price` of a day was as delivered: the `original`, in its `currency`.
ORIGINALS = Schema(
    {"day": pl.Date(), "price": pl.Float64(), "original": pl.Float64(), "currency": pl.String()}
)
POPULATION = Schema({"as_of_date": pl.Date(), **_ATOM, "population": pl.Int64()})
TOKENS = Schema(
    {"symbol": pl.String(), "name": pl.String(), "cmc_id": pl.Int64(), "tags": pl.List(pl.String())}
)
QUOTES = Schema(
    {
        "as_of_date": pl.Date(),
        "symbol": pl.String(),
        "price": pl.Float64(),
        "market_cap": pl.Float64(),
        "volume": pl.Float64(),
        "float_factor": pl.Float64(),
        "quoted_at": pl.Datetime("us"),  # UTC; null for a plain date or a daily candle
    }
)
#: What a home holds of each atom: its number of rows in each table, and its earliest price ever.
CENSUS = Schema(
    {
        **_ATOM,
        **dict.fromkeys(["fair_value", "sales", "population"], pl.Int64()),
        "first_priced": pl.Date(),
    }
)

Census = Annotated[pl.DataFrame, CENSUS]
Printings = Annotated[pl.DataFrame, PRINTINGS]
WrittenNames = Annotated[pl.DataFrame, WRITTEN_NAMES]
CardNames = Annotated[pl.DataFrame, CARD_NAMES]
TokenIds = Annotated[pl.DataFrame, TOKEN_IDS]
FairValues = Annotated[pl.DataFrame, FAIR_VALUE]
Sales = Annotated[pl.DataFrame, SALES]
Originals = Annotated[pl.DataFrame, ORIGINALS]
Tokens = Annotated[pl.DataFrame, TOKENS]
Quotes = Annotated[pl.DataFrame, QUOTES]
