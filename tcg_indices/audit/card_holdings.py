"""A card index's holdings from its spells and its sets' atom-days, as the view defines them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from tcg_indices.audit.holdings import Array, Holdings
from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.market_frames import AtomDays
from tcg_indices.storage.sql.contributions import BLOCK_DAYS, block_of, first_day_of, last_day_of

CELLS_AT_ONCE = 1_000_000
#: For how many days a fair value counts, and the weighting.
Terms = tuple[int, str]


class Source(NamedTuple):
    """Where the atom-days of some days are. Indices with the same source share one reading."""

    #: Each span of days with an edition that holds it.
    editions: tuple[tuple[date, date, int], ...]
    #: The days up to this one come from the home's files.
    files_through: date

    def by_span(self) -> dict[tuple[date, date], list[int]]:
        """Return the ids of the editions, grouped by the first and last day to read."""
        found = defaultdict(list)
        for first, last, edition in self.editions:
            found[first, last].append(edition)
        return found


class Sheet:
    """Atom-days as matrices, with a line for each of `members` and a column for every day."""

    def __init__(self, rows: AtomDays, members: Array, first: date, last: date) -> None:
        self.members, self.days = members, list_days(first, last)
        self._rows, self._counted = rows, dict[tuple[Terms, ...], tuple[Array, Array]]()
        member, day = rows["member"].to_numpy(), rows["day"].to_physical().to_numpy()
        # One more line takes the atoms that nobody holds.
        lines = members.searchsorted(member)
        lines[np.append(members, -1)[lines] != member] = len(members)
        self._cells = lines * len(self.days) + (day - self.days[0].astype(int))
        self.price, self.confidence = self._matrix("fair_value"), self._matrix("confidence_score")

    def counted(self, terms: tuple[Terms, ...]) -> tuple[Array, Array]:
        """Return copies, and units before any cap factor (NaN if not eligible), by daily terms."""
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
        found = np.full((len(self.members) + 1, len(self.days)), missing)
        found.ravel()[self._cells] = self._rows[column].to_numpy()
        return found


@dataclass
class Portion:
    """The members that one index has had in some sets. It is taken through the days in order."""

    index_id: int
    #: Its rows of `tcg_spells` in order of members and days, and of `tcg_index_editions`.
    spells: pl.DataFrame
    editions: pl.DataFrame
    #: Those whom its rebalances gave units. The latest may have no spell yet.
    others: Array
    published: Array
    #: For days that have no edition.
    terms: Terms
    files_through: date = date.min
    _last_day: Holdings | None = field(default=None, init=False)

    @cached_property
    def members(self) -> Array:
        """The sorted ids of all members that have a spell, or that a rebalance changed."""
        return np.union1d(self.spells["member"].to_numpy(), self.others)

    def source(self, first: date, last: date) -> Source:
        """Return which editions, and how much of the home's files, supply these days."""
        start = max(first, self.files_through + DAY)
        spans = (
            (max(start, begins, first_day_of(block)), min(last, ends, last_day_of(block)), edition)
            for block in _list_blocks(first, last)
            for begins, ends, edition in self._by_block.get(block, ())
        )
        files_through = min(self.files_through, last) if start > first else date.min
        return Source(tuple(span for span in spans if span[0] <= span[1]), files_through)

    def eligible(self, sheet: Sheet) -> Holdings:
        """Return its members' prices and uncapped units on all of the sheet's days, held or not."""
        starts, terms = self._terms_from
        turns = starts.searchsorted(sheet.days, "right")
        copies, units = sheet.counted(tuple(terms[turn] for turn in turns.tolist()))
        lines = sheet.members.searchsorted(self.members)
        matrices = (matrix[lines] for matrix in (sheet.price, units, copies, sheet.confidence))
        price, units, copies, confidence = matrices
        return Holdings(self.members, sheet.days, price, units, copies, confidence)

    def held(self, eligible: Holdings) -> Holdings:
        """Multiply each member's units by its spell's cap factor, or by NaN outside its spells."""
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
        """Mark the days on which the index has a published level."""
        return np.isin(days.view(int), self.published.view(int))

    def on_published_days(self, held: Holdings) -> Iterator[Holdings]:
        """Yield the holdings of the published days, after the last one of the sheet before."""
        columns = np.flatnonzero(self.is_published(held.days))
        if not len(columns):
            return
        held = held if len(columns) == len(held.days) else held.on(columns)
        yield held.after(self._last_day) if self._last_day else held
        self._last_day = held.on(np.array([-1]))

    @cached_property
    def _by_block(self) -> dict[int, list[tuple[date, date, int]]]:
        """The first day, last day and id of each of the index's editions, by block."""
        spans = defaultdict(list)
        for block, *span in self.editions["block", "first_day", "last_day", "edition"].rows():
            spans[block].append(tuple(span))
        return spans

    @cached_property
    def _terms_from(self) -> tuple[Array, list[Terms]]:
        """The days on which its terms may change, and the terms before the first and from each."""
        rows = self.editions.unique("first_day").sort("first_day")
        return rows["first_day"].to_numpy(), [self.terms, *rows["carry_days", "weighting"].rows()]


def cut_into_spans(first: date, last: date, members: int) -> Iterator[tuple[date, date]]:
    """Cut a range of days between blocks, so that a sheet of these members stays small."""
    step = max(1, CELLS_AT_ONCE // (BLOCK_DAYS * max(1, members)))
    for block in _list_blocks(first, last)[::step]:
        yield max(first, first_day_of(block)), min(last, first_day_of(block + step) - DAY)


def list_days(first: date, last: date) -> Array:
    """Return every date from `first` to `last`, both included, as a NumPy array."""
    return np.arange(np.datetime64(first), np.datetime64(last) + 1)


def _list_blocks(first: date, last: date) -> range:
    """Return the numbers of the 32-day blocks that these days touch."""
    return range(block_of(first), block_of(last) + 1)
