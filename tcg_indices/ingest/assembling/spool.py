"""Keeps a table's rows: in memory while they are few, and in a few large files beyond that."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from uuid import uuid4

import polars as pl

from tcg_indices.ingest import limits

_ROW_GROUP = 2**15


@dataclass
class Spool:
    """A store of rows that spills to Parquet files in `folder` when memory would hold too many."""

    #: None keeps everything in memory.
    folder: Path | None
    #: The column by which rows are asked for.
    by: str = "set_id"
    #: The number of rows for each value of that column.
    counts: Counter[int] = field(default_factory=Counter)
    _files: list[Path] = field(default_factory=list)
    _held: list[pl.DataFrame] = field(default_factory=list)

    def add(self, rows: pl.DataFrame) -> None:
        """Hold the rows in memory, and spill all held rows to Parquet if there are too many."""
        self.counts.update(dict(rows[self.by].value_counts().iter_rows()))
        self._held.append(rows)
        if self.folder and sum(map(len, self._held)) > limits.HELD_ROWS // (
            3 if self._files else 1
        ):
            self.folder.mkdir(parents=True, exist_ok=True)
            while self._held:
                self._spill(self.folder / f"{uuid4().hex}.parquet")

    def rows_of(self, values: Collection[int]) -> pl.DataFrame:
        """Return the rows whose column `by` has one of these values, from memory and files."""
        column = pl.col(self.by)
        # The bounds let whole row groups be skipped.
        is_near = column.is_between(min(values, default=0), max(values, default=0))
        is_wanted = is_near & column.is_in(pl.Series(list(values), dtype=pl.Int64).implode())
        parts = [pl.scan_parquet(path, glob=False) for path in self._files]
        parts += [rows.lazy() for rows in self._held]
        return pl.concat([part.filter(is_wanted).collect() for part in parts], how="diagonal")

    def shards(self) -> Iterator[pl.DataFrame]:
        """Yield all rows in frames that fit in memory, with no value of `by` split between two."""
        values: list[int] = []
        rows = 0
        for value, count in sorted(self.counts.items()):
            if values and rows + count > limits.BATCH_ROWS:
                yield self.rows_of(values)
                values, rows = [], 0
            values.append(value)
            rows += count
        if values:
            yield self.rows_of(values)

    def _spill(self, path: Path) -> None:
        """Move one batch of the rows in memory to a Parquet file."""
        batch: list[pl.DataFrame] = []
        while self._held and sum(map(len, batch)) < limits.BATCH_ROWS:
            batch.append(self._held.pop(0))
        rows = pl.concat(batch, how="diagonal").sort(self.by, maintain_order=True)
        rows.write_parquet(path, compression="lz4", row_group_size=_ROW_GROUP)
        self._files.append(path)
