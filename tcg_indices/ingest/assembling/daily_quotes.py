"""Chooses among a token's quotes: one for each day, or the latest."""

from typing import Annotated

import polars as pl

from tcg_indices.domain.schemas import QUOTES, TOKEN_IDS, Quotes, Schema, TokenIds
from tcg_indices.ingest.plan import TOKEN_ID_COLUMNS

KEY = ["as_of_date", "symbol", "quoted_at"]
LATEST_QUOTES = Schema({column: QUOTES[column] for column in ("symbol", "price", "quoted_at")})
LatestQuotes = Annotated[pl.DataFrame, LATEST_QUOTES]


def choose_daily(quotes: Quotes) -> Quotes:
    """Keep for each day and token the row with a plain date, else the one nearest to noon UTC."""
    noon = pl.col("as_of_date").cast(pl.Datetime("us")) + pl.duration(hours=12)
    unpriced = pl.col("price").is_null() & pl.col("quoted_at").is_not_null()
    return (
        quotes.sort(
            "as_of_date", "symbol", unpriced, (pl.col("quoted_at") - noon).abs(), "quoted_at"
        )
        .unique(["as_of_date", "symbol"], keep="first", maintain_order=True)
        .select(QUOTES.names())
    )


def choose_latest(quotes: Quotes) -> LatestQuotes:
    """Keep each token's latest quote among those that have both a price and a time."""
    timed = quotes.select(LATEST_QUOTES.names()).drop_nulls()
    return timed.sort("symbol", "quoted_at").unique("symbol", keep="last", maintain_order=True)


def list_ids(quotes: pl.DataFrame) -> TokenIds:
    """Return a row for each external id, such as `cmc_id`, that a priced quote gives its symbol."""
    priced = quotes.drop_nulls("price")
    return pl.concat(
        priced.drop_nulls(f"_{column}")
        .with_columns(column=pl.lit(column), id=f"_{column}", is_certain=column != "id")
        .select(TOKEN_IDS.names())
        for column in TOKEN_ID_COLUMNS
    )
