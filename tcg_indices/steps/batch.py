"""A batch: some markets or groups that one step computes together, and that commit together."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import cast

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.errors import UserError
from tcg_indices.storage.derived import Derived
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.files.segments import DatedTable, Segments, has_the_same_rows, is_among
from tcg_indices.storage.sql import holds, warnings

Connect = Callable[[], AbstractContextManager[sa.Connection]]


@dataclass
class Batch:
    """A step writes its files as it goes, and leaves its SQL to be done in one transaction."""

    asset: str
    #: Rows of `batching.DUE`, which are alike but for `key`, `first` and `cause`.
    due: pl.DataFrame
    inputs: Inputs
    derived: Derived
    reading: Connect
    #: Counts days that are done, for a progress bar.
    advance: Callable[[int], None]
    #: Whether a sensor or a schedule started it, with no person to see what it publishes.
    is_unattended: bool = False
    #: What the step leaves behind: its rows by day, and what to do in the transaction.
    rows: Counter[date] = field(default_factory=Counter)
    saves: list[Callable[[sa.Connection], object]] = field(default_factory=list)
    #: Whether what was stored for these days turned out different.
    differed: bool = False
    #: Set by `hold`: the batches that can be published in its place.
    publishable: list[pl.DataFrame] | None = None

    def __post_init__(self) -> None:
        alike = self.due.row(0, named=True)
        self.keys: list[str] = self.due["key"].to_list()
        self.share: str = alike["share"]
        self.first = cast(date, self.due["first"].min())
        self.last: date = alike["last"]
        #: The last day that had been computed before, if any.
        self.through: date | None = alike["through"]
        self.is_from_the_start: bool = alike["is_from_the_start"]
        #: Whether its days were current, and so should come out as they are stored.
        self.is_rerun: bool = alike["is_rerun"]

    @property
    def is_to_the_end(self) -> bool:
        """Whether no day after the batch's last has been computed before."""
        return self.through is None or self.last >= self.through

    @property
    def only_adds_days(self) -> bool:
        """Whether the batch only extends an existing history, recomputing none of its days."""
        return self.through is not None and self.first > self.through and not self.is_from_the_start

    @property
    def computed_through(self) -> date:
        """The last day that will have been computed once the batch has committed."""
        return max(self.last, self.through or self.last)

    @property
    def replaced(self) -> tuple[date, date]:
        """The days whose stored rows the batch replaces: open at an end of history."""
        return (
            date.min if self.is_from_the_start else self.first,
            date.max if self.is_to_the_end else self.last,
        )

    @cached_property
    def markets(self) -> pl.DataFrame:
        """Return the rows of the markets that are due, in a step on markets."""
        return self.inputs.markets.join(self.due, "key", "semi", maintain_order="left")

    @cached_property
    def is_ours(self) -> pl.Expr:
        """Return a test for the rows of the due markets' sets, in a step on markets."""
        return is_among("set_id", self.markets["set_id"])

    def stored(self, table: DatedTable) -> Segments:
        """Return the files of a derived table for the batch's share."""
        return self.derived.segments(table, self.share)

    def output(
        self, table: DatedTable, *place: str, only: pl.Expr | None = None, first: date | None = None
    ) -> "Output":
        """Begin to replace the batch's rows of a derived table, from `first` if that is given."""
        segments = self.derived.open_for_writing(table, self.share, *place)
        start = self.replaced[0] if first is None or self.is_from_the_start else first
        return Output(self, segments, self.only(self.is_ours if only is None else only), start)

    def only(self, is_ours: pl.Expr) -> pl.Expr | None:
        """Return the test for the batch's rows among its share's, or None if it has them all."""
        return None if self.due.height == self.due["share_size"][0] else is_ours

    def count(self, rows: pl.DataFrame, by: str = "day") -> None:
        """Add these rows to the batch's tally of rows written for each day."""
        self.rows.update(dict(rows[by].value_counts().iter_rows()))

    def warn(self, found: Sequence[pl.DataFrame], after: date = date.min) -> None:
        """Replace the warnings of the batch's days, but for those up to `after`."""
        days = max(self.replaced[0], after + DAY), self.replaced[1]
        self.saves.append(lambda db: warnings.replace(db, self.asset, self.keys, *days, found))

    def hold(self, held: pl.DataFrame) -> None:
        """Save these holds and nothing else, and leave what they do not stop to further batches."""
        stops = held.group_by(key="group_key").agg(stop=pl.min("as_of_date") - DAY)
        self.saves.append(lambda db: holds.replace_open_holds(db, stops["key"].to_list(), held))
        # Stored days are replaced all or none, so a hold on one of them keeps them all.
        is_after_them = pl.col("stop") >= pl.max_horizontal("first", "through")
        shortened = self.due.join(stops, "key").filter(is_after_them).with_columns(last="stop")
        free = self.due.join(stops, "key", "anti")
        self.publishable = [free, *shortened.drop("stop").partition_by("last")]


class Output:
    """Takes a batch's rows of one derived table, a range of days after another."""

    def __init__(self, batch: Batch, segments: Segments, only: pl.Expr | None, start: date) -> None:
        self._batch, self.segments, self._only, self._start = batch, segments, only, start
        self._before = replace(segments, listed=list(segments.listed))

    def put(self, first: date, last: date, rows: pl.DataFrame) -> None:
        """Replace the stored rows of these days, and note if a rerun gave different ones."""
        batch = self._batch
        if batch.is_rerun and not self._is_stored(first, last, rows):
            batch.differed = True
        # Files that go whole are never read, so computing all again mends a damaged one.
        end = batch.replaced[1] if last == batch.last or self._only is None else last
        self.segments.replace(min(first, self._start), end, rows, self._only)
        self._start = date.max

    def put_whole(self, rows: pl.DataFrame) -> None:
        """Take the rows of all days, for a table so sparse that it is made whole each time."""
        if not self._is_stored(date.min, date.max, rows):
            self._batch.differed = True
            self.segments.replace(date.min, date.max, rows, self._only)

    def _is_stored(self, first: date, last: date, rows: pl.DataFrame) -> bool:
        """Tell whether these days held exactly these rows before the batch began to write."""
        with suppress(UserError):
            stored = self._before.read(first, last, *([] if self._only is None else [self._only]))
            return has_the_same_rows(stored, rows)
        return False
