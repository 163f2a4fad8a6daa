"""A collection as an index: only a change of price moves its level, and a purchase does not.

    level(t) = level(s) × Σ copies(s) · price(t) / Σ copies(s) · price(s)

A card keeps its last fair value until it has a newer one. It counts from the close of the day on
which it was acquired, or on which it first had a value if that is later.
"""

from collections.abc import Iterable
from datetime import date
from typing import Annotated

import polars as pl

from tcg_indices.domain.schemas import ATOM, FairValues, Schema

HISTORY = Schema({"as_of_date": pl.Date(), "value": pl.Float64(), "level": pl.Float64()})
History = Annotated[pl.DataFrame, HISTORY]


def compute_daily_levels(copies: pl.DataFrame, prices: Iterable[FairValues], last: date) -> History:
    """Return a collection's `value` and `level` on each day, from its first priced one to `last`.

    `copies` has atoms, `quantity` and `acquired_on`. No atom is in two frames of `prices`.
    """
    parts = [_sum_changes(copies, part) for part in prices]
    changes = pl.concat(parts).filter(pl.col("as_of_date") <= last) if parts else pl.DataFrame()
    if changes.is_empty():
        return HISTORY.to_frame()
    days = changes.select(as_of_date=pl.date_range(pl.col("as_of_date").min(), last))
    value = (pl.col("moved") + pl.col("bought")).cum_sum()
    growth = (1 + pl.col("moved") / value.shift()).fill_null(1).fill_nan(1)
    return (
        days.join(changes.group_by("as_of_date").sum(), "as_of_date", "left")
        .sort("as_of_date")
        .fill_null(0)
        .select("as_of_date", value=value.round(2), level=(100 * growth.cum_prod()).round(4))
    )


def _sum_changes(copies: pl.DataFrame, prices: FairValues) -> pl.DataFrame:
    """Sum for each day the value added by price changes (`moved`) and by purchases (`bought`)."""
    # One number for an atom makes the sorting and the joins several times as quick.
    atoms = copies.select(ATOM).unique().with_row_index("atom")
    prices = (
        prices.filter(pl.col("fair_value") > 0)
        .join(atoms, ATOM)
        .select("atom", "as_of_date", "fair_value")
        .sort("atom", "as_of_date")
    )
    first_priced = prices.group_by("atom").agg(first_priced=pl.min("as_of_date"))
    bought = (
        copies.filter(pl.col("quantity") > 0)
        .join(atoms, ATOM)
        .join(first_priced, "atom")
        .group_by("atom", as_of_date=pl.max_horizontal("acquired_on", "first_priced"))
        .agg(pl.sum("quantity"))
        .sort("atom", "as_of_date")
        .join_asof(prices, on="as_of_date", by="atom", check_sortedness=False)
    )
    held = bought.select("atom", "as_of_date", held=pl.col("quantity").cum_sum().over("atom"))
    # A card's first price is never held from the day before, so the step onto it drops out.
    moved = prices.with_columns(step=pl.col("fair_value").diff()).join_asof(
        held, on="as_of_date", by="atom", allow_exact_matches=False, check_sortedness=False
    )
    return (
        pl.concat(
            [
                moved.drop_nulls("held").select(
                    "as_of_date", moved=pl.col("step") * pl.col("held")
                ),
                bought.select("as_of_date", bought=pl.col("quantity") * pl.col("fair_value")),
            ],
            how="diagonal",
        )
        .group_by("as_of_date")
        .sum()
    )


def add_index_levels(collection: History, index: pl.DataFrame) -> History:
    """Add to a collection's history `against`, an index's level on each day.

    It is rebased to the collection's level on their first common day, and null after its last.
    """
    levels = index.select("as_of_date", against="value")
    rows = collection.join_asof(levels, on="as_of_date")
    against = pl.col("against")
    is_published = pl.col("as_of_date") <= pl.lit(index["as_of_date"].max(), pl.Date)
    scale = (pl.col("level") / against).drop_nulls().first()
    return rows.with_columns(against=pl.when(is_published).then(against * scale).round(4))
