"""The stored inputs, as one manifest sees them."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import polars as pl

from tcg_indices.domain import schemas
from tcg_indices.domain.atoms import RAW
from tcg_indices.domain.groups import Market, set_of
from tcg_indices.domain.schemas import Census, Printings, Tokens
from tcg_indices.storage.files import manifest as manifests
from tcg_indices.storage.files.manifest import Manifest
from tcg_indices.storage.files.store import Files
from tcg_indices.storage.home import Home

#: Stands for the market of a table that spans them all, and for the part of one that is not cut.
ALL = "all"
BY_YEAR = ("fair_value", "quotes")
SCHEMAS: dict[str, pl.Schema] = {
    "printings": pl.Schema({**schemas.PRINTINGS, "listed": pl.Boolean()}),
    "tokens": pl.Schema({**schemas.TOKENS, "token_id": pl.Int64(), "quoted": pl.Boolean()}),
    "fair_value": schemas.FAIR_VALUE,
    "sales": schemas.SALES,
    "population": schemas.POPULATION,
    "quotes": schemas.QUOTES,
    "names": schemas.CARD_NAMES,
    "token_ids": schemas.TOKEN_IDS,
    "census": schemas.CENSUS,
}


def file_name(table: str, market: Market, part: str, digest: str) -> str:
    return f"inputs/{table}/{market}/{part}.{digest}.parquet"


def supplied_kinds(census: Census, printings: Printings) -> set[tuple[int, bool]]:
    """Each set that is given its fair values, with whether those are the raw or the graded ones."""
    supplied = census.filter(pl.col("fair_value") > 0).join(printings, "printing_id")
    return set(supplied.select("set_id", pl.col("grader") == RAW).unique().iter_rows())


def pricing_sales(market: Market, supplied: set[tuple[int, bool]]) -> pl.Expr:
    """Which of a set's sales price it: those of a kind, raw or graded, that has no fair values."""
    kinds = [is_raw for is_raw in (False, True) if (set_of(market), is_raw) not in supplied]
    return (pl.col("grader") == RAW).is_in(pl.Series(kinds, dtype=pl.Boolean).implode())


@dataclass(frozen=True)
class Inputs:
    files: Files
    manifest: Manifest

    @classmethod
    def of(cls, home: Home) -> "Inputs":
        files = Files(home.storage_url)
        return cls(files, manifests.load(files))

    def parts(self, table: str, market: Market) -> dict[str, str]:
        return self.manifest.inputs.get(table, {}).get(market, {})

    def part(self, table: str, market: Market, part: str = ALL) -> pl.DataFrame:
        digest = self.parts(table, market).get(part)
        if digest is None:
            return SCHEMAS[table].to_frame()
        rows = self.files.read(file_name(table, market, part, digest))
        # A file of an earlier release lacks the columns that came later.
        return rows.match_to_schema(SCHEMAS[table], missing_columns="insert")

    def between(self, table: str, market: Market, first: date, last: date) -> pl.DataFrame:
        years = [y for y in sorted(self.parts(table, market)) if first.year <= int(y) <= last.year]
        rows = pl.concat(self.part(table, market, year) for year in years or [ALL])
        return rows.filter(pl.col("as_of_date").is_between(first, last))

    def whole(self, table: str, market: Market) -> pl.DataFrame:
        parts = sorted(self.parts(table, market)) or [ALL]
        return pl.concat(self.part(table, market, part) for part in parts)

    @cached_property
    def printings(self) -> Printings:
        """Every printing ever named. Those that a replacing source left out are not `listed`."""
        return self.part("printings", ALL)

    @property
    def known_printings(self) -> Printings | None:
        """The printings as a source would give them, or None before there are any."""
        return self.printings.drop("listed") if self.printings.height else None

    @cached_property
    def listed_by_set(self) -> dict[int, Printings]:
        sets = self.printings.filter("listed").partition_by("set_id", as_dict=True)
        return {set_id: rows for (set_id,), rows in sets.items()}

    @cached_property
    def tokens(self) -> Tokens:
        return self.part("tokens", ALL)

    @cached_property
    def census(self) -> Census:
        return self.part("census", ALL)

    @cached_property
    def supplied(self) -> set[tuple[int, bool]]:
        return supplied_kinds(self.census, self.printings)
