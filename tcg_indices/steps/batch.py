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
    """The markets or groups that a step computes together, and what the step has made of them.

    A step writes its files as it goes, and queues its SQL in `saves`, for one transaction.
    """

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
        """Read from `due` the batch's keys, its first day, and what all its rows have in common."""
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
    def day_count(self) -> int:
        """The number of days from `first` to `last`, counting both."""
        return (self.last - self.first).days + 1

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
        """The first and last day whose stored rows the batch replaces.

        The first is `date.min` if it computes from the start, and the last `date.max` if to the
        end.
        """
        return (
            date.min if self.is_from_the_start else self.first,
            date.max if self.is_to_the_end else self.last,
        )

    @cached_property
    def markets(self) -> pl.DataFrame:
        """The batch's rows of the table of markets, in a step that works on markets."""
        return self.inputs.markets.join(self.due, "key", "semi", maintain_order="left")

    @cached_property
    def is_ours(self) -> pl.Expr:
        """A filter for the rows of the batch's sets, in a step that works on markets."""
        return is_among("set_id", self.markets["set_id"])

    def stored(self, table: DatedTable) -> Segments:
        """Return the files of a derived table that the batch's markets or groups are stored in."""
        return self.derived.segments(table, self.share)

    def output(
        self, table: DatedTable, *place: str, only: pl.Expr | None = None, first: date | None = None
    ) -> "Output":
        """Return a writer that replaces the batch's rows of a derived table, from `first` if given.

        `only` selects the batch's rows among others in the same files, by default by their set.
        """
        segments = self.derived.open_for_writing(table, self.share, *place)
        start = self.replaced[0] if first is None or self.is_from_the_start else first
        return Output(self, segments, self.only(self.is_ours if only is None else only), start)

    def only(self, is_ours: pl.Expr) -> pl.Expr | None:
        """Return the filter `is_ours`, or None if all rows in the batch's files are its own."""
        return None if self.due.height == self.due["share_size"][0] else is_ours

    def count(self, rows: pl.DataFrame, by: str = "day") -> None:
        """Add these rows to the batch's tally of rows written, by the date in the column `by`."""
        self.rows.update(dict(rows[by].value_counts().iter_rows()))

    def warn(self, new: Sequence[pl.DataFrame], after: date = date.min) -> None:
        """Queue these warnings to replace the stored ones of the batch's days after `after`."""
        days = max(self.replaced[0], after + DAY), self.replaced[1]
        self.saves.append(lambda db: warnings.replace(db, self.asset, self.keys, *days, new))

    def hold(self, held: pl.DataFrame) -> None:
        """Queue these held levels to be saved as open holds, and set `publishable`.

        That gets the work which can still be published, as further batches: the groups with no
        hold, and a held group's new days before its hold.
        """
        stops = held.group_by(key="group_key").agg(stop=pl.min("as_of_date") - DAY)
        self.saves.append(lambda db: holds.replace_open_holds(db, stops["key"].to_list(), held))
        # Stored days are replaced all or none, so a hold on one of them keeps them all.
        is_after_them = pl.col("stop") >= pl.max_horizontal("first", "through")
        shortened = self.due.join(stops, "key").filter(is_after_them).with_columns(last="stop")
        free = self.due.join(stops, "key", "anti")
        self.publishable = [free, *shortened.drop("stop").partition_by("last")]


class Output:
    """Writes a batch's rows of one derived table, for one range of days after another."""

    def __init__(self, batch: Batch, segments: Segments, only: pl.Expr | None, start: date) -> None:
        """Write to `segments` from `start` on, replacing the rows that `only` selects, or all."""
        self._batch, self.segments, self._only, self._start = batch, segments, only, start
        self._before = replace(segments, listed=list(segments.listed))

    def put(self, first: date, last: date, rows: pl.DataFrame) -> None:
        """Replace the batch's stored rows from `first` to `last` with these.

        If the batch recomputes current days and the rows are not as stored, set `batch.differed`.
        """
        batch = self._batch
        if batch.is_rerun and not self._is_stored(first, last, rows):
            batch.differed = True
        # Files that go whole are never read, so computing all again mends a damaged one.
        end = batch.replaced[1] if last == batch.last or self._only is None else last
        self.segments.replace(min(first, self._start), end, rows, self._only)
        self._start = date.max

    def put_whole(self, rows: pl.DataFrame) -> None:
        """Replace the batch's rows of all days with these, if they differ from the stored ones.

        It then sets `batch.differed`.
        """
        if not self._is_stored(date.min, date.max, rows):
            self._batch.differed = True
            self.segments.replace(date.min, date.max, rows, self._only)

    def _is_stored(self, first: date, last: date, rows: pl.DataFrame) -> bool:
        """Tell whether these days had exactly these rows before the batch began to write.

        A damaged file counts as different.
        """
        with suppress(UserError):
            stored = self._before.read(first, last, *([] if self._only is None else [self._only]))
            return has_the_same_rows(stored, rows)
        return False
