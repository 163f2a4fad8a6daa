"""Coin Metrics' community data: a file for each token, named by its symbol."""

import polars as pl

from tcg_indices.ingest.layouts.known.layout import Layout

LAYOUT = Layout(
    name="Coin Metrics' history",
    signs=["time", "CapMrktCurUSD|CapMrktEstUSD|ReferenceRateUSD"],
    tables=["quotes"],
    columns={
        "as_of_date": "time",
        "symbol": "asset",
        "price": "PriceUSD",
        # The rate is that of the day's start, and the market cap that of its end.
        "opening_price": "ReferenceRateUSD",
        "market_cap": "CapMrktCurUSD|CapMrktEstUSD",
        "_other_market_cap": "CapMrktEstUSD",
        "volume": "volume_reported_spot_usd_1d",
    },
    constants={"currency": "USD"},
    computed={"market_cap": pl.coalesce("market_cap", "_other_market_cap")},
)
