"""The Parquet tables that the steps derive from the inputs."""

import polars as pl

from tcg_indices.domain.market_frames import ATOM_DAYS, SNAPSHOTS
from tcg_indices.engine import membership
from tcg_indices.engine.market import MARKET
from tcg_indices.markets.pricing.pricer import RANGED_PRICES
from tcg_indices.storage.files.inputs import DATED
from tcg_indices.storage.files.segments import DatedTable

_FIGURES = ("fair_value", "confidence_score", "width")

SALES = DATED["sales"]
POPULATION = DatedTable("population", SNAPSHOTS)
FAIR_VALUE = DatedTable("fair_value", RANGED_PRICES, in_thousandths=_FIGURES)
#: Each atom's latest fair value as of each month's end, however old. It spares reading the past.
LATEST_VALUES = DatedTable(
    "latest_values",
    pl.Schema({**RANGED_PRICES, "as_of": pl.Date()}),
    "as_of",
    in_thousandths=_FIGURES,
)
#: What a set's sales had taught its pricer by the close of a day.
PRICING_STATES = DatedTable(
    "pricing_states",
    pl.Schema(
        {"set_id": pl.Int64(), "day": pl.Date(), "origin": pl.String(), "state": pl.Binary()}
    ),
    rows_per_group=4,
)
MARKET_CAP = DatedTable("market_cap", ATOM_DAYS, in_thousandths=_FIGURES[:2])

_QUOTE = {
    "set_id": pl.Int64(),
    "symbol": pl.String(),
    **dict.fromkeys(["market_cap", "float_factor", "split"], pl.Float64()),
}
TOKEN_QUOTES = DatedTable(
    "token_quotes",
    pl.Schema(
        {
            **{name: MARKET[name] for name in ("day", "member", "price")},
            **_QUOTE,
            **dict.fromkeys(["quoted_price", "volume"], pl.Float64()),
            "age": pl.Int32(),
        }
    ),
)

MARKS = DatedTable("marks", membership.MARKS, "as_of", "index_id")
_HELD = {**membership.HOLDINGS, **MARKET}
_COPIES = {"set_id": pl.Int64(), "population": pl.Int64(), "confidence_score": pl.Float64()}
_CHOICE = dict.fromkeys(["qualifies", "admissible"], pl.Boolean())
HOLDINGS = DatedTable(
    "holdings",
    pl.Schema(_HELD | _COPIES),
    "as_of",
    "index_id",
    in_thousandths=("price", "confidence_score"),
)
TOKEN_HOLDINGS = DatedTable("holdings", pl.Schema(_HELD | _QUOTE | _CHOICE), "as_of", "index_id")
