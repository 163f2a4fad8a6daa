"""From fair values, populations and sales to the market that the engine reads."""

from datetime import date

import polars as pl

from tcg_indices.domain.market_frames import ATOM_DAYS, PRICES, AtomDays, Prices, Snapshots
from tcg_indices.domain.rules import Basket, CardRules
from tcg_indices.engine.carry import carried, standing
from tcg_indices.markets.cards.weights import COPIES


def atom_days(
    prices: Prices,
    snapshots: Snapshots,
    sold: pl.DataFrame,
    carry_days: int,
    first: date,
    last: date,
) -> AtomDays:
    """Return a row per atom and day with a fair value, from `first` to `last`.

    `prices` also have those before `first` that may be carried. `sold` is from `sales_so_far`.
    """
    rows = carried(prices.select(PRICES.names()), carry_days, first, last)
    # An atom's first snapshot reaches back.
    day = pl.col("day")
    reaching = pl.when(day > day.min().over("member")).then(day).otherwise(date.min)
    return rows.with_columns(
        standing(snapshots.with_columns(reaching), "population", rows),
        standing(sold, "sales", rows),
    ).select(ATOM_DAYS.names())


def sales_so_far(sales: pl.DataFrame, first: date) -> pl.DataFrame:
    """Count each `member`'s `sales` up to `first`, and up to each later `day` on which it sold."""
    daily = sales.group_by("member", pl.col("day").clip(first)).len().sort("day")
    return daily.select(
        "day", "member", sales=pl.col("len").cum_sum().over("member").cast(pl.Int64)
    )


def market_for(rules: CardRules, weighting: str, rows: AtomDays) -> pl.DataFrame:
    """The engine's market, in which `population` holds the copies."""
    copies, confidence = COPIES[weighting], pl.col("confidence_score")
    begun = pl.col("day") >= rules.start if isinstance(rules, Basket) else True
    return rows.filter(pl.col("age") <= rules.carry_days, begun).select(
        "set_id",
        "day",
        "member",
        copies.alias("population"),
        confidence,
        price="fair_value",
        units=pl.when(copies > 0).then(copies * (confidence / 100).sqrt()),
    )
