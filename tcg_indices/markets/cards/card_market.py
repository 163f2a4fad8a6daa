"""From fair values, populations and sales to the market that the engine reads."""

from datetime import date

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.domain.group_rules import Basket, CardRules
from tcg_indices.domain.market_frames import ATOM_DAYS, PRICES, AtomDays, Prices, Snapshots
from tcg_indices.domain.schemas import Printings
from tcg_indices.engine.carry import carry_prices, look_up_latest
from tcg_indices.engine.market import Market
from tcg_indices.markets.cards.weightings import COPIES


def compute_atom_days(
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
    rows = carry_prices(prices.select(PRICES.names()), carry_days, first, last)
    # An atom's first snapshot reaches back.
    day = pl.col("day")
    reaching = pl.when(day > day.min().over("member")).then(day).otherwise(date.min)
    return rows.with_columns(
        look_up_latest(snapshots.with_columns(reaching), "population", rows),
        look_up_latest(sold, "sales", rows),
    ).select(ATOM_DAYS.names())


def count_sales_so_far(sales: pl.DataFrame, first: date) -> pl.DataFrame:
    """Count each `member`'s `sales` up to `first`, and up to each later `day` on which it sold."""
    daily = sales.group_by("member", pl.col("day").clip(first)).len().sort("day")
    return daily.select(
        "day", "member", sales=pl.col("len").cum_sum().over("member").cast(pl.Int64)
    )


def drop_unseasoned(
    rows: AtomDays, printings: Printings, seasoning_days: int, exempt: pl.Series
) -> AtomDays:
    """Drop the fair values that were given before their printing was so many days old.

    The `exempt` members keep theirs.
    """
    given_on = pl.col("day").cast(pl.Int32) - pl.col("age")
    counts_from = pl.col("release_date").cast(pl.Int32) + seasoning_days
    young = printings.select("printing_id", counts_from=counts_from).filter(
        pl.col("counts_from") > rows.select(given_on.min()).to_series()
    )
    if young.is_empty():
        return rows
    printing_id = atoms.ids(pl.col("member"))[0]
    first = printing_id.replace_strict(young["printing_id"], young["counts_from"], default=None)
    is_seasoned = (given_on >= first).fill_null(True)
    return rows.filter(is_seasoned | pl.col("member").is_in(exempt.implode()))


def make_market(rules: CardRules, weighting: str, rows: AtomDays) -> Market:
    """Return the engine's market, in which `population` holds the copies."""
    begun = pl.col("day") >= rules.start if isinstance(rules, Basket) else True
    counted = rows.filter(pl.col("age") <= rules.carry_days, begun)
    copies = COPIES[weighting].cast(pl.Int64).alias("population")
    return with_units(
        counted.select("set_id", "day", "member", copies, "confidence_score", price="fair_value")
    )


def with_units(rows: pl.DataFrame) -> Market:
    """Add the units that an index holds of an atom: its copies, dampened by its confidence."""
    copies, confidence = pl.col("population"), pl.col("confidence_score")
    return rows.with_columns(units=pl.when(copies > 0).then(copies * (confidence / 100).sqrt()))
