"""Runs of consecutive rows with equal keys. Sorting a few runs is far faster than their rows."""

from typing import Annotated

import numpy as np
import polars as pl

from tcg_indices.domain.schemas import Schema

#: Each run's first row number and its number of rows. Its key columns stand beside these.
RowRuns = Annotated[pl.DataFrame, Schema({"start": pl.Int64(), "length": pl.Int64()})]


def find_runs(rows: pl.DataFrame, *columns: str) -> RowRuns:
    """Return a row for each run of consecutive rows that have equal values in `columns`.

    It has those values, the run's first row number as `start`, and its `length`.
    """
    begins = np.zeros(rows.height, bool)
    begins[:1] = True
    for name in columns:
        values = rows[name].to_physical().to_numpy()
        begins[1:] |= values[1:] != values[:-1]
    starts = np.flatnonzero(begins)
    firsts: pl.DataFrame = rows.select(columns)[starts]
    return firsts.with_columns(start=starts, length=np.diff(starts, append=rows.height))


def gather_runs(rows: pl.DataFrame, runs: RowRuns) -> pl.DataFrame:
    """Concatenate the slices of `rows` that each run's `start` and `length` give, in order."""
    starts, lengths = runs["start"].to_numpy(), runs["length"].to_numpy()
    offsets = (starts - (lengths.cumsum() - lengths)).repeat(lengths)
    gathered: pl.DataFrame = rows.rechunk()[offsets + np.arange(len(offsets))]
    return gathered
