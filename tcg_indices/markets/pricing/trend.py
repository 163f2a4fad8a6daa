"""How the market around each atom has moved, learned day by day from repeat sales.

A log price is a sum of random walks: one for each group that the atom belongs to, and one of its
own. A Kalman filter with independent states shares each sale's surprise among them. Only changes
are shared: a first sale sets its atom's own level and tells the groups nothing.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tcg_indices.domain.schemas import ATOM

Floats = NDArray[np.float64]

_RUN = ("variant", "is_first_edition", "is_shadowless", "is_unlimited")
_BROAD, _NARROW = 12e-5, 3e-5
#: The columns that make a group -> the variance that its walk gains in a day.
_GROUPS = {
    ("market",): _BROAD,
    ("price_tier",): _BROAD,
    ("card_number",): _BROAD,
    ("printing_id",): _NARROW,
    ("grader", "grade_band"): _NARROW,
    ("grader", "grade_band", *_RUN): _NARROW,
    ("grader", "grade_band", "card_number"): _NARROW,
}
_OWN_DRIFT = 40e-5
#: A quiet group stops gaining variance, or its next sale would move it all the way.
_QUIET_DAYS = 60
_SALE_VARIANCE = 0.3**2
_WILD = np.log(4)


@dataclass(frozen=True)
class Trend:
    """The sum of an atom's group walks, in logs."""

    #: For each sale, at the close of its day.
    at_sale: Floats
    #: One row for each of `days` and one column for each `series`.
    closes: Floats
    days: NDArray[np.datetime64]

    def on(self, days: pl.Series, series: pl.Series) -> Floats:
        rows = np.searchsorted(self.days, days.to_numpy(), side="right") - 1
        return np.asarray(self.closes[rows, series.to_numpy()])


def biweight(distance: Floats) -> Floats:
    """Tukey's weight: 1 at no distance, falling smoothly to 0 at a distance of 1."""
    return np.asarray(np.maximum(1 - distance**2, 0) ** 2)


def follow(sales: pl.DataFrame, printings: pl.DataFrame, first: date) -> Trend:
    """The trend at every sale, and its closes from `first` on.

    `sales` is in order of day, with `log_price` and `series`, which numbers the atoms from 0 and
    is the same for a half grade and the whole grade below it.
    """
    drift = np.array([*_GROUPS.values(), _OWN_DRIFT])
    states, crowds = _states(sales, printings)
    sizes = states.max(axis=1) + 1
    states += (np.cumsum(sizes) - sizes)[:, None]
    daily_variance = np.repeat(drift, sizes)
    ceiling = np.repeat([*drift[:-1] * _QUIET_DAYS, 1.0], sizes)
    level, variance = np.zeros(sizes.sum()), ceiling.copy()
    seen, confirmed = np.zeros((2, sizes.sum()), dtype=bool)

    log_price = sales["log_price"].to_numpy()
    days, starts = np.unique(sales["sold_on"].to_numpy(), return_index=True)
    gaps = np.diff(days, prepend=days[0]).astype(np.float64)
    groups_of_series = states[:-1, np.unique(sales["series"].to_numpy(), return_index=True)[1]]
    skipped = max(int(np.searchsorted(days, np.datetime64(first), side="right")) - 1, 0)
    at_sale = np.empty(sales.height)
    closes = np.empty((len(days) - skipped, groups_of_series.shape[1]))

    # Each day starts from the one before, so this loop cannot be an expression.
    for day, today in enumerate(map(slice, starts, [*starts[1:], sales.height])):
        variance = np.minimum(variance + daily_variance * gaps[day], ceiling)
        state = states[:, today]
        own, doubt = state[-1], variance[state]
        surprise = log_price[today] - _total(level[state])
        trust = seen[own] * biweight(surprise / _WILD)
        # Counting a state's variance once for each of today's sales keeps them from overshooting.
        gain = doubt * trust / (_SALE_VARIANCE + trust * _total(doubt * crowds[:, today]))
        np.add.at(level, state.ravel(), (gain * surprise).ravel())
        np.subtract.at(variance, state.ravel(), (gain * doubt).ravel())
        at_sale[today] = _total(level[state[:-1]])

        # A wild sale is ignored, unless the level that it contradicts had no support either.
        restart = (trust == 0) & ~confirmed[own]
        level[own[restart]] = (log_price[today] - at_sale[today])[restart]
        variance[own[restart]] = 3 * _SALE_VARIANCE
        seen[own], confirmed[own] = True, trust > 0
        if day >= skipped:
            closes[day - skipped] = _total(level[groups_of_series])
    return Trend(at_sale, closes, days[skipped:])


def _total(rows: Floats) -> Floats:
    """Adds rows strictly in order. `sum` changes its order, and so its last bit, with the shape."""
    total: Floats = np.add.accumulate(rows)[-1]
    return total


def _states(sales: pl.DataFrame, printings: pl.DataFrame) -> tuple[NDArray[np.int64], Floats]:
    """For each group (the atom last) and sale: the state's number, and its sales that day."""
    described = sales.join(
        printings.select("printing_id", "card_number", *_RUN),
        on="printing_id",
        how="left",
        maintain_order="left",
    ).with_columns(
        market=0,
        # Grades below 7 sell too seldom to have a walk each.
        grade_band=pl.col("grade").floor().clip(6),
        price_tier=(2 * pl.col("price").first().over("series").log10()).floor(),
    )
    atoms = described.unique(ATOM, keep="first").select(
        *ATOM, *(pl.struct(key).rank("dense").alias(str(key)) - 1 for key in [*_GROUPS, ATOM])
    )
    states = sales.select("sold_on", *ATOM).join(atoms, on=ATOM, maintain_order="left").drop(ATOM)
    crowds = states.select(pl.len().over("sold_on", key).alias(key) for key in states.columns[1:])
    return (
        states.drop("sold_on").to_numpy().T.astype(np.int64, order="C"),
        crowds.to_numpy().T.astype(np.float64, order="C"),
    )
