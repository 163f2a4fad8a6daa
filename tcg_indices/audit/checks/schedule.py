"""Checks that events fall when the index's rules say. Shares no calendar with the engine."""

from collections.abc import Iterator
from datetime import timedelta

import polars as pl

from tcg_indices.audit.checks.differences import Difference, report_where

_day = pl.col("as_of_date")
_FALLS_ON = {
    "monthly": (_day + timedelta(days=1)).dt.day() == 1,
    "weekly": _day.dt.strftime("%w") == "0",
    "quarterly": _day.dt.strftime("%w %m %d").str.contains(r"5 (03|06|09|12) (1[5-9]|2[01])"),
    "never": pl.lit(False),
}


def check_schedule(
    indices: pl.DataFrame, events: pl.DataFrame, values: pl.DataFrame
) -> Iterator[Difference]:
    """Yield where a rebalance is missing, is unscheduled, or used the wrong market day.

    `indices` has each `cadence`, days of `list_changes`, and last day computed (`through`). Days up
    to its `final_through` are left out, since they may have had another schedule.
    """
    ends = events.group_by("index_id").agg(last=_day.max())
    indices = (
        indices.join(values.group_by("index_id").agg(first=pl.col("day").min()), "index_id")
        .join(ends, "index_id", "left")
        .with_columns(last=pl.max_horizontal("first", "last", "through"))
    )
    if indices.is_empty():
        return
    calendar = indices.select(as_of_date=pl.date_range(pl.min("first"), pl.max("last")))
    scheduled = [
        of_cadence.join(calendar.filter(_FALLS_ON[cadence]), how="cross")
        for (cadence,), of_cadence in indices.group_by("cadence")
    ]
    listed = indices.with_columns(as_of_date="list_changes").explode("as_of_date")
    key, eve = ["index_id", "as_of_date"], pl.col("first") - timedelta(days=1)
    rows = (
        pl.concat([*scheduled, listed])
        .filter(_day.is_between("first", "last"))
        .unique(key)
        .sort(key)
        .with_columns(previous=_day.shift().over("index_id").fill_null(eve))
        .join_asof(
            values.select("index_id", latest="day"),
            left_on="as_of_date",
            right_on="latest",
            by="index_id",
            check_sortedness=False,
        )
        .join(
            events.join(indices, "index_id", "semi").select(*key, used="day"),
            key,
            "full",
            coalesce=True,
        )
        .with_columns(day="as_of_date")
        .join(indices.select("index_id", settled="final_through"), "index_id")
        .filter(_day > pl.col("settled"))
    )
    used, latest, previous = pl.col("used"), pl.col("latest"), pl.col("previous")
    due = (latest > previous) & (_day <= pl.col("through"))
    yield from report_where(rows, due & used.is_null(), "the rebalance event is missing")
    yield from report_where(rows, previous.is_null(), "there is a rebalance, but none is scheduled")
    what = "the rebalance used {used}, which is not the latest market day of its period"
    yield from report_where(rows, (used > _day) | (used <= previous) | (used < latest), what)
