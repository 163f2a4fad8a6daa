"""Returns and risk of a series of levels: a frame with `as_of_date` and `value`, oldest first."""

import math

import polars as pl

PERIODS = {"1 week": "-1w", "1 month": "-1mo", "Year to date": None, "1 year": "-1y"}


def returns(values: pl.DataFrame) -> dict[str, float | None]:
    """Each against the last level on or before the period's start; None if the index is younger."""
    day, value = pl.col("as_of_date"), pl.col("value")
    year_end = day.last().dt.truncate("1y").dt.offset_by("-1d")
    starts = {name: day.last().dt.offset_by(by) if by else year_end for name, by in PERIODS.items()}
    bases = {
        "1 day": value.shift().last(),
        **{name: value.filter(day <= start).last() for name, start in starts.items()},
        "Since inception": value.first(),
    }
    changes = {
        name: pl.when(base > 0).then(value.last() / base - 1) for name, base in bases.items()
    }
    return values.select(**changes).row(0, named=True)


def volatility(values: pl.DataFrame) -> float | None:
    """The yearly standard deviation of log returns. These markets trade on all 365 days."""
    days = pl.col("as_of_date").diff().dt.total_days()
    daily = pl.col("value").log().diff() / days.sqrt()
    spread: float | None = values.select(daily.filter(daily.is_finite()).std()).item()
    return None if spread is None else spread * math.sqrt(365)


def largest_drawdown(values: pl.DataFrame) -> float | None:
    value = pl.col("value")
    fall: float | None = values.select((value / value.cum_max() - 1).fill_nan(None).min()).item()
    return fall
