"""The stored inputs, as one manifest sees them."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import polars as pl

from tcg_indices.domain import schemas
from tcg_indices.domain.calendar import months
from tcg_indices.storage import manifest as manifests
from tcg_indices.storage.files import Files
from tcg_indices.storage.home import Home
from tcg_indices.storage.manifest import Manifest

ALL = "all"
BY_MONTH = ("fair_value", "quotes")
SCHEMAS: dict[str, pl.Schema] = {
    "printings": pl.Schema({**schemas.PRINTINGS, "listed": pl.Boolean()}),
    "tokens": pl.Schema({**schemas.TOKENS, "token_id": pl.Int64(), "quoted": pl.Boolean()}),
    "fair_value": schemas.FAIR_VALUE,
    "sales": schemas.SALES,
    "population": schemas.POPULATION,
    "quotes": schemas.QUOTES,
    # Each atom's earliest price ever: nothing else about it can matter before that day.
    "first_priced": pl.Schema({n: schemas.FAIR_VALUE[n] for n in [*schemas.ATOM, "as_of_date"]}),
}


def file_name(table: str, scope: str, part: str, digest: str) -> str:
    return f"inputs/{table}/{scope}/{part}.{digest}.parquet"


@dataclass(frozen=True)
class Inputs:
    files: Files
    manifest: Manifest

    @classmethod
    def of(cls, home: Home) -> "Inputs":
        files = Files(home.storage_url)
        return cls(files, manifests.load(files))

    def parts(self, table: str, scope: str) -> dict[str, str]:
        return self.manifest.inputs.get(table, {}).get(scope, {})

    def part(self, table: str, scope: str, part: str = ALL) -> pl.DataFrame:
        digest = self.parts(table, scope).get(part)
        if digest is None:
            return SCHEMAS[table].to_frame()
        rows = self.files.read(file_name(table, scope, part, digest))
        # A file of an earlier release lacks the columns that came later.
        return rows.match_to_schema(SCHEMAS[table], missing_columns="insert")

    def between(self, table: str, scope: str, first: date, last: date) -> pl.DataFrame:
        parts = [self.part(table, scope, f"{month:%Y-%m}") for month in months(first, last)]
        return pl.concat(parts).filter(pl.col("as_of_date").is_between(first, last))

    def whole(self, table: str, scope: str) -> pl.DataFrame:
        return pl.concat(
            self.part(table, scope, part) for part in self.parts(table, scope) or [ALL]
        )

    @cached_property
    def printings(self) -> pl.DataFrame:
        """Every printing ever named. Those that a replacing source left out are not `listed`."""
        return self.part("printings", ALL)

    @property
    def known_printings(self) -> pl.DataFrame | None:
        """The printings as a source would give them, or None before there are any."""
        return self.printings.drop("listed") if self.printings.height else None

    @cached_property
    def tokens(self) -> pl.DataFrame:
        return self.part("tokens", ALL)

    def uses_sales(self, scope: str) -> bool:
        return not self.parts("fair_value", scope)
