"""One rectangle of raw cells, whatever it came from."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date

import polars as pl

ROW = "_row"
SHEET = "_sheet"

#: Given our column names and their positions in the header, yields those columns and `ROW`.
Batches = Callable[[Mapping[str, int]], Iterator[pl.DataFrame]]


@dataclass(frozen=True)
class Sheet:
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

    def sample(self) -> pl.DataFrame:
        """The first rows as text, for where a header alone does not say what a column holds."""
        columns = {str(at): at for at in range(len(self.header))}
        rows = next(self.batches(columns), pl.DataFrame(schema=list(columns))).head(1000)
        is_flat = ~(
            pl.selectors.nested() | pl.selectors.by_dtype(pl.Object, pl.Binary, pl.Duration)
        )
        text = rows.select(is_flat.cast(pl.String).replace("", None))
        schema = dict.fromkeys(columns, pl.String)
        return text.match_to_schema(schema, missing_columns="insert", extra_columns="ignore")


def row_numbers(first: int) -> pl.Expr:
    return (pl.int_range(pl.len(), dtype=pl.UInt32) + first).alias(ROW)


def frame_sheet(label: str, name: str, frame: pl.DataFrame) -> Sheet:
    def batches(columns: Mapping[str, int]) -> Iterator[pl.DataFrame]:
        yield frame.select(row_numbers(1), **{ours: pl.nth(at) for ours, at in columns.items()})

    return Sheet(label, name, frame.columns, batches)
