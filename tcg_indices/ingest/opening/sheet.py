"""A sheet: one table of raw cells, from a file, a worksheet, a database or a frame."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import polars as pl

from tcg_indices.domain.calendar import day_number
from tcg_indices.domain.errors import InputError

ROW = "_row"
SHEET = "_sheet"
#: How far down a header is looked for.
TITLE_ROWS = 50
SAMPLE_ROWS = 20_000
_FIRST, _LAST = day_number(date.min), day_number(date.max)
_KEY = ("as_of_date", "sold_on", "printing_id", "card_number", "grader", "grade", "symbol")

#: Given our column names and their positions in the header, yields those columns and `ROW`.
Batches = Callable[[Mapping[str, int]], Iterator[pl.DataFrame]]
#: Counts the cells of a row that read as headings.
Score = Callable[[Sequence[str]], int]


@dataclass(frozen=True)
class Sheet:
    """A header, and a way to read the raw cells under it in batches."""

    #: How messages name it.
    label: str
    #: The file's stem, or the name of the worksheet or database table.
    name: str
    header: list[str]
    batches: Batches
    separator: str | None = None
    saved_on: date | None = None
    #: A database's rows have no numbers, so messages name them by their key.
    numbered: bool = True
    #: Yields only the first rows, where that is cheaper than a first batch.
    head: Batches | None = None
    #: Yields each column's distinct cells alone, where that is cheaper than all rows.
    distinct: Batches | None = None

    @cached_property
    def sample(self) -> pl.DataFrame:
        """The first rows as text, in columns named by position. Empty if they cannot be read."""
        columns = {str(at): at for at in range(len(self.header))}
        schema = dict.fromkeys(columns, pl.String)
        with suppress(InputError, pl.exceptions.PolarsError):
            for rows in (self.head or self.batches)(columns):
                text = flatten_to_text(rows.head(SAMPLE_ROWS))
                if text.height:
                    return text.match_to_schema(
                        schema, missing_columns="insert", extra_columns="ignore"
                    )
        return pl.DataFrame(schema=schema)

    def describe_row(self, row: Mapping[str, object]) -> str:
        """Return the sheet's label and a row's number, or else its key, for use in a message."""
        if self.numbered:
            return f"{self.label}, row {row[ROW]}"
        return f"{self.label}, row ({', '.join(f'{c} {row[c]}' for c in _KEY if c in row)})"


def clip_dates(rows: pl.DataFrame) -> pl.DataFrame:
    """Clip dates to the years 1 to 9999, which Python can hold and a Parquet file may exceed."""
    for name in rows.select(pl.selectors.date() | pl.selectors.datetime()).columns:
        days = pl.col(name).cast(pl.Date).to_physical()
        if not rows.select(days.is_between(_FIRST, _LAST).all()).item():
            rows = rows.with_columns(days.clip(_FIRST, _LAST).cast(pl.Date))
    return rows


def flatten_to_text(batch: pl.DataFrame) -> pl.DataFrame:
    """Cast a batch's cells to trimmed text, and drop nested, binary and duration columns."""
    odd = pl.selectors.nested() | pl.selectors.by_dtype(pl.Object, pl.Binary, pl.Duration)
    cells = (~odd - pl.selectors.by_name(ROW)).cast(pl.String).str.strip_chars()
    return clip_dates(batch).select(ROW, cells.replace("", None))


def number_rows(first: int) -> pl.Expr:
    """Give a frame's rows numbers from `first`, as the column `ROW`."""
    return (pl.int_range(pl.len(), dtype=pl.UInt32) + first).alias(ROW)


def wrap_frame(label: str, name: str, frame: pl.DataFrame) -> Sheet:
    """Wrap a frame in memory as a sheet."""

    def read_batches(columns: Mapping[str, int]) -> Iterator[pl.DataFrame]:
        yield frame.select(number_rows(1), **{ours: pl.nth(at) for ours, at in columns.items()})

    return Sheet(label, name, frame.columns, read_batches)
