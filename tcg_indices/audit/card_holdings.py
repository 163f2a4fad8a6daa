"""Rebuilds a card index's daily holdings as the contributions view defines them.

They come from its spells (from when to when it held an atom with one cap factor) and from its sets'
atom-days (an atom's price, confidence and population on a day), which are stored in editions.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from tcg_indices.audit.holdings import Array, DailyHoldings
from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.market_frames import AtomDays
from tcg_indices.storage.sql.contributions import BLOCK_DAYS, block_of, first_day_of, last_day_of

CELLS_AT_ONCE = 1_000_000
#: For how many days a fair value counts, and the weighting.
Terms = tuple[int, str]


class AtomDaySource(NamedTuple):
    """Where to read the atom-days of a range. Indices with the same source share one read."""

    #: Each span of days with an edition that holds it.
    editions: tuple[tuple[date, date, int], ...]
    #: The days up to this one come from the home's files.
    files_through: date

    def by_span(self) -> dict[tuple[date, date], list[int]]:
        """Return the ids of the stored editions to read, grouped by their first and last day."""
        edition_ids = defaultdict(list)
        for first, last, edition in self.editions:
            edition_ids[first, last].append(edition)
        return edition_ids


class AtomMatrices:
    """Atom-days as matrices, with a line for each of `members` and a column for every day."""

    def __init__(self, rows: AtomDays, members: Array, first: date, last: date) -> None:
        """Lay out the rows' prices and confidences by member and day. `members` are sorted."""
        self.members, self.days = members, list_days(first, last)
        self._rows, self._counted = rows, dict[tuple[Terms, ...], tuple[Array, Array]]()
        member, day = rows["member"].to_numpy(), rows["day"].to_physical().to_numpy()
        # One more line takes the atoms that nobody holds.
        lines = members.searchsorted(member)
        lines[np.append(members, -1)[lines] != member] = len(members)
        self._cells = lines * len(self.days) + (day - self.days[0].astype(int))
        self.price, self.confidence = self._matrix("fair_value"), self._matrix("confidence_score")

    def count_units(self, terms: tuple[Terms, ...]) -> tuple[Array, Array]:
        """Return matrices of copies and of uncapped units, which are NaN where not eligible.

        `terms` has the (`carry_days`, weighting) in force on each day. The result is cached.
        """
        if terms not in self._counted:
            carry_days, weighting = (np.array(column) for column in zip(*terms, strict=True))
            copies = np.ones_like(self.price)
            for name, column in [("market_cap", "population"), ("traded", "sales")]:
                if name in weighting:
                    np.copyto(copies, self._matrix(column), where=weighting == name)
            eligible = (self._matrix("age", np.inf) <= carry_days) & (copies > 0)
            with np.errstate(invalid="ignore"):
                units = np.where(eligible, copies * np.sqrt(self.confidence / 100), np.nan)
            self._counted[terms] = copies, units
        return self._counted[terms]

    def _matrix(self, column: str, missing: float = 0.0) -> Array:
        """Lay out one column as a matrix of members by days, with `missing` in the gaps."""
        matrix = np.full((len(self.members) + 1, len(self.days)), missing)
        matrix.ravel()[self._cells] = self._rows[column].to_numpy()
        return matrix


