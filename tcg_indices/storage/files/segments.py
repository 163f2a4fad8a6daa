"""One shard's rows of a dated table, as Parquet files that each hold a range of days.

No file is ever changed. A new day adds a small one, and small ones are folded together as they
pile up. So a day costs the same after any length of history, and a table has few files.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple, cast

import numpy as np
import polars as pl

from tcg_indices.storage.files.store import ROWS_PER_GROUP, Files

#: A segment is read and written whole, so this bounds the memory that either takes.
MOST_ROWS = 2_000_000


class Segment(NamedTuple):
    """One Parquet file: its name, its first and last day, and its number of rows."""

    name: str
    first: date
    last: date
    rows: int


@dataclass(frozen=True)
class DatedTable:
    """The name, columns and file layout of a table whose rows each have a day."""

    name: str
    schema: pl.Schema
    day: str = "day"
    #: A file is in order of this column and then of days, so one set's rows lie together.
    owner: str = "set_id"
    rows_per_group: int = ROWS_PER_GROUP
    #: Columns that a file holds as whole thousandths where that is exact. Parquet packs whole
    #: numbers into less room than fractions, in half the time.
    in_thousandths: tuple[str, ...] = ()


@dataclass
class Segments:
    """The Parquet files in one folder that together hold a dated table's rows."""

    files: Files
    folder: str
    table: DatedTable
    #: In order of days, and with no day in two of them. `replace` changes this list in place.
    listed: list[Segment] = field(default_factory=list)

    def read(
        self,
        first: date = date.min,
        last: date = date.max,
        *where: pl.Expr,
        columns: Sequence[str] | None = None,
    ) -> pl.DataFrame:
        """Read the rows from `first` to `last` that pass the `where` filters.

        The rows of any one set or index are in order of days.
        """
        return self._read(
            self._list_overlapping(first, last),
            *where,
            *self._filter_days(first, last),
            columns=columns,
        )

    def pieces(self, first: date, last: date, *where: pl.Expr) -> Iterator[pl.DataFrame]:
        """Yield the rows from `first` to `last` that pass the filters, as one frame per file."""
        for segment in self._list_overlapping(first, last):
            yield self._read([segment], *where, *self._filter_days(first, last))

    def read_days(self, wanted: pl.DataFrame, *where: pl.Expr) -> pl.DataFrame:
        """Read the rows that pass the filters for each set or index, and day, in `wanted`.

        The result may also have other pairings of those ids and days.
        """
        pieces, key = [], [self.table.owner, self.table.day]
        days: list[date] = wanted[self.table.day].unique().to_list()
        for segment in self.listed:
            if any(segment.first <= day <= segment.last for day in days):
                in_segment = wanted.filter(self._day.is_between(segment.first, segment.last))
                filters = [is_among(name, in_segment[name].unique()) for name in key]
                pieces.append(self._read([segment], *filters, *where))
        return pl.concat(pieces) if pieces else self._read([])

    def replace(
        self, first: date, last: date, rows: pl.DataFrame, only: pl.Expr | None = None
    ) -> None:
        """Replace the stored rows from `first` to `last`, or those of them that `only` selects.

        It writes new files and updates `listed`, merging small recent ones. No old file is deleted.
        """
        if rows.schema != self.table.schema:
            rows = rows.select(self.table.schema.names()).cast(self.table.schema)
        is_replaced = self._day.is_between(first, last) & (True if only is None else only)
        segments: list[Segment] = []
        for segment in self.listed:
            if segment.last < first:
                segments.append(segment)
                continue
            new, rows = (
                rows.filter(t) for t in (self._day <= segment.last, self._day > segment.last)
            )
            if segment.first > last:
                segments += [*self._write(new), segment]
            elif only is None and first <= segment.first and segment.last <= last:
                segments += self._write(new)
            else:
                remaining = self._read([segment], ~is_replaced)
                is_untouched = remaining.height == segment.rows and new.is_empty()
                segments += (
                    [segment] if is_untouched else self._write(self._merge_by_day(remaining, new))
                )
        added = self._write(rows)
        # A backfill's blocks are large enough as they come.
        is_daily = added and (added[-1].last - added[0].first).days < 7
        self.listed[:] = [*(self._merge_last_files(segments) if is_daily else segments), *added]

    def add(self, rows: pl.DataFrame) -> None:
        """Add rows beside the stored ones, by writing new files and updating `listed`."""
        if rows.height:
            days = rows[self.table.day]
            self.replace(cast(date, days.min()), cast(date, days.max()), rows, pl.lit(False))

    def _merge_last_files(self, segments: list[Segment]) -> list[Segment]:
        """Rewrite the last few files as one if they are of similar size, and return the new list.

        An earlier file joins while it has under twice the rows of those after it, up to a size
        limit.
        """
        start, rows = len(segments) - 1, segments[-1].rows if segments else 0
        while start > 0 and (before := segments[start - 1].rows) < 2 * rows:
            if before + rows > MOST_ROWS // 2:
                break
            start, rows = start - 1, rows + before
        if start >= len(segments) - 1:
            return segments
        return [*segments[:start], *self._write(self._read(segments[start:]))]

    def _merge_by_day(self, stored: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
        """Concatenate stored rows and new ones, sorting by day unless all new ones come later."""
        rows = pl.concat([stored, new])
        if stored.is_empty() or new.is_empty():
            return rows
        is_in_order = cast(date, stored[self.table.day].max()) < cast(
            date, new[self.table.day].min()
        )
        return rows if is_in_order else rows.sort(self._day, maintain_order=True)

    def _write(self, rows: pl.DataFrame) -> list[Segment]:
        """Write rows as a Parquet file, or as several by ranges of days if they are too many.

        Return the new files, which are none for no rows. Each set's or index's rows must be in
        order of days.
        """
        if rows.is_empty():
            return []
        first, last = (
            cast(date, end) for end in (rows[self.table.day].min(), rows[self.table.day].max())
        )
        if rows.height > MOST_ROWS and first < last:
            counts = rows[self.table.day].value_counts().sort(self._day)
            middle = counts.filter(pl.col("count").cum_sum() * 2 >= rows.height)[0, 0]
            is_earlier = self._day < max(middle, counts[1, 0])
            return [*self._write(rows.filter(is_earlier)), *self._write(rows.filter(~is_earlier))]
        if not rows[self.table.owner].is_sorted():
            rows = rows.sort(self.table.owner, maintain_order=True)
        packed = [
            whole
            for name in self.table.in_thousandths
            if (whole := _to_thousandths(rows[name])) is not None
        ]
        name = self.files.write(self.folder, rows.with_columns(packed), self.table.rows_per_group)
        return [Segment(name, first, last, rows.height)]

    def _read(
        self, segments: list[Segment], *where: pl.Expr, columns: Sequence[str] | None = None
    ) -> pl.DataFrame:
        """Read these files' rows that pass the filters, turning stored thousandths into floats."""
        if not segments:
            return self.table.schema.to_frame().select(columns or pl.all())
        packed = pl.selectors.by_name(self.table.in_thousandths) & pl.selectors.integer()
        # Polars would multiply by the inverse of a constant, which is not always the same number.
        unpacked = packed / (packed * 0 + 1000)

        def shape(rows: pl.LazyFrame) -> pl.LazyFrame:
            rows = rows.with_columns(unpacked) if self.table.in_thousandths else rows
            rows = rows.filter(*where) if where else rows
            return rows.select(columns) if columns else rows

        return self.files.read([segment.name for segment in segments], shape)

    def _list_overlapping(self, first: date, last: date) -> list[Segment]:
        """List the files whose range of days overlaps that from `first` to `last`."""
        return [file for file in self.listed if max(first, file.first) <= min(last, file.last)]

    def _filter_days(self, first: date, last: date) -> list[pl.Expr]:
        """Return a list with a filter for these days, or an empty one if no filter is needed.

        None is needed where the files that overlap these days hold no other days.
        """
        is_whole = all(
            first <= file.first and file.last <= last
            for file in self._list_overlapping(first, last)
        )
        return [] if is_whole else [self._day.is_between(first, last)]

    @property
    def _day(self) -> pl.Expr:
        """The expression for the table's date column."""
        return pl.col(self.table.day)


def _to_thousandths(column: pl.Series) -> pl.Series | None:
    """Return a column times 1000 as integers, or None if that is not exact for every value."""
    numbers = column.fill_null(0).to_numpy()
    whole = np.rint(numbers * 1000)
    if not (np.array_equal(whole / 1000, numbers) and abs(whole).max() < 2**53):
        return None
    return (column * 1000).round().cast(pl.Int64)


def has_the_same_rows(one: pl.DataFrame, other: pl.DataFrame) -> bool:
    """Tell whether two frames hold the same rows in any order, by their 64-bit hashes."""
    if one.height != other.height or one.is_empty():
        return one.height == other.height
    other = other.select(one.columns).cast(one.schema)
    return one.hash_rows().sort().equals(other.hash_rows().sort())


def is_among(column: str, values: pl.Series) -> pl.Expr:
    """Test whether a column has one of these values, in a form that lets a read skip row groups."""
    if values.is_empty():
        return pl.lit(False)
    bounds = pl.col(column).is_between(pl.lit(values.min()), pl.lit(values.max()))
    return bounds if len(values) == 1 else bounds & pl.col(column).is_in(pl.lit(values).implode())
