"""Recomputes the level from holdings and rebalances alone. Shares no code with the engine."""

import numpy as np
import polars as pl

from tcg_indices.audit.holdings import (
    AFTER,
    BEFORE,
    Array,
    DailyHoldings,
    UnitChanges,
    apply_rebalances,
    find_jumps,
    sum_by_day,
    zero_nans,
)

#: All of these add up over members, so a basket's are the sums of its sets'.
TOTALS = pl.Schema(
    {"index_id": pl.Int64(), "day": pl.Date(), "count": pl.Int64(), "aggregate": pl.Float64()}
)
SUMS = pl.Schema(
    {
        **TOTALS,
        **dict.fromkeys(["closing_count", "changed"], pl.Int64()),
        **dict.fromkeys(["closing_aggregate", "upper", "lower"], pl.Float64()),
    }
)


@np.errstate(all="ignore")
def sum_days(index_id: int, held: DailyHoldings, wanted: Array) -> pl.DataFrame:
    """Return the count of active members and their total value, on the days flagged `wanted`."""
    units = held.units[:, wanted]
    totals = {
        "index_id": np.full(wanted.sum(), index_id),
        "day": held.days[wanted],
        "count": (~np.isnan(units)).sum(axis=0),
        "aggregate": sum_by_day(zero_nans(units), held.price[:, wanted]),
    }
    return pl.DataFrame(totals, TOTALS)


@np.errstate(all="ignore")
def sum_links(
    index_id: int, held: DailyHoldings, changes: UnitChanges, values: pl.DataFrame
) -> pl.DataFrame:
    """Return each day's member count and total value, before and after any rebalance.

    `upper` and `lower` value the previous close's units at this day's and that day's prices, so
    their ratio is the level's move. `changed` is 1 if the members or their units changed.
    """
    closing_price, closing_units = apply_rebalances(held, changes)
    active, units, closing = ~np.isnan(held.units), zero_nans(held.units), zero_nans(closing_units)
    jumped = find_jumps(held, closing_price, closing_units, values)
    linked = closing[BEFORE] * (active[AFTER] & ~jumped)
    published = units if held.split is None else units * held.split
    changed = abs(published[AFTER] - published[BEFORE]) > published[AFTER] * 1e-12
    changed |= (active[AFTER] != active[BEFORE]) | jumped
    sums = {
        "index_id": np.full(len(held.days), index_id),
        "day": held.days,
        "count": active.sum(axis=0),
        "aggregate": sum_by_day(units, held.price),
        "closing_count": (~np.isnan(closing_units)).sum(axis=0),
        "changed": np.append(0, changed.any(axis=0)),
        "closing_aggregate": sum_by_day(closing, closing_price),
        "upper": np.append(0, sum_by_day(linked, held.price[AFTER])),
        "lower": np.append(0, sum_by_day(linked, closing_price[BEFORE])),
    }
    return pl.DataFrame(sums, SUMS).slice(held.continued)


def add_up(parts: list[pl.DataFrame]) -> pl.DataFrame:
    """Sum partial figures into one row for each index and day."""
    return pl.concat(parts).group_by("index_id", "day").sum()


def chain_levels(sums: pl.DataFrame, starts: pl.DataFrame) -> pl.DataFrame:
    """Multiply each index's daily `upper` / `lower` into a `level`, beginning at its `start`.

    Also add `linked`, the share of value behind each move, and `adjusted`, whether units changed.
    That is null on the first day of a replay that is not `from_inception`.
    """
    lower, is_first = pl.col("lower"), pl.col("index_id").is_first_distinct()
    link = pl.when(~is_first, lower > 0).then(pl.col("upper") / lower).otherwise(1.0)
    return (
        sums.filter(pl.col("count") > 0)
        .join(starts, "index_id")
        .sort("index_id", "day")
        .with_columns(link=link, is_first=is_first)
        .with_columns(
            level=pl.col("start") * pl.col("link").cum_prod().over("index_id"),
            linked=pl.when(~pl.col("is_first"))
            .then(lower / pl.col("closing_aggregate").shift())
            .fill_nan(0.0),
            adjusted=pl.when(~pl.col("is_first"))
            .then(pl.col("changed") > 0)
            .when("from_inception")
            .then(False),
        )
    )
