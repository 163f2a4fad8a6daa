"""A batch of one asset's work, and what comes of it."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import polars as pl
import sqlalchemy as sa

from tcg_indices.storage.files.derived import Derived
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.sql import warnings
from tcg_indices.storage.sql.restatements import Restatement

#: The cause of work on days that were current, which should come out as they are stored.
RERUN = "partition materialized again"


@dataclass(frozen=True)
class Work:
    """Markets, or groups of one method, that need the same days."""

    reading: Callable[[], AbstractContextManager[sa.Connection]]
    inputs: Inputs
    derived: Derived
    asset: str
    keys: Sequence[str]
    first: date
    last: date
    #: The last day that had been computed before, if any.
    through: date | None = None
    cause: str = ""
    advance: Callable[[int], None] = lambda days: None
    #: For a dry run: the live rows of the `indices` table as they would be.
    indices: pl.DataFrame | None = None

    @property
    def is_from_the_start(self) -> bool:
        return self.first <= min(map(self.inputs.manifest.first_day, self.keys))

    @property
    def is_to_the_end(self) -> bool:
        return self.through is None or self.last >= self.through

    @property
    def only_adds_days(self) -> bool:
        return self.through is not None and self.first > self.through and not self.is_from_the_start

    @property
    def replaced(self) -> tuple[date, date]:
        """The days whose stored rows this work replaces: open at an end of history."""
        return (
            date.min if self.is_from_the_start else self.first,
            date.max if self.is_to_the_end else self.last,
        )


@dataclass
class Outcome:
    """A step writes its files as it goes, and leaves its SQL to be done in one transaction."""

    rows: Counter[date] = field(default_factory=Counter)
    #: Whether what was stored for these days turned out different.
    differed: bool = False
    restatement: Restatement | None = None
    saves: list[Callable[[sa.Connection], object]] = field(default_factory=list)

    def count(self, rows: pl.DataFrame, by: str = "day") -> None:
        if rows.height:
            days = rows[by].to_physical().to_numpy()
            counts = np.bincount(days - days.min())
            dates = (counts.nonzero()[0] + days.min()).astype("datetime64[D]")
            self.rows.update(dict(zip(dates.tolist(), counts[counts > 0].tolist(), strict=True)))

    def warn(self, work: Work, found: Sequence[pl.DataFrame]) -> None:
        self.saves.append(
            lambda db: warnings.replace(db, work.asset, work.keys, *work.replaced, found)
        )
