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
    name: str
    first: date
    last: date
    rows: int


@dataclass(frozen=True)
class DatedTable:
    """What the rows of a table look like, in any shard."""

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
        """Return these days' rows that pass the tests. Each owner's are in order of days."""
        return self._read(
            self._list_overlapping(first, last),
            *where,
            *self._filter_days(first, last),
            columns=columns,
        )

    def pieces(self, first: date, last: date, *where: pl.Expr) -> Iterator[pl.DataFrame]:
        """Yield what `read` returns, a segment at a time."""
        for segment in self._list_overlapping(first, last):
            yield self._read([segment], *where, *self._filter_days(first, last))

    def read_days(self, wanted: pl.DataFrame, *where: pl.Expr) -> pl.DataFrame:
        """Return the rows of some owners on some days, and maybe theirs on others of those days.

        `wanted` has the table's columns for an owner and a day.
        """
        pieces, key = [], [self.table.owner, self.table.day]
        days: list[date] = wanted[self.table.day].unique().to_list()
        for segment in self.listed:
            if any(segment.first <= day <= segment.last for day in days):
                own = wanted.filter(self._day.is_between(segment.first, segment.last))
                tests = [is_among(name, own[name].unique()) for name in key]
                pieces.append(self._read([segment], *tests, *where))
        return pl.concat(pieces) if pieces else self._read([])

    def replace(
        self, first: date, last: date, rows: pl.DataFrame, only: pl.Expr | None = None
    ) -> None:
        """Put these rows in place of the stored ones from `first` to `last` that `only` selects."""
        if rows.schema != self.table.schema:
            rows = rows.select(self.table.schema.names()).cast(self.table.schema)
        is_replaced = self._day.is_between(first, last) & (True if only is None else only)
        segments: list[Segment] = []
        for segment in self.listed:
            if segment.last < first:
                segments.append(segment)
                continue
            own, rows = (
                rows.filter(t) for t in (self._day <= segment.last, self._day > segment.last)
            )
            if segment.first > last:
                segments += [*self._write(own), segment]
            elif only is None and first <= segment.first and segment.last <= last:
                segments += self._write(own)
            else:
                kept = self._read([segment], ~is_replaced)
                is_untouched = kept.height == segment.rows and own.is_empty()
                segments += (
                    [segment] if is_untouched else self._write(self._merge_by_day([kept, own]))
                )
        added = self._write(rows)
        # A backfill's blocks are large enough as they come.
        is_daily = added and (added[-1].last - added[0].first).days < 7
        self.listed[:] = [*(self._fold_last(segments) if is_daily else segments), *added]

    def add(self, rows: pl.DataFrame) -> None:
        """Store these rows beside all that are there, whatever their days."""
        if rows.height:
            days = rows[self.table.day]
            self.replace(cast(date, days.min()), cast(date, days.max()), rows, pl.lit(False))

    def _fold_last(self, segments: list[Segment]) -> list[Segment]:
        """Join the last segments for as long as the one before them is under twice their size."""
        start, rows = len(segments) - 1, segments[-1].rows if segments else 0
        while start > 0 and (before := segments[start - 1].rows) < 2 * rows:
            if before + rows > MOST_ROWS // 2:
                break
            start, rows = start - 1, rows + before
        if start >= len(segments) - 1:
            return segments
        return [*segments[:start], *self._write(self._read(segments[start:]))]

    def _merge_by_day(self, pieces: list[pl.DataFrame]) -> pl.DataFrame:
        """Join kept rows and new ones, so that each owner's are in order of days."""
        kept, own = pieces
        rows = pl.concat(pieces)
        if kept.is_empty() or own.is_empty():
            return rows
        in_turn = cast(date, kept[self.table.day].max()) < cast(date, own[self.table.day].min())
        return rows if in_turn else rows.sort(self._day, maintain_order=True)

    def _write(self, rows: pl.DataFrame) -> list[Segment]:
        """Write rows that are in order of days for each owner, cut by days if they are many."""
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
            whole for name in self.table.in_thousandths if (whole := _pack(rows[name])) is not None
        ]
        name = self.files.write(self.folder, rows.with_columns(packed), self.table.rows_per_group)
        return [Segment(name, first, last, rows.height)]

    def _read(
        self, segments: list[Segment], *where: pl.Expr, columns: Sequence[str] | None = None
    ) -> pl.DataFrame:
        """Read these segments' rows that pass the tests, with their packed columns unpacked."""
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
        """List the segments that hold any day from `first` to `last`."""
        return [own for own in self.listed if max(first, own.first) <= min(last, own.last)]

    def _filter_days(self, first: date, last: date) -> list[pl.Expr]:
        """Return a test for these days, unless their segments hold no others."""
        is_whole = all(
            first <= own.first and own.last <= last for own in self._list_overlapping(first, last)
        )
        return [] if is_whole else [self._day.is_between(first, last)]

    @property
    def _day(self) -> pl.Expr:
        """The expression for the table's date column."""
        return pl.col(self.table.day)


def _pack(column: pl.Series) -> pl.Series | None:
    """Return a column in whole thousandths, or None if that would change any of its numbers."""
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
    """Test a column for these values, in a form that lets a read skip whole row groups."""
    if values.is_empty():
        return pl.lit(False)
    bounds = pl.col(column).is_between(pl.lit(values.min()), pl.lit(values.max()))
    return bounds if len(values) == 1 else bounds & pl.col(column).is_in(pl.lit(values).implode())
