"""Carrying a price, or any other figure, over days that lack one."""

from datetime import date

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tcg_indices.domain.calendar import DAY, day_number
from tcg_indices.engine.market import Columns, MemberDays


def carry_prices(prices: MemberDays, carry_days: int, first: date, last: date) -> MemberDays:
    """Return a price for each member and day in the range, filling gaps of up to `carry_days`.

    A filled row copies the member's last one, and `age` counts the days since. Each member's
    `prices` must be in order of days. The result is sorted by day, then member.
    """
    prices = prices.filter(pl.col("day").is_between(first - carry_days * DAY, last))
    if prices.is_empty():
        return prices.with_columns(age=pl.lit(0, pl.Int32))
    latest = _find_latest_rows(prices, prices["member"].unique().sort(), first, last)
    days = np.arange(day_number(first), day_number(last) + 1, dtype=np.int32)[:, None]
    age = days - prices["day"].to_physical().to_numpy()[latest]
    is_recent = (latest >= 0) & (age <= carry_days)
    rows: pl.DataFrame = prices.rechunk()[latest[is_recent]].with_columns(age=age[is_recent])
    return rows.with_columns((pl.col("day").to_physical() + pl.col("age")).cast(pl.Date))


def look_up_latest(figures: MemberDays, name: str, rows: MemberDays) -> pl.Series:
    """Look up, for each of `rows`, the latest `figures[name]` of its `member` up to its `day`.

    The value is 0 where there is none.
    """
    if figures.is_empty() or rows.is_empty():
        return pl.zeros(rows.height, figures.schema[name], eager=True).alias(name)
    members = rows["member"].unique().sort()
    first, last = rows.select(pl.min("day"), last=pl.max("day")).row(0)
    is_needed = pl.col("member").is_in(members.implode()) & (pl.col("day") <= last)
    figures = figures.filter(is_needed).sort("day", maintain_order=True)
    days = rows["day"].to_physical().to_numpy() - day_number(first)
    latest = _find_latest_rows(figures, members, first, last)[days, _find_columns(rows, members)]
    return pl.Series(name, np.append(figures[name].to_numpy(), 0)[latest])


def _find_latest_rows(
    rows: MemberDays, members: pl.Series, first: date, last: date
) -> NDArray[np.int32]:
    """Return a matrix, days by members, of each member's latest row number up to that day.

    A cell is -1 before the member's first row. Each member's rows must be in order of days.
    """
    latest = np.full(((last - first).days + 1, len(members)), -1, np.int32)
    days = np.maximum(rows["day"].to_physical().to_numpy() - day_number(first), 0)
    np.maximum.at(
        latest, (days, _find_columns(rows, members)), np.arange(rows.height, dtype=np.int32)
    )
    return np.maximum.accumulate(latest, axis=0)


def _find_columns(rows: MemberDays, members: pl.Series) -> NDArray[np.intp]:
    """Return the position of each row's member among the sorted `members`."""
    return Columns(members.to_numpy())(rows["member"].to_numpy())
