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

#: Any frame with a row per day and member.
MemberDays = Annotated[pl.DataFrame, Schema({"day": pl.Date(), "member": pl.Int64()})]
Market = Annotated[pl.DataFrame, MARKET]
Universe = Annotated[pl.DataFrame, UNIVERSE]
Array = NDArray[Any]

NO_ROW = -1
#: So many numbers stay in the processor's cache from one step to the next.
AT_A_TIME = 2**15


class Columns:
    """Maps member ids to their positions in the sorted `members`, and any other id to the end.

    A hash table guesses the place, and bisection mends the few wrong guesses. On millions of rows
    that is several times as fast as bisection alone, or a join.
    """

    def __init__(self, members: Array):
        """Build the hash table for these member ids, which must be sorted and distinct."""
        self._members, self._at = members, np.append(members, -1)
        self._bits = len(members).bit_length() + 5
        self._guesses = np.full(2**self._bits, len(members), np.int32)
        self._guesses[self._hash(members)] = np.arange(len(members))

    def __call__(self, members: Array) -> Array:
        """Return each id's position among the known members, or their count if it is unknown."""
        unknown, positions = len(self._members), self._guesses.take(self._hash(members))
        wrong = np.flatnonzero((self._at.take(positions) != members) & (positions != unknown))
        bisected = self._members.searchsorted(members[wrong])
        positions[wrong] = np.where(self._at[bisected] == members[wrong], bisected, unknown)
        return positions

    def _hash(self, members: Array) -> Array:
        """Return each member's slot in the hash table."""
        return (members.view(np.uint64) * 0x9E3779B97F4A7C15 >> 64 - self._bits).view(np.int64)


@dataclass(frozen=True)
class Grid:
    """A matrix, days by members, of the numbers of a market's rows. An empty cell is NO_ROW."""

    days: Array
    columns: Columns
    rows: Array

    @classmethod
    def of(cls, market: MemberDays, members: pl.Series, days: pl.Series | None = None) -> "Grid":
        """Build the matrix, days by `members`, of the numbers of the market's rows.

        It has a line for each day in the market or in `days`. A cell with no row is NO_ROW.
        """
        day, member = market["day"].to_physical().to_numpy(), market["member"].to_numpy()
        starts = np.flatnonzero(np.append(len(day) > 0, day[1:] != day[:-1]))
        all_days = np.union1d(day[starts], day[:0] if days is None else days.to_physical())
        wanted = members.unique().sort().to_numpy()
        columns, rows = Columns(wanted), np.full((len(all_days), len(wanted) + 1), NO_ROW, np.int32)
        line = all_days.searchsorted(day[starts]).astype(np.int32)
        line = line.repeat(np.diff(starts, append=len(day)))
        for first in range(0, len(day), AT_A_TIME):
            part = slice(first, min(first + AT_A_TIME, len(day)))
            cells = line[part].astype(np.intp) * rows.shape[1] + columns(member[part])
            rows.ravel()[cells] = np.arange(part.start, part.stop, dtype=np.int32)
        return cls(all_days.astype("datetime64[D]"), columns, rows)

    def part(self, lines: Array, columns: Array) -> Array:
        """Return the matrix of market row numbers at these day lines and member columns."""
        cells: Array = lines[:, None] * self.rows.shape[1] + columns
        return self.rows.take(cells).astype(np.intp)

    def where(self, passes: pl.Series) -> "Grid":
        """Return the grid with NO_ROW in place of each market row where `passes` is not true."""
        if passes.all(ignore_nulls=False):
            return self
        cell_passes = to_lookup_array(passes, False).take(self.rows)
        return replace(self, rows=np.where(cell_passes, self.rows, NO_ROW))

    def latest_rows(self, days: Array, members: Array) -> Array:
        """Return, for each pair of day and member, the member's last row number up to that day.

        It is NO_ROW where the member has no row by then.
        """
        ends, period = np.unique(self.days.searchsorted(days, "right"), return_inverse=True)
        in_period = [rows.max(axis=0, initial=NO_ROW) for rows in np.split(self.rows, ends)]
        latest: Array = np.maximum.accumulate(in_period)[period, self.columns(members)]
        return latest


def find_previous_rows(rows: MemberDays) -> Array:
    """Return for each row the number of its `member`'s latest earlier row, or NO_ROW."""
    grid = Grid.of(rows, rows["member"]).rows
    previous, latest = np.full(rows.height + 1, NO_ROW, np.int32), np.maximum.accumulate(grid)
    previous[grid[1:]] = latest[:-1]
    return previous[:-1]


def with_weights(rows: pl.DataFrame, size: pl.Expr) -> pl.DataFrame:
    """Replace the `aggregate` column with `weight`, which is `size` over the aggregate.

    The weight is null where either is null, or both are 0.
    """
    sizes = rows.select(size).to_series().to_numpy()
    # Polars multiplies by the inverse where all rows have one aggregate, which moves a last digit.
    with np.errstate(invalid="ignore"):
        weights = pl.Series("weight", sizes / rows["aggregate"].to_numpy(), nan_to_null=True)
    return rows.drop("aggregate").with_columns(weights)


def to_lookup_array(column: pl.Series, missing: float) -> Array:
    """Convert a market's column to an array that a grid's row numbers can index.

    Nulls become `missing`, and one more `missing` is appended, which NO_ROW (-1) picks.
    """
    chunks = column.fill_null(missing).get_chunks()
    return np.concatenate([*(chunk.to_numpy() for chunk in chunks), [missing]])
