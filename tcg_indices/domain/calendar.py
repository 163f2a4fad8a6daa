"""The clock, rebalance dates, and ways to split a range of days."""

from datetime import UTC, date, datetime, timedelta
from typing import Literal

import polars as pl

Cadence = Literal["monthly", "weekly", "quarterly", "never"]
EPOCH = date(1970, 1, 1)
DAY = timedelta(days=1)

_day = pl.col("day").dt
_IS_SCHEDULED = {
    "monthly": pl.col("day") == _day.month_end(),
    "weekly": _day.weekday() == 7,
    "quarterly": (_day.month() % 3 == 0) & (_day.weekday() == 5) & _day.day().is_between(15, 21),
    "never": pl.lit(False),
}
LONGEST_PERIOD = timedelta(days=98)
ROWS_PER_BLOCK = 2_000_000


def now() -> datetime:
    """Return the time in UTC with no zone attached, which is how times are stored."""
    return datetime.now(UTC).replace(tzinfo=None)


def today() -> date:
    """Return the date in UTC."""
    return datetime.now(UTC).date()


def list_scheduled_dates(cadence: Cadence, first: date, last: date) -> list[date]:
    """List the days from `first` to `last` on which a cadence calls for a rebalance."""
    days = pl.select(day=pl.date_range(first, last))
    return days.filter(_IS_SCHEDULED[cadence])["day"].to_list()


def month_end(day: date) -> date:
    """Return the last day of the month that the day is in."""
    return (day.replace(day=28) + 4 * DAY).replace(day=1) - DAY


def list_months(first: date, last: date) -> list[date]:
    """List the first day of every month from the month of `first` to the month of `last`."""
    count = (last.year - first.year) * 12 + last.month - first.month + 1
    start = first.year * 12 + first.month - 1
    return [date(month // 12, month % 12 + 1, 1) for month in range(start, start + count)]


def split_by_months(first: date, last: date, months_each: int) -> list[tuple[date, date]]:
    """Split the range at month ends into (first, last) spans of `months_each` months."""
    starts = [max(first, month) for month in list_months(first, last)[::months_each]]
    ends = [*(start - DAY for start in starts[1:]), last]
    return list(zip(starts, ends, strict=True)) if first <= last else []


def split_by_rows(first: date, last: date, starts: pl.Series) -> list[tuple[date, date]]:
    """Split the range at month ends into (first, last) spans of at most `ROWS_PER_BLOCK` rows.

    `starts` has the first day of each series, such as an atom's prices, that then has a row every
    day. A month is never split, however many rows it has.
    """
    starts, cuts, rows = starts.sort(), list[date](), 0
    for month in list_months(first, last):
        added = 31 * starts.search_sorted(month_end(month), "right")
        if not cuts or rows + added > ROWS_PER_BLOCK:
            cuts, rows = [*cuts, max(first, month)], 0
        rows += added
    ends = [*(cut - DAY for cut in cuts[1:]), last]
    return list(zip(cuts, ends, strict=True)) if first <= last else []


def split_by_years(first: date, last: date) -> list[tuple[date, date]]:
    """Split the range into a (first, last) span for each calendar year that it touches."""
    numbers = range(first.year, last.year + 1) if first <= last else ()
    return [(max(first, date(year, 1, 1)), min(last, date(year, 12, 31))) for year in numbers]


def day_number(day: date) -> int:
    """Return the days since 1970, which is how arrays and stored rows hold a day."""
    return (day - EPOCH).days
