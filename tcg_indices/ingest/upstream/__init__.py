"""Reads the sources that are not files: a database, and CoinMarketCap."""
