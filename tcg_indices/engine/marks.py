"""Marks: the dates at which an index's membership is written down.

There is one at inception, one at each rebalance, and one at each month end and at the end of the
range, from which a later calculation can carry on. Holdings at a mark are in force from `since`,
and were set with the prices of the market day `used`.
"""

from datetime import date

import polars as pl

from tcg_indices.domain.calendar import DAY, list_scheduled_dates
from tcg_indices.engine.rules import Rules


def list_mark_dates(rules: Rules, first: date, last: date) -> pl.DataFrame:
    """List the dates in the range on which membership is recorded, as the column `as_of`.

    They are the rebalance dates, the month ends and `last`. On a rebalance date, `previous` is the
    rebalance date before it.
    """
    schedule = rules.schedule(first, last)
    dates = {*schedule["as_of"], *list_scheduled_dates("monthly", first, last), last}
    return pl.DataFrame({"as_of": sorted(dates)}).join(schedule, on="as_of", how="left")


def mark_inceptions(days: pl.DataFrame) -> pl.DataFrame:
    """Return each index's first membership record, on its earliest day flagged `could_begin`."""
    day = pl.col("day").min()
    return (
        days.filter("could_begin")
        .group_by("index_id")
        .agg(as_of=day, since=day, used=day, inception_date=day)
        .with_columns(rebalanced=False, reviewed=True)
    )


def mark_later_dates(
    begun: pl.DataFrame, market_days: pl.DataFrame, dates: pl.DataFrame
) -> pl.DataFrame:
    """Return a membership record for each begun index on each of `dates` from its inception.

    It uses the index's last market day up to that date. It is a rebalance if one is scheduled then,
    and that day falls after the previous scheduled date.
    """
    rebalanced = (pl.col("used") > pl.col("previous")).fill_null(False)
    return (
        begun.select("index_id", "inception_date")
        .join(dates, how="cross")
        .filter(pl.col("as_of") >= pl.col("inception_date"))
        .sort("as_of")
        .join_asof(
            market_days.select("index_id", used="day").sort("used"),
            left_on="as_of",
            right_on="used",
            by="index_id",
            check_sortedness=False,
        )
        .with_columns(since=pl.col("as_of") + DAY, rebalanced=rebalanced, reviewed=rebalanced)
    )
