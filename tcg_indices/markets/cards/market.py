"""From fair values, populations and sales to the market that the engine reads."""

from datetime import date

import polars as pl

from tcg_indices.domain.market_frames import PRICES, AtomDays, Prices, Snapshots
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
    """A row per atom and day with a fair value. `prices` start `carry_days` before `first`.

    `sold` has the `day` and `member` of every sale, in order of days.
    """
    rows = carried(prices.select(PRICES.names()), carry_days, first, last)
    # An atom's first snapshot reaches back.
    day = pl.col("day")
    reaching = pl.when(day > day.min().over("member")).then(day).otherwise(date.min)
    so_far = sold.select("day", "member", sales=pl.int_range(1, pl.len() + 1).over("member"))
    return rows.with_columns(
        standing(snapshots.with_columns(reaching), "population", rows),
        standing(so_far, "sales", rows),
    )


def market_for(rules: CardRules, weighting: str, rows: AtomDays) -> pl.DataFrame:
    """The engine's market, in which `population` holds the copies."""
    copies, confidence = COPIES[weighting], pl.col("confidence_score")
    begun = pl.col("day") >= rules.start if isinstance(rules, Basket) else True
    return rows.filter(pl.col("age") <= rules.carry_days, begun).select(
        "day",
        "member",
        copies.alias("population"),
        confidence,
        price="fair_value",
        units=pl.when(copies > 0).then(copies * (confidence / 100).sqrt()),
    )
