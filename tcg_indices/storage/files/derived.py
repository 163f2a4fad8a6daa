"""What the assets make from the inputs, as Parquet files. All of it can be made again.

Each market and group has a file for each year of an asset's rows, or one for them all.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

import polars as pl

from tcg_indices.domain.calendar import years
from tcg_indices.storage.files.manifest import Manifest
from tcg_indices.storage.files.store import Files


@dataclass(frozen=True)
class Derived:
    files: Files
    manifest: Manifest
    #: The files hold index ids, so each database has its own.
    database_id: str

    def between(
        self, asset: str, keys: Iterable[str], first: date, last: date, *where: pl.Expr
    ) -> pl.DataFrame | None:
        """These days' rows, one key after another. None if no history has begun by then."""
        names = [
            self._name(asset, key, start.year)
            for key in keys
            for start, _ in years(max(first, self.manifest.first_day(key)), last)
        ]
        days = pl.col("day").is_between(first, last)
        return self.files.read_many(names, days, *where) if names else None

    def read(self, asset: str, key: str, part: int | str = "all") -> pl.DataFrame:
        return self.files.read(self._name(asset, key, part))

    def read_many(
        self, asset: str, parts: Iterable[tuple[str, int | str]], *where: pl.Expr
    ) -> pl.DataFrame:
        return self.files.read_many([self._name(asset, *part) for part in parts], *where)

    def write(self, asset: str, key: str, rows: pl.DataFrame, part: int | str = "all") -> None:
        """Also with no rows, since a missing file is a fault."""
        self.files.write(self._name(asset, key, part), rows)

    def read_bytes(self, asset: str, key: str, part: str) -> bytes | None:
        return self.files.read_bytes(self._name(asset, key, part, "bin"))

    def write_bytes(self, asset: str, key: str, part: str, content: bytes) -> None:
        self.files.write_bytes(self._name(asset, key, part, "bin"), content)

    def _name(self, asset: str, key: str, part: int | str, suffix: str = "parquet") -> str:
        folder = key.replace("/", "+").replace(":", "+")
        return f"derived/2-{self.database_id}/{asset}/{folder}/{part}.{suffix}"
