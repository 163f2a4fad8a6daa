"""Invented tokens in three sectors, a stablecoin and two benchmark coins."""

import numpy as np
import polars as pl

from tcg_indices.demo.chance import Days, draw_walks, seed_generator

_NAMES = {
    "benchmark": "Oldcoin Gasleaf",
    "stablecoin": "Evenbuck",
    "platform": "Zephrum Korvane Halcyx Brimlet Tessary Ondrel Quorvia Nimbrel Yarrix",
    "finance": "Lendrix Swaplet Vaultry Poolome Yieldra Margyn Bondrel Escrio",
    "gaming": "Questrel Lootara Pixmere Guildry Arcadyx Respawl Dicewyn",
}


def list_tokens() -> pl.DataFrame:
    """Return the symbol, name and tag of each of the demo's tokens."""
    rows = [
        (name[:5].upper(), name, tag) for tag, names in _NAMES.items() for name in names.split()
    ]
    return pl.DataFrame(rows, schema=["symbol", "name", "tags"], orient="row")


def simulate_quotes(days: Days) -> pl.DataFrame:
    """Return a random-walk price, market cap and volume for each demo token and day."""
    tokens = list_tokens()
    count, tag = tokens.height, tokens["tags"].to_numpy()
    sector = tokens["tags"].rank("dense").to_numpy() - 1
    rank = tokens.select(pl.int_range(1, pl.len() + 1).over("tags")).to_series().to_numpy()
    is_benchmark, is_stable = tag == "benchmark", tag == "stablecoin"

    moves = (
        draw_walks("token market", days, 1, 0.022)
        + draw_walks("sectors", days, len(_NAMES), 0.012)[:, sector]
        + draw_walks("tokens", days, count, 0.022)
    ) * np.select([is_benchmark, is_stable], [0.6, 0.001], 1)
    usual_price = np.select(
        [is_benchmark, is_stable],
        [40_000 / rank**4, 1],
        seed_generator("prices").lognormal(1, 1.5, count),
    )
    usual_cap = np.select([is_benchmark, tag == "platform"], [8e11, 4e10], 9e9) / rank**1.5
    market_cap = usual_cap * np.exp(moves + draw_walks("supply", days, count, 0.001))
    turnover = 0.04 * np.exp(draw_walks("turnover", days, count, 0.05))
    return pl.DataFrame(
        {
            "as_of_date": np.repeat(days, count),
            "symbol": np.tile(tokens["symbol"].to_list(), len(days)),
            "price": (usual_price * np.exp(moves)).round(6).ravel(),
            "market_cap": market_cap.astype(np.int64).ravel(),
            "volume": (market_cap * turnover).astype(np.int64).ravel(),
        }
    )
