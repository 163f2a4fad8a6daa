"""A piece of work for one asset, and what comes of it."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.steps.plan import scope_of
from tcg_indices.storage import warnings
from tcg_indices.storage.derived import Derived
from tcg_indices.storage.inputs import Inputs

#: The cause of work on days that were current, which should come out as they are stored.
RERUN = "partition materialized again"


@dataclass(frozen=True)
class Work:
    """Units of one family that need the same days, inside one transaction."""

    connection: sa.Connection
    inputs: Inputs
    derived: Derived
    asset: str
    units: Sequence[str]
    first: date
    last: date
    #: The last day that had been computed before. Days up to it are the past.
    through: date | None = None
    cause: str = ""
    advance: Callable[[int], None] = lambda days: None

    @property
    def reaches_the_end(self) -> bool:
        return self.through is None or self.last >= self.through

    @property
    def cleared(self) -> tuple[date, date]:
        """The range whose stored rows this work replaces: open at an end of history."""
        from_start = self.first <= min(map(self.first_day, self.units))
        return (
            date.min if from_start else self.first,
            date.max if self.reaches_the_end else self.last,
        )

    def first_day(self, unit: str) -> date:
        return self.inputs.manifest.first_days[scope_of(unit)]

    def warn(self, found: Sequence[pl.DataFrame]) -> None:
        warnings.replace(self.connection, self.asset, self.units, *self.cleared, found)


@dataclass
class Outcome:
    rows: Counter[date] = field(default_factory=Counter)
    #: Whether what was stored for the past turned out different.
    differed: bool = False

    def count(self, rows: pl.DataFrame, by: str = "day") -> None:
        self.rows.update(dict(rows.group_by(by).len().iter_rows()))
