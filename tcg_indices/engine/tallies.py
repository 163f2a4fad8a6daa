"""Looking up and adding up by row number, which is many times faster than by keys."""

import numpy as np
import polars as pl


def lookup(places: pl.Series, values: pl.Series, size: int) -> pl.Series:
    """A column to `gather` from: each value at its place, and null elsewhere."""
    nothing = values.clear(size)
    return nothing.scatter(places, values) if len(places) else nothing


def day_number(day: pl.Series, days: pl.Series) -> pl.Series:
    """The place of each day among sorted `days`, or of the next one after it."""
    runs = day.rle().struct.unnest()
    return repeated(days.search_sorted(runs["value"]), runs["len"])


def repeated(values: pl.Series, times: pl.Series) -> pl.Series:
    return pl.Series(np.repeat(values.to_numpy(), times.to_numpy().astype(np.intp)))


def run_sums(terms: pl.Series, lengths: pl.Series) -> pl.Series:
    """The sum of each run of rows, for runs of these lengths, none of them zero.

    A run's sum depends on its own rows alone. Polars' own depends on its threads too, and then a
    day computed twice could round to two different published figures.
    """
    starts = (lengths.cum_sum() - lengths).to_numpy()
    return pl.Series(
        terms.name, np.add.reduceat(terms.fill_null(strategy="zero").to_numpy(), starts)
    )
