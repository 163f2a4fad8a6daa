"""The figures of an index's factsheet that come from its levels and its weights."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from tcg_indices.queries.indices.returns import RETURNS, DailyLevels, Returns, read_returns
from tcg_indices.queries.reader import Reader, Row

_DAYS_IN_A_YEAR = 365.25


@dataclass(frozen=True)
class Drawdown:
    """A fall of an index's level from a peak to a trough."""

    #: The fall from the peak to the trough, as a negative share.
    change: float
    peak: date
    trough: date
    #: The first later day at the peak's level or above, if there has been one.
    recovered: date | None


def read_calendar_years(reader: Reader, index: Row) -> Returns:
    """Return the index's return in each calendar year, with the year as its `period`.

    The first year runs from inception, and the last to the latest level.
    """
    years = [RETURNS.to_frame()]
    for year in range(index["inception_date"].year, index["last_published_on"].year + 1):
        end = min(date(year, 12, 31), reader.horizon)
        returns = read_returns(reader.connection, [index["id"]], end, ["ytd", "all"])
        years.append(returns.head(1).with_columns(period=pl.lit(str(year))))
    return pl.concat(years).filter(pl.col("to_date") > pl.col("from_date"))


def annualise(returns: Returns) -> Returns:
    """Keep the returns that cover a year or more, and convert each to a compound yearly rate."""
    days = (pl.col("to_date") - pl.col("from_date")).dt.total_days()
    years = pl.when(period="1y").then(1).otherwise(days / _DAYS_IN_A_YEAR)
    long = returns.filter(pl.col("period").is_in(["1y", "3y", "5y", "all"]), days >= 365)
    return long.with_columns((pl.col("change", "low", "high") + 1) ** (1 / years) - 1)


def find_largest_drawdown(levels: DailyLevels) -> Drawdown | None:
    """Return the deepest fall from an earlier high, or None if the level never fell."""
    day, value, high = pl.col("as_of_date"), pl.col("value"), pl.col("value").cum_max()
    falls = levels.with_columns(
        high=high, change=value / high - 1, peak=pl.when(value == high).then(day).forward_fill()
    ).filter(pl.col("change") < 0)
    if falls.is_empty():
        return None
    deepest = falls.sort("change", day).row(0, named=True)
    recovered = levels.filter(day > deepest["as_of_date"], value >= deepest["high"])
    return Drawdown(
        deepest["change"],
        deepest["peak"],
        deepest["as_of_date"],
        recovered.select(day.min()).item(),
    )


def sum_weights(members: pl.DataFrame, column: str, most: int) -> list[Row]:
    """Add up the members' `weight` and count by the values of a column, the heaviest first.

    If that gives over `most` + 1 rows, those past the `most` heaviest are summed into one last row.
    """
    sums = members.group_by(name=column).agg(pl.sum("weight"), members=pl.len())
    sums = sums.sort("weight", "name", descending=[True, False])
    if sums.height <= most + 1:
        return sums.to_dicts()
    rest = sums.slice(most).select(
        pl.sum("weight", "members"), name=pl.lit(f"{sums.height - most:,} others")
    )
    return [*sums.head(most).to_dicts(), *rest.to_dicts()]