@dataclass
class Portion:
    """The members that one index has had in some sets. Its days must be visited in order."""

    index_id: int
    #: Its rows of `tcg_spells` in order of members and days, and of `tcg_index_editions`.
    spells: pl.DataFrame
    editions: pl.DataFrame
    #: The members that its rebalances gave units. The latest may have no spell yet.
    others: Array
    published: Array
    #: For days that have no edition.
    terms: Terms
    files_through: date = date.min
    _last_day: DailyHoldings | None = field(default=None, init=False)

    @cached_property
    def members(self) -> Array:
        """The sorted ids of all atoms that the index has held, or that a rebalance changed."""
        return np.union1d(self.spells["member"].to_numpy(), self.others)

    def source(self, first: date, last: date) -> AtomDaySource:
        """Return which editions in the database, and which days in files, supply these days."""
        start = max(first, self.files_through + DAY)
        spans = (
            (max(start, begins, first_day_of(block)), min(last, ends, last_day_of(block)), edition)
            for block in _list_blocks(first, last)
            for begins, ends, edition in self._by_block.get(block, ())
        )
        files_through = min(self.files_through, last) if start > first else date.min
        return AtomDaySource(tuple(span for span in spans if span[0] <= span[1]), files_through)

    def eligible(self, matrices: AtomMatrices) -> DailyHoldings:
        """Return the members' prices and uncapped units on each day, whether held then or not.

        Units are NaN on days when a member is not eligible.
        """
        starts, terms = self._terms_from
        turns = starts.searchsorted(matrices.days, "right")
        copies, units = matrices.count_units(tuple(terms[turn] for turn in turns.tolist()))
        lines = matrices.members.searchsorted(self.members)
        of_all = matrices.price, units, copies, matrices.confidence
        price, units, copies, confidence = (matrix[lines] for matrix in of_all)
        return DailyHoldings(self.members, matrices.days, price, units, copies, confidence)

    def held(self, eligible: DailyHoldings) -> DailyHoldings:
        """Multiply each member's units by its cap factor, or by NaN while it is not held."""
        days, spells = eligible.days, self.spells
        line = self.members.searchsorted(spells["member"].to_numpy()) * len(days)
        begins = line + days.searchsorted(spells["first_day"].to_numpy())
        ends = line + days.searchsorted(spells["last_day"].to_numpy(), "right")
        edges = np.maximum.accumulate(np.column_stack([begins, ends]).ravel())
        factors = np.full(len(edges) + 1, np.nan)
        factors[1::2] = spells["factor"].to_numpy()
        lengths = np.diff(edges, prepend=0, append=eligible.units.size)
        return eligible._replace(
            units=eligible.units * factors.repeat(lengths).reshape(eligible.units.shape)
        )

    def is_published(self, days: Array) -> Array:
        """Return, for each of these days, whether the index has a published level."""
        return np.isin(days.view(int), self.published.view(int))

    def on_published_days(self, held: DailyHoldings) -> Iterator[DailyHoldings]:
        """Yield the holdings of only those days that have a level, or nothing if none has.

        The last such day of the previous call is put in front, and this call's is remembered.
        """
        columns = np.flatnonzero(self.is_published(held.days))
        if not len(columns):
            return
        held = held if len(columns) == len(held.days) else held.on(columns)
        yield held.after(self._last_day) if self._last_day else held
        self._last_day = held.on(np.array([-1]))

    @cached_property
    def _by_block(self) -> dict[int, list[tuple[date, date, int]]]:
        """The (first day, last day, id) of each edition that the index reads, by 32-day block."""
        spans = defaultdict(list)
        for block, *span in self.editions["block", "first_day", "last_day", "edition"].rows():
            spans[block].append(tuple(span))
        return spans

    @cached_property
    def _terms_from(self) -> tuple[Array, list[Terms]]:
        """The days on which `carry_days` or the weighting may change, and their values.

        The list of values is one longer: it begins with those in force before the first day.
        """
        rows = self.editions.unique("first_day").sort("first_day")
        return rows["first_day"].to_numpy(), [self.terms, *rows["carry_days", "weighting"].rows()]


def split_into_spans(first: date, last: date, members: int) -> Iterator[tuple[date, date]]:
    """Split the range into (first, last) spans, cutting only between 32-day blocks.

    Each is as long as a matrix of this many members allows within `CELLS_AT_ONCE`.
    """
    step = max(1, CELLS_AT_ONCE // (BLOCK_DAYS * max(1, members)))
    for block in _list_blocks(first, last)[::step]:
        yield max(first, first_day_of(block)), min(last, first_day_of(block + step) - DAY)


def list_days(first: date, last: date) -> Array:
    """Return every date from `first` to `last`, both included, as a NumPy array."""
    return np.arange(np.datetime64(first), np.datetime64(last) + 1)


def _list_blocks(first: date, last: date) -> range:
    """Return the numbers of the 32-day blocks that these days touch."""
    return range(block_of(first), block_of(last) + 1)
