"""Carrying a price, or any other figure, over days that lack one."""

from datetime import date

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tcg_indices.domain.calendar import DAY, day_number
from tcg_indices.engine.market import Columns


def carry_prices(prices: pl.DataFrame, carry_days: int, first: date, last: date) -> pl.DataFrame:
    """Return the prices of these days, repeated over gaps of up to `carry_days`, with their `age`.

    `prices` has a row per `member` and `day`, each member's in order of days. The result is in
    order of days, then of members.
    """
    prices = prices.filter(pl.col("day").is_between(first - carry_days * DAY, last))
    if prices.is_empty():
        return prices.with_columns(age=pl.lit(0, pl.Int32))
    latest = _find_latest_rows(prices, prices["member"].unique().sort(), first, last)
    today = np.arange(day_number(first), day_number(last) + 1, dtype=np.int32)[:, None]
    age = today - prices["day"].to_physical().to_numpy()[latest]
    stands = (latest >= 0) & (age <= carry_days)
    rows: pl.DataFrame = prices.rechunk()[latest[stands]].with_columns(age=age[stands])
    return rows.with_columns((pl.col("day").to_physical() + pl.col("age")).cast(pl.Date))


def look_up_latest(figures: pl.DataFrame, name: str, rows: pl.DataFrame) -> pl.Series:
    """Return for each row its member's latest figure on or before its day, or else 0."""
    if figures.is_empty() or rows.is_empty():
        return pl.zeros(rows.height, figures.schema[name], eager=True).alias(name)
    members = rows["member"].unique().sort()
    first, last = rows.select(pl.min("day"), last=pl.max("day")).row(0)
    known = pl.col("member").is_in(members.implode()) & (pl.col("day") <= last)
    figures = figures.filter(known).sort("day", maintain_order=True)
    days = rows["day"].to_physical().to_numpy() - day_number(first)
    latest = _find_latest_rows(figures, members, first, last)[days, _find_columns(rows, members)]
    return pl.Series(name, np.append(figures[name].to_numpy(), 0)[latest])


def _find_latest_rows(
    rows: pl.DataFrame, members: pl.Series, first: date, last: date
) -> NDArray[np.int32]:
    """Return each member's latest row number by day, or -1. The rows must be in order of days."""
    latest = np.full(((last - first).days + 1, len(members)), -1, np.int32)
    days = np.maximum(rows["day"].to_physical().to_numpy() - day_number(first), 0)
    np.maximum.at(
        latest, (days, _find_columns(rows, members)), np.arange(rows.height, dtype=np.int32)
    )
    return np.maximum.accumulate(latest, axis=0)


def _find_columns(rows: pl.DataFrame, members: pl.Series) -> NDArray[np.intp]:
    """Return the position of each row's member among the sorted `members`."""
    return Columns(members.to_numpy())(rows["member"].to_numpy())
