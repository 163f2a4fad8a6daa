"""What the engine reads, and its layout as a matrix with a line per day and a column per member."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tcg_indices.domain.schemas import Schema

#: A row per day and member that has a price. `units` is what an index would hold before its factor,
#: and null if the member is not eligible. An `admissible` column, if there is one, narrows who
#: counts towards inception. `is_fresh` and `variance`, if they are there, are summed by weight.
#: Further columns are passed on to reviews, holdings and contributions.
#: Each member's rows must be in order of days. No other order matters.
MARKET = Schema(
    {"day": pl.Date(), "member": pl.Int64(), "price": pl.Float64(), "units": pl.Float64()}
)
#: A row for each member that each index may hold. A column `is_leaving` may mark those that it
#: holds only until its next rebalance.
UNIVERSE = Schema({"index_id": pl.Int64(), "member": pl.Int64()})

Market = Annotated[pl.DataFrame, MARKET]
Universe = Annotated[pl.DataFrame, UNIVERSE]
Array = NDArray[Any]

NO_ROW = -1
#: So many numbers stay in the processor's cache from one step to the next.
AT_A_TIME = 2**15


class Columns:
    """Gives each member's place among sorted `members`. All others share one place after them.

    A hash table guesses the place, and bisection mends the few wrong guesses. On millions of rows
    that is several times as fast as bisection alone, or a join.
    """

    def __init__(self, members: Array):
        self._members, self._at = members, np.append(members, -1)
        self._bits = len(members).bit_length() + 5
        self._guesses = np.full(2**self._bits, len(members), np.int32)
        self._guesses[self._hashed(members)] = np.arange(len(members))

    def __call__(self, members: Array) -> Array:
        others, found = len(self._members), self._guesses.take(self._hashed(members))
        wrong = np.flatnonzero((self._at.take(found) != members) & (found != others))
        bisected = self._members.searchsorted(members[wrong])
        found[wrong] = np.where(self._at[bisected] == members[wrong], bisected, others)
        return found

    def _hashed(self, members: Array) -> Array:
        """Return each member's slot in the hash table."""
        return (members.view(np.uint64) * 0x9E3779B97F4A7C15 >> 64 - self._bits).view(np.int64)


@dataclass(frozen=True)
class Grid:
    """The number of the market's row for each day and member, or NO_ROW."""

    days: Array
    columns: Columns
    rows: Array

    @classmethod
    def of(cls, market: Market, members: pl.Series, days: pl.Series | None = None) -> "Grid":
        """Lay out these members' rows, with a line for each day of the market and of `days`."""
        day, member = market["day"].to_physical().to_numpy(), market["member"].to_numpy()
        starts = np.flatnonzero(np.append(len(day) > 0, day[1:] != day[:-1]))
        every = np.union1d(day[starts], day[:0] if days is None else days.to_physical())
        wanted = members.unique().sort().to_numpy()
        columns, rows = Columns(wanted), np.full((len(every), len(wanted) + 1), NO_ROW, np.int32)
        line = every.searchsorted(day[starts]).astype(np.int32)
        line = line.repeat(np.diff(starts, append=len(day)))
        for first in range(0, len(day), AT_A_TIME):
            part = slice(first, min(first + AT_A_TIME, len(day)))
            cells = line[part].astype(np.intp) * rows.shape[1] + columns(member[part])
            rows.ravel()[cells] = np.arange(part.start, part.stop, dtype=np.int32)
        return cls(every.astype("datetime64[D]"), columns, rows)

    def part(self, lines: Array, columns: Array) -> Array:
        """Return the matrix of market row numbers at these day lines and member columns."""
        cells: Array = lines[:, None] * self.rows.shape[1] + columns
        return self.rows.take(cells).astype(np.intp)

    def where(self, passes: pl.Series) -> "Grid":
        """Return this grid with only those of the market's rows that pass."""
        if passes.all(ignore_nulls=False):
            return self
        kept = by_row(passes, False).take(self.rows)
        return replace(self, rows=np.where(kept, self.rows, NO_ROW))

    def latest_rows(self, days: Array, members: Array) -> Array:
        """Return the number of each member's last row on or before the day beside it."""
        ends, period = np.unique(self.days.searchsorted(days, "right"), return_inverse=True)
        in_period = [rows.max(axis=0, initial=NO_ROW) for rows in np.split(self.rows, ends)]
        latest: Array = np.maximum.accumulate(in_period)[period, self.columns(members)]
        return latest


def find_previous_rows(rows: pl.DataFrame) -> Array:
    """Return for each row the number of its `member`'s latest earlier row, or NO_ROW."""
    grid = Grid.of(rows, rows["member"]).rows
    previous, latest = np.full(rows.height + 1, NO_ROW, np.int32), np.maximum.accumulate(grid)
    previous[grid[1:]] = latest[:-1]
    return previous[:-1]


def with_weights(rows: pl.DataFrame, size: pl.Expr) -> pl.DataFrame:
    """Put each row's `weight` in place of its `aggregate`. It is null where there is none."""
    sizes = rows.select(size).to_series().to_numpy()
    # Polars multiplies by the inverse where all rows have one aggregate, which moves a last digit.
    with np.errstate(invalid="ignore"):
        weights = pl.Series("weight", sizes / rows["aggregate"].to_numpy(), nan_to_null=True)
    return rows.drop("aggregate").with_columns(weights)


def by_row(column: pl.Series, missing: float) -> Array:
    """Return a market's column as an array that a grid's row numbers can index.

    A null, and the row number NO_ROW, give `missing`.
    """
    chunks = column.fill_null(missing).get_chunks()
    return np.concatenate([*(chunk.to_numpy() for chunk in chunks), [missing]])
