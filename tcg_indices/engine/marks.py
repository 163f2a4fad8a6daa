"""Marks: the dates at which an index's membership is written down.

There is one at inception, one at each rebalance, and one at each month end and at the end of the
range, from which a later calculation can carry on. Holdings at a mark are in force from `since`,
and were set with the prices of the market day `used`.
"""

from datetime import date

import polars as pl

from tcg_indices.domain.calendar import DAY, list_scheduled_dates
from tcg_indices.engine.rules import Rules


def list_stops(rules: Rules, first: date, last: date) -> pl.DataFrame:
    """Return the dates at which all indices get a mark.

    Where a rebalance is scheduled, `previous` is the scheduled date before it.
    """
    schedule = rules.schedule(first, last)
    dates = {*schedule["as_of"], *list_scheduled_dates("monthly", first, last), last}
    return pl.DataFrame({"as_of": sorted(dates)}).join(schedule, on="as_of", how="left")


def mark_inceptions(days: pl.DataFrame) -> pl.DataFrame:
    """Return a mark on each index's first market day on which it `could_begin`."""
    day = pl.col("day").min()
    return (
        days.filter("could_begin")
        .group_by("index_id")
        .agg(as_of=day, since=day, used=day, inception_date=day)
        .with_columns(rebalanced=False, reviewed=True)
    )


def mark_stops(begun: pl.DataFrame, days: pl.DataFrame, shared: pl.DataFrame) -> pl.DataFrame:
    """Return a mark for each index that has begun, at each of the shared dates."""
    rebalanced = (pl.col("used") > pl.col("previous")).fill_null(False)
    return (
        begun.select("index_id", "inception_date")
        .join(shared, how="cross")
        .filter(pl.col("as_of") >= pl.col("inception_date"))
        .sort("as_of")
        .join_asof(
            days.select("index_id", used="day").sort("used"),
            left_on="as_of",
            right_on="used",
            by="index_id",
            check_sortedness=False,
        )
        .with_columns(since=pl.col("as_of") + DAY, rebalanced=rebalanced, reviewed=rebalanced)
    )
