"""What the assets make from the inputs, in Parquet files by month. All of it can be rebuilt."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from tcg_indices.domain.calendar import month_end, months
from tcg_indices.domain.errors import UserError
from tcg_indices.storage.files import Files


@dataclass(frozen=True)
class Derived:
    files: Files
    #: The files hold index ids, so each database has its own.
    database_id: str

    def read(self, asset: str, unit: str, wanted: Iterable[date]) -> pl.DataFrame:
        names = (self._name(asset, unit, f"{month:%Y-%m}") for month in sorted(set(wanted)))
        return pl.concat(map(self.files.read, names))

    def holds(self, asset: str, unit: str, rows: pl.DataFrame, first: date, last: date) -> bool:
        try:
            return self.read(asset, unit, months(first, last)).equals(rows)
        except UserError:
            return False

    def write(
        self, asset: str, unit: str, rows: pl.DataFrame, first: date, last: date, by: str = "day"
    ) -> None:
        """Replace each month of the range, also with no rows: a missing file is a fault."""
        for month in months(first, last):
            part = rows.filter(pl.col(by).is_between(month, month_end(month)))
            self.files.write(self._name(asset, unit, f"{month:%Y-%m}"), part)

    def read_marks(self, units: Sequence[str]) -> pl.DataFrame:
        return pl.concat(
            self.files.read(self._name("holdings", unit, "marks")).with_columns(unit=pl.lit(unit))
            for unit in units
        )

    def write_marks(self, unit: str, marks: pl.DataFrame) -> None:
        self.files.write(self._name("holdings", unit, "marks"), marks)

    def _name(self, asset: str, unit: str, part: str) -> str:
        return f"derived/{self.database_id}/{asset}/{unit.replace('/', '+')}/{part}.parquet"
