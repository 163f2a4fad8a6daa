"""From fair values, populations and sales to the market that the engine reads."""

from datetime import date
from typing import Annotated

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.domain.group_rules import Basket, CardRules
from tcg_indices.domain.market_frames import ATOM_DAYS, PRICES, AtomDays, Prices, Snapshots
from tcg_indices.domain.schemas import Printings, Schema
from tcg_indices.engine.carry import carry_prices, look_up_latest
from tcg_indices.engine.market import Market, MemberDays
from tcg_indices.markets.cards.weightings import COPIES

SalesSoFar = Annotated[
    pl.DataFrame, Schema({"day": pl.Date(), "member": pl.Int64(), "sales": pl.Int64()})
]


def compute_atom_days(
    prices: Prices,
    snapshots: Snapshots,
    sales_so_far: SalesSoFar,
    carry_days: int,
    first: date,
    last: date,
) -> AtomDays:
    """Return each atom's fair value, population and sales count for each day in the range.

    A value is carried over gaps of up to `carry_days`, so `prices` should begin that much earlier.
    A day with no value has no row.
    """
    rows = carry_prices(prices.select(PRICES.names()), carry_days, first, last)
    # An atom's first snapshot also applies to all days before it.
    day = pl.col("day")
    valid_from = pl.when(day > day.min().over("member")).then(day).otherwise(date.min)
    return rows.with_columns(
        look_up_latest(snapshots.with_columns(valid_from), "population", rows),
        look_up_latest(sales_so_far, "sales", rows),
    ).select(ATOM_DAYS.names())


def count_sales_so_far(sales: MemberDays, first: date) -> SalesSoFar:
    """Return each member's running count of `sales`, on each `day` on which it sold.

    Sales before `first` are counted on `first`.
    """
    daily = sales.group_by("member", pl.col("day").clip(first)).len().sort("day")
    return daily.select(
        "day", "member", sales=pl.col("len").cum_sum().over("member").cast(pl.Int64)
    )


def drop_unseasoned(
    rows: AtomDays, printings: Printings, seasoning_days: int, exempt: pl.Series
) -> AtomDays:
    """Drop the fair values set less than `seasoning_days` after their printing's release.

    Members in `exempt`, and printings with no release date, keep all their rows.
    """
    given_on = pl.col("day").cast(pl.Int32) - pl.col("age")
    counts_from = pl.col("release_date").cast(pl.Int32) + seasoning_days
    young = printings.select("printing_id", counts_from=counts_from).filter(
        pl.col("counts_from") > rows.select(given_on.min()).to_series()
    )
    if young.is_empty():
        return rows
    printing_id = atoms.unpack_ids(pl.col("member"))[0]
    first = printing_id.replace_strict(young["printing_id"], young["counts_from"], default=None)
    is_seasoned = (given_on >= first).fill_null(True)
    return rows.filter(is_seasoned | pl.col("member").is_in(exempt.implode()))


def make_market(rules: CardRules, weighting: str, rows: AtomDays) -> Market:
    """Turn atom-days into the prices and units that the engine reads for a card index.

    `population` then holds the copies that the weighting counts. Prices carried for longer than the
    rules allow are dropped, and so are the days before a basket's `start`.
    """
    begun = pl.col("day") >= rules.start if isinstance(rules, Basket) else True
    counted = rows.filter(pl.col("age") <= rules.carry_days, begun)
    copies = COPIES[weighting].cast(pl.Int64).alias("population")
    return with_units(
        counted.select("set_id", "day", "member", copies, "confidence_score", price="fair_value")
    )


def with_units(rows: pl.DataFrame) -> Market:
    """Add `units`: `population` × √(`confidence_score` / 100), or null with no population."""
    copies, confidence = pl.col("population"), pl.col("confidence_score")
    return rows.with_columns(units=pl.when(copies > 0).then(copies * (confidence / 100).sqrt()))
