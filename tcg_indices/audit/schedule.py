"""Checks that events fall when the index's rules say. Shares no calendar with the engine."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

import polars as pl

from tcg_indices.audit.differences import Difference, where

_day = pl.col("as_of_date")
_FALLS_ON = {
    "monthly": (_day + timedelta(days=1)).dt.day() == 1,
    "weekly": _day.dt.strftime("%w") == "0",
    "quarterly": _day.dt.strftime("%w %m %d").str.contains(r"5 (03|06|09|12) (1[5-9]|2[01])"),
    "never": pl.lit(False),
}


def schedule_differences(
    rules: dict[str, Any], events: pl.DataFrame, published: pl.Series, through: date
) -> Iterator[Difference]:
    """`published` holds the days with a level, and `through` is the last day that was computed."""
    if published.is_empty():
        return
    list_changes = [date.fromisoformat(change["on"]) for change in rules.get("changes", [])]
    last = max(through, *events["as_of_date"].tail(1), published[0])
    rows = (
        pl.select(as_of_date=pl.date_range(published[0], last))
        .filter(_FALLS_ON[rules["cadence"]] | _day.is_in(list_changes))
        .with_columns(previous=_day.shift(fill_value=published[0] - timedelta(days=1)))
        .join_asof(published.to_frame("latest"), left_on="as_of_date", right_on="latest")
        .join(events.select("as_of_date", used="day"), "as_of_date", "full", coalesce=True)
        .with_columns(day="as_of_date")
    )
    used, latest, previous = pl.col("used"), pl.col("latest"), pl.col("previous")
    due = (latest > previous) & (_day <= through)
    yield from where(rows, due & used.is_null(), "the rebalance event is missing")
    yield from where(rows, previous.is_null(), "there is a rebalance, but none is scheduled")
    what = "the rebalance used {used}, which is not the latest market day of its period"
    yield from where(rows, (used > _day) | (used <= previous) | (used < latest), what)
