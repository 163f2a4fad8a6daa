"""From quotes to the market that the engine reads, and the choice of members and shares.

The engine sees each token in its original unit, so a redenomination cannot move a level: `split`
says how many of today's tokens one original token has become.
"""

from collections.abc import Sequence
from datetime import date
from functools import partial
from typing import Annotated

import polars as pl

from tcg_indices.domain.group_rules import TokenIndex
from tcg_indices.domain.schemas import Quotes, Schema, Tokens
from tcg_indices.domain.settings import Redenomination, Settings
from tcg_indices.engine.capping import with_capped_weights
from tcg_indices.engine.carry import carry_prices
from tcg_indices.engine.market import Market
from tcg_indices.engine.membership import MARK
from tcg_indices.engine.rules import Candidates, Rules
from tcg_indices.markets.tokens.token_indices import get_token_indices

BASE_LEVEL = 1000.0
NOTIONAL = 1_000_000.0

#: `price` is of one original token, and `age` counts the days for which the quote was carried.
DAILY_QUOTES = Schema(
    {
        "day": pl.Date(),
        "member": pl.Int64(),
        "symbol": pl.String(),
        **dict.fromkeys(["price", "quoted_price", "split"], pl.Float64()),
        **dict.fromkeys(["market_cap", "volume", "float_factor"], pl.Float64()),
        "age": pl.Int32(),
    }
)
DailyQuotes = Annotated[pl.DataFrame, DAILY_QUOTES]


def find_longest_carry(settings: Settings) -> int:
    """Return the most days for which any token index carries a price."""
    return max(index.carry_days for index in get_token_indices(settings).values())


def compute_daily_quotes(
    quotes: Quotes, tokens: Tokens, settings: Settings, first: date, last: date
) -> DailyQuotes:
    """Return each token's quote for each day in the range, adjusted for redenominations.

    Gaps are filled with the last quote, for as many days as any token index allows.
    """
    split = compute_split(pl.col("day"), settings.redenominations)
    prices = (
        quotes.join(tokens.select("symbol", member="token_id"), on="symbol")
        .rename({"as_of_date": "day", "price": "quoted_price"})
        .with_columns(pl.col("float_factor").fill_null(1.0), price=pl.col("quoted_price") * split)
        .drop("quoted_at")
        .sort("day")
    )
    rows = carry_prices(prices, find_longest_carry(settings), first, last)
    return rows.with_columns(split=split).sort("day", "member")


def compute_split(day: pl.Expr, redenominations: Sequence[Redenomination]) -> pl.Expr:
    """Work out how many tokens one original token of `symbol` has become by `day`.

    That is the product of the ratios of its redenominations so far, or 1 with none.
    """
    split = pl.lit(1.0)
    for change in redenominations:
        applies = (pl.col("symbol") == change.symbol) & (day >= change.on)
        split = split * pl.when(applies).then(change.ratio).otherwise(1.0)
    return split


def build_market(index: TokenIndex, quotes: DailyQuotes) -> Market:
    """Turn daily quotes into an index's market, less stale quotes and days before `start`.

    A token `qualifies` with a market cap and enough volume, and is `admissible` if also listed.
    """
    day = pl.col("day")
    qualifies = (pl.col("market_cap") * pl.col("float_factor") > 0) & (
        pl.col("volume").fill_null(0) >= index.min_volume
    )
    return (
        quotes.filter(pl.col("age") <= index.carry_days, day >= index.start)
        .with_columns(units=1.0, qualifies=qualifies.fill_null(False))
        .with_columns(admissible=pl.col("qualifies") & is_listed(index, day))
        .drop("quoted_price", "age", "volume")
    )


def build_rules(index: TokenIndex) -> Rules:
    """Turn a token index's settings into the rules that the engine takes."""
    changes = tuple(change.on for change in index.changes)
    return Rules(
        partial(_choose_members, index),
        index.cadence,
        BASE_LEVEL,
        index.min_constituents,
        extra_rebalances=changes,
        # Shares are published in today's tokens, so a redenomination changes them.
        published_units=pl.col("units") * pl.col("split"),
    )


def is_listed(index: TokenIndex, day: pl.Expr) -> pl.Expr:
    """Test whether `symbol` is on the index's list on `day`. With no list, every token is.

    A dated change to the list counts from the day after its date.
    """
    symbol = pl.col("symbol")
    listed = symbol.is_in(index.members) if index.members else pl.lit(True)
    for change in sorted(index.changes, key=lambda change: change.on):
        changed = (listed & ~symbol.is_in(change.remove)) | symbol.is_in(change.add)
        listed = pl.when(day > change.on).then(changed).otherwise(listed)
    return listed


def _choose_members(index: TokenIndex, tokens: Candidates, shortlist: pl.DataFrame) -> pl.DataFrame:
    """Choose a token index's members anew at each inception or rebalance, as `held`.

    Each one's `factor` is the number of tokens that its capped weight of $1,000,000 buys.
    """
    chosen = tokens.filter("active", "qualifies", is_listed(index, pl.col("since")))
    if index.top:
        ranked = chosen.sort("market_cap", "symbol", descending=[True, False])
        chosen = ranked.filter(pl.int_range(pl.len()).over(MARK) < index.top)
    size = 1.0 if index.weighting == "equal" else pl.col("market_cap") * pl.col("float_factor")
    shares = with_capped_weights(chosen.with_columns(size=size), index.cap, MARK).select(
        *MARK,
        "member",
        "too_few_for_cap",
        factor=NOTIONAL * pl.col("capped_weight") / pl.col("price"),
    )
    return tokens.join(shares, on=[*MARK, "member"], how="left").with_columns(
        held=pl.col("factor").is_not_null()
    )
