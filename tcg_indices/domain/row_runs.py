"""Runs of neighbouring rows that are alike. A few runs are sorted far sooner than their rows."""

import numpy as np
import polars as pl


def find_runs(rows: pl.DataFrame, *columns: str) -> pl.DataFrame:
    """Return each run's values of these columns, with its `start` and its `length`."""
    begins = np.zeros(rows.height, bool)
    begins[:1] = True
    for name in columns:
        values = rows[name].to_physical().to_numpy()
        begins[1:] |= values[1:] != values[:-1]
    starts = np.flatnonzero(begins)
    firsts: pl.DataFrame = rows.select(columns)[starts]
    return firsts.with_columns(start=starts, length=np.diff(starts, append=rows.height))


def gather_runs(rows: pl.DataFrame, runs: pl.DataFrame) -> pl.DataFrame:
    """Return the rows of these runs, in the order of the runs."""
    starts, lengths = runs["start"].to_numpy(), runs["length"].to_numpy()
    offsets = (starts - (lengths.cumsum() - lengths)).repeat(lengths)
    gathered: pl.DataFrame = rows.rechunk()[offsets + np.arange(len(offsets))]
    return gathered
