"""Sources that are not files: a database, and CoinMarketCap."""
