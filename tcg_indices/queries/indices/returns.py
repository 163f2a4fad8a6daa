"""Computes returns with their margins of error, and the risk of a series of levels."""

import math
from calendar import monthrange
from collections.abc import Collection, Sequence
from datetime import date, timedelta
from typing import Annotated

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.schemas import Schema
from tcg_indices.queries.indices.margins import MOVE_SPAN, return_margin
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

#: `noise` is null where fair values do not come from sales.
NOISY_LEVELS = Schema(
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
NoisyLevels = Annotated[pl.DataFrame, NOISY_LEVELS]
#: One index's levels, oldest first.
DailyLevels = Annotated[pl.DataFrame, Schema({"as_of_date": pl.Date(), "value": pl.Float64()})]
Returns = Annotated[pl.DataFrame, RETURNS]


def read_returns(
    connection: sa.Connection,
    index_ids: Sequence[int] | pl.Series,
    end: date,
    periods: Collection[str] = PERIODS,
) -> Returns:
    """Read stored levels, and return these indices' returns over the periods that end on `end`."""
    days = {end, *filter(None, (find_period_start(period, end) for period in periods))}
    levels, market = _read_levels(connection, index_ids, days), None
    if levels["noise"].count() and (market := _read_market(connection)) is None:
        levels = _read_levels(connection, index_ids, days | {day - MOVE_SPAN for day in days})
    return compute_returns(levels, end, periods, market)


def compute_returns(
    levels: DailyLevels,
    end: date | None = None,
    periods: Collection[str] = PERIODS,
    market: DailyLevels | None = None,
) -> Returns:
    """Compute each index's `change` over each period, with its margin of error `low` to `high`.

    A period that starts before the index did is left out. Periods end on the last level by default.
    Margins need a `noise` column, and widen as `market`, or else the index itself, moves.
    """
    if levels.is_empty():
        return RETURNS.to_frame()
    end = end or levels.select(pl.max("as_of_date")).item()
    levels = _complete_levels(levels)
    starts = pl.DataFrame(
        [(period, find_period_start(period, end)) for period in periods],
        {"period": pl.String, "start": pl.Date},
        orient="row",
    )
    spans = (
        levels.group_by("index_id", maintain_order=True)
        .agg(inception=pl.first("as_of_date"))
        .filter(pl.col("inception") <= end)
        .join(starts, how="cross", maintain_order="left_right")
        .select("index_id", "period", start=pl.coalesce("start", "inception"), end=end)
    )
    opening, closing = (
        _look_up_levels(levels, spans["index_id"], spans[day]) for day in ("start", "end")
    )
    returns = spans.with_columns(
        from_date=opening["as_of_date"],
        to_date=closing["as_of_date"],
        factor=closing["value"] / opening["value"],
        move=_measure_moves(spans, levels, market) if levels["noise"].count() else None,
    )
    days, factor = (pl.col("to_date") - pl.col("from_date")).dt.total_days(), pl.col("factor")
    margin_factor = return_margin(
        (pl.lit(opening["noise"]), pl.lit(closing["noise"])), days, pl.col("move")
    ).exp()
    return (
        returns.with_columns(
            change=factor - 1, low=factor / margin_factor - 1, high=factor * margin_factor - 1
        )
        .filter(factor.is_finite())
        .select(RETURNS.names())
    )


def find_period_start(period: str, end: date) -> date | None:
    """Return the day from whose close a period such as `1m` is measured, or None for `all`."""
    if period in _MONTHS:
        year, month = divmod(12 * end.year + end.month - 1 - _MONTHS[period], 12)
        return date(year, month + 1, min(end.day, monthrange(year, month + 1)[1]))
    return {"1w": end - timedelta(7), "ytd": date(end.year - 1, 12, 31), "all": None}[period]


def _complete_levels(levels: DailyLevels) -> NoisyLevels:
    """Sort levels by index and day, adding any missing `index_id` (as 0) and `noise` (as null)."""
    levels = levels.match_to_schema(NOISY_LEVELS, missing_columns="insert", extra_columns="ignore")
    return levels.with_columns(pl.col("index_id").fill_null(0)).sort("index_id", "as_of_date")


def _look_up_levels(levels: NoisyLevels, index_ids: pl.Series, days: pl.Series) -> NoisyLevels:
    """Return, for each pair of index id and day in order, the last level on or before that day.

    The level's columns are null where there is none.
    """
    pairs = pl.DataFrame({"index_id": index_ids, "day": days}).with_row_index("place").sort("day")
    return pairs.join_asof(
        levels, left_on="day", right_on="as_of_date", by="index_id", check_sortedness=False
    ).sort("place")


def _measure_moves(
    spans: pl.DataFrame, levels: NoisyLevels, market: DailyLevels | None
) -> pl.Series:
    """Return for each period how far the market moved in the 180 days up to its start or its end.

    It is the larger of the two absolute log moves. Without `market`, each index's own levels count.
    """
    if market is not None:
        levels = _complete_levels(market.drop("index_id", strict=False))
        spans = spans.with_columns(index_id=pl.lit(0, pl.Int64))
    inceptions = levels.group_by("index_id").agg(inception=pl.first("as_of_date"))
    spans = spans.join(inceptions, "index_id", "left", maintain_order="left")
    ends = pl.col("start", "end")
    days = spans.select(ends, (ends - MOVE_SPAN).clip(pl.col("inception")).name.prefix("before_"))
    logs = pl.DataFrame(
        _look_up_levels(levels, spans["index_id"], day)["value"].log().alias(day.name)
        for day in days
    )
    moves = [
        (pl.col(day) - pl.col(f"before_{day}")).abs().fill_nan(None) for day in ("start", "end")
    ]
    return logs.select(pl.max_horizontal(*moves, 0.0)).to_series()


def _read_market(connection: sa.Connection) -> DailyLevels | None:
    """Return all levels of the basket `market`, or None if the home has none."""
    index = tables.indices.c
    query = sa.select(*index_values.c["as_of_date", "value"]).join(tables.indices)
    levels = frames.read(connection, query.where(index.slug == "market", ~index.retired))
    return levels if levels.height else None


def _read_levels(
    connection: sa.Connection, index_ids: Sequence[int] | pl.Series, days: Collection[date]
) -> NoisyLevels:
    """Return each index's first level, and its last on or before each of these days."""
    index, other = tables.indices.c, index_values.alias().c
    one_level = sa.select(other.id).where(other.index_id == index.id).limit(1)
    wanted = [
        one_level.where(other.as_of_date <= day).order_by(other.as_of_date.desc()) for day in days
    ]
    row_ids = sa.union_all(
        *(
            sa.select(row.scalar_subquery()).where(frames.is_among(index.id, index_ids))
            for row in [one_level.order_by(other.as_of_date), *wanted]
        )
    )
    columns = index_values.c[*NOISY_LEVELS]
    return frames.read(connection, sa.select(*columns).where(index_values.c.id.in_(row_ids)))


def measure_volatility(levels: DailyLevels) -> float | None:
    """Return the yearly standard deviation of one index's log returns between month ends.

    Daily moves would understate it, as fair values are smooth. Under three month ends give None.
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


def measure_largest_drawdown(levels: DailyLevels) -> float | None:
    """Return one index's deepest fall from an earlier high as a negative share, or 0 if none."""
    value = pl.col("value")
    fall: float | None = levels.select((value / value.cum_max() - 1).fill_nan(None).min()).item()
    return fall
