"""Quotes from CoinMarketCap for a home's tokens, as rows to deliver."""

from datetime import UTC, date, datetime

import polars as pl

from tcg_indices.domain.settings import Settings
from tcg_indices.ingest.source import Source, Table
from tcg_indices.ingest.upstream.coinmarketcap import CoinMarketCap
from tcg_indices.markets.tokens.indices import definitions
from tcg_indices.storage.inputs import Inputs


def fetched(inputs: Inputs, settings: Settings, span: tuple[date, date] | None = None) -> Source:
    """The latest quotes, or those of a span of days. A symbol's id is looked up only once."""
    client = CoinMarketCap.from_environment()
    listed = {symbol for index in definitions(settings).values() for symbol in index.ever_listed}
    ids = dict(inputs.tokens.select("symbol", "cmc_id").drop_nulls().iter_rows())
    unknown = {*listed, *settings.benchmarks, *inputs.tokens["symbol"]} - set(ids)
    tokens, notes = client.resolve(sorted(unknown))
    ids |= dict(tokens.select("symbol", "cmc_id").iter_rows())
    quotes, more = client.history(ids, *span) if span else client.latest(ids, datetime.now(UTC))
    named = inputs.tokens.drop_nulls("name")["symbol"].implode()
    return Source(
        tokens=tokens.with_columns(name=pl.when(~pl.col("symbol").is_in(named)).then("name")),
        tables={"quotes": Table(quotes.height, lambda: iter([(0, quotes)]))},
        notes=notes + more,
    )
