"""Returns with their margins, and the risk of a series of levels."""

import math
from calendar import monthrange
from collections.abc import Collection, Sequence
from datetime import date, timedelta
from typing import Annotated

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.schemas import Schema
from tcg_indices.storage.sql import frames, tables
from tcg_indices.storage.sql.tables import index_values

#: Each period, with its name for readers.
PERIODS = {
    "1w": "1 week",
    "1m": "1 month",
    "3m": "3 months",
    "ytd": "Year to date",
    "1y": "1 year",
    "3y": "3 years",
    "5y": "5 years",
    "all": "Since inception",
}
_MONTHS = {"1m": 1, "3m": 3, "1y": 12, "3y": 36, "5y": 60}
_OLD_PERIODS = {"1 week": "-1w", "1 month": "-1mo", "Year to date": None, "1 year": "-1y"}

#: `noise` is null where fair values do not come from sales.
LEVELS = Schema(
    {"index_id": pl.Int64(), "as_of_date": pl.Date(), "value": pl.Float64(), "noise": pl.Float64()}
)
#: The dates are those of the two levels. `change`, `low` and `high` are shares: 0.05 is 5%.
RETURNS = Schema(
    {
        "index_id": pl.Int64(),
        "period": pl.String(),
        **dict.fromkeys(["from_date", "to_date"], pl.Date()),
        **dict.fromkeys(["change", "low", "high"], pl.Float64()),
    }
)
Levels = Annotated[pl.DataFrame, LEVELS]
Returns = Annotated[pl.DataFrame, RETURNS]


def read_returns(
    connection: sa.Connection,
    index_ids: Sequence[int] | pl.Series,
    end: date,
    periods: Collection[str] = PERIODS,
) -> Returns:
    """Return these stored indices' returns over the periods that end on a day."""
    days = {end, *_list_starts(end, periods)["start"].drop_nulls()}
    return compute_returns(_read_levels(connection, index_ids, days), end, periods)


def compute_returns(
    levels: pl.DataFrame, end: date | None = None, periods: Collection[str] = PERIODS
) -> Returns:
    """Return a row for each index and period, unless the index has no level at the period's start.

    `levels` may lack the `index_id` and `noise` of LEVELS. Periods end on its last day by default.
    """
    if levels.is_empty():
        return RETURNS.to_frame()
    end = end or levels.select(pl.max("as_of_date")).item()
    levels = (
        levels.match_to_schema(LEVELS, missing_columns="insert", extra_columns="ignore")
        .filter(pl.col("as_of_date") <= end)
        .with_columns(pl.col("index_id").fill_null(0))
        .sort("index_id", "as_of_date")
    )
    closes = levels.group_by("index_id", maintain_order=True).agg(
        inception=pl.first("as_of_date"), to_date=pl.last("as_of_date"), close=pl.last("value")
    )
    return (
        closes.join(_list_starts(end, periods), how="cross", maintain_order="left_right")
        .with_columns(pl.coalesce("start", "inception"))
        .with_row_index("place")
        .sort("start")
        .join_asof(
            levels, left_on="start", right_on="as_of_date", by="index_id", check_sortedness=False
        )
        .filter(pl.col("value") > 0)
        .sort("place")
        .with_columns(from_date="as_of_date", change=pl.col("close") / pl.col("value") - 1)
        .match_to_schema(RETURNS, missing_columns="insert", extra_columns="ignore")
    )


def period_start(period: str, end: date) -> date | None:
    """Return the day on which a period starts, or None for `all`."""
    if period in _MONTHS:
        year, month = divmod(12 * end.year + end.month - 1 - _MONTHS[period], 12)
        return date(year, month + 1, min(end.day, monthrange(year, month + 1)[1]))
    return {"1w": end - timedelta(7), "ytd": date(end.year - 1, 12, 31), "all": None}[period]


def _list_starts(end: date, periods: Collection[str]) -> pl.DataFrame:
    """Return each `period` with the day of its `start`, which is null for `all`."""
    starts = [(period, period_start(period, end)) for period in periods]
    return pl.DataFrame(starts, {"period": pl.String, "start": pl.Date}, orient="row")


def _read_levels(
    connection: sa.Connection, index_ids: Sequence[int] | pl.Series, days: Collection[date]
) -> pl.DataFrame:
    """Return each index's first level, and its last on or before each of these days."""
    index, other = tables.indices.c, index_values.alias().c
    own = sa.select(other.id).where(other.index_id == index.id).limit(1)
    wanted = [own.where(other.as_of_date <= day).order_by(other.as_of_date.desc()) for day in days]
    row_ids = sa.union_all(
        *(
            sa.select(row.scalar_subquery()).where(frames.among(index.id, index_ids))
            for row in [own.order_by(other.as_of_date), *wanted]
        )
    )
    columns = [column for column in index_values.c if column.name in LEVELS]
    return frames.read(connection, sa.select(*columns).where(index_values.c.id.in_(row_ids)))


def returns(values: pl.DataFrame) -> dict[str, float | None]:
    """Each against the last level on or before the period's start; None if the index is younger."""
    day, value = pl.col("as_of_date"), pl.col("value")
    year_end = day.last().dt.truncate("1y").dt.offset_by("-1d")
    starts = {
        name: day.last().dt.offset_by(by) if by else year_end for name, by in _OLD_PERIODS.items()
    }
    bases = {
        "1 day": value.shift().last(),
        **{name: value.filter(day <= start).last() for name, start in starts.items()},
        "Since inception": value.first(),
    }
    changes = {
        name: pl.when(base > 0).then(value.last() / base - 1) for name, base in bases.items()
    }
    return values.select(**changes).row(0, named=True)


def volatility(levels: pl.DataFrame) -> float | None:
    """Return the yearly standard deviation of one index's log returns between month ends.

    Fair values are smooth, so daily moves would understate it. It takes three month ends.
    """
    day = pl.col("as_of_date")
    closes = (
        levels.filter(day.dt.month_end() <= day.max())
        .group_by(month=12 * day.dt.year() + day.dt.month())
        .agg(pl.col("value").sort_by(day).last())
        .sort("month")
    )
    # A return across a pause is scaled to one month.
    monthly = pl.col("value").log().diff() / pl.col("month").diff().sqrt()
    spread: float | None = closes.select(monthly.filter(monthly.is_finite()).std()).item()
    return None if spread is None else spread * math.sqrt(12)


def largest_drawdown(levels: pl.DataFrame) -> float | None:
    """Return one index's deepest fall from an earlier high, as a negative share."""
    value = pl.col("value")
    fall: float | None = levels.select((value / value.cum_max() - 1).fill_nan(None).min()).item()
    return fall
