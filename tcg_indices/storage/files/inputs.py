"""Reads the stored inputs that one manifest lists."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache

import polars as pl

from tcg_indices.domain import groups, schemas
from tcg_indices.domain.atoms import RAW
from tcg_indices.domain.groups import TOKENS, FinalSpans, Groups, IndexGroup, Markets, Shard
from tcg_indices.domain.schemas import Census, Printings, Tokens
from tcg_indices.storage.files import manifest as manifests
from tcg_indices.storage.files.manifest import Manifest
from tcg_indices.storage.files.segments import DatedTable, Segments, is_among
from tcg_indices.storage.files.store import Files
from tcg_indices.storage.home import Home

#: The tables that have no dates. Each is one file.
TABLES: dict[str, pl.Schema] = {
    "printings": pl.Schema({**schemas.PRINTINGS, "listed": pl.Boolean()}),
    "tokens": pl.Schema({**schemas.TOKENS, "token_id": pl.Int64(), "quoted": pl.Boolean()}),
    "names": schemas.CARD_NAMES,
    "token_ids": schemas.TOKEN_IDS,
    "census": schemas.CENSUS,
    "shards": groups.SHARDS,
    "markets": groups.MARKETS,
    "indices": groups.INDICES,
    "groups": groups.GROUPS,
    "changes": groups.CHANGES,
    "final_days": groups.FINAL_DAYS,
    # Those that have left the home, which final days may still name.
    "former_printings": schemas.PRINTINGS,
}
#: The tables that have dates. Each row has a `set_id`, which for quotes and originals is 0.
DATED = {
    name: DatedTable(name, pl.Schema({**schema, "set_id": pl.Int64()}), schema.names()[0])
    for name, schema in {
        "fair_value": schemas.FAIR_VALUE,
        "sales": schemas.SALES,
        "population": schemas.POPULATION,
        "quotes": schemas.QUOTES,
        "originals": schemas.ORIGINALS,
    }.items()
}
#: The one shard of `originals`.
EVERY_SET: Shard = "all"


@dataclass
class Inputs:
    """A home's input tables, as one manifest lists them."""

    files: Files
    manifest: Manifest
    #: The tables that have been read, by the name of their file.
    _read: dict[str, pl.DataFrame] = field(default_factory=dict, compare=False)

    @staticmethod
    def of(home: Home) -> "Inputs":
        """Return the inputs that the home's current manifest lists.

        The result is cached and shared between callers, so do not change it.
        """
        files = Files(home.storage_url)
        return _parse_inputs(files, files.read_bytes(manifests.NAME))

    def table(self, name: str) -> pl.DataFrame:
        """Return an undated input table, such as `printings`, which is empty if never stored.

        Its file is read once and cached.
        """
        file = self.manifest.tables.get(name)
        if file is None:
            return TABLES[name].to_frame()
        if file not in self._read:
            self._read[file] = self.files.read(file)
        return self._read[file]

    def segments(self, table: str, shard: Shard) -> Segments:
        """Return the Parquet files of one shard of a dated input table, such as `sales`."""
        listed = self.manifest.segments.get(table, {}).get(shard, [])
        return Segments(self.files, f"inputs/{table}/shard-{shard}", DATED[table], list(listed))

    def final_segments(self, table: DatedTable, *place: str) -> Segments:
        """Return the Parquet files that hold a table's rows of final days, for one `place`.

        A place is the name that `final_place` gives some groups, and for some tables also a shard.
        """
        folder = f"final/{table.name}/{'+'.join(place).replace('/', '+')}"
        return Segments(self.files, folder, table, list(self.manifest.final.get(folder, [])))

    def log_segments(self, table: DatedTable) -> Segments:
        """Return the Parquet files that hold the copy of a log, such as holds or restatements."""
        folder = f"logs/{table.name}"
        return Segments(self.files, folder, table, list(self.manifest.logs.get(folder, [])))

    def rows(
        self,
        table: str,
        set_ids: Collection[int] | pl.Series | None = None,
        first: date = date.min,
        last: date = date.max,
        *where: pl.Expr,
        columns: Sequence[str] | None = None,
    ) -> pl.DataFrame:
        """Read a dated input table's rows from `first` to `last` that pass the `where` filters.

        They are those of the given sets, or of all sets if `set_ids` is None.
        """
        filters_by_shard: dict[Shard, list[pl.Expr]]
        if set_ids is None:
            filters_by_shard = {shard: [] for shard in self.manifest.segments.get(table, {})}
        else:
            filters_by_shard = {
                shard: [is_among("set_id", ids)] for shard, ids in self.by_shard(set_ids)
            }
        return pl.concat(
            self.segments(table, shard).read(first, last, *of_sets, *where, columns=columns)
            for shard, of_sets in (filters_by_shard or {TOKENS: []}).items()
        )

    def add_originals(self, rows: pl.DataFrame, day: str, amount: str) -> pl.DataFrame:
        """Add the `original` amount and `currency` that each row's price was converted from.

        Rows are matched on the columns named by `day` and `amount`. Unconverted prices get nulls.
        """
        days = rows.select(pl.min(day).fill_null(date.max), last=pl.max(day).fill_null(date.min))
        originals = self.segments("originals", EVERY_SET).read(*days.row(0))
        originals = originals.unique(["day", "price"]).drop("set_id")
        return rows.join(
            originals,
            left_on=[day, amount],
            right_on=["day", "price"],
            how="left",
            maintain_order="left",
        )

    def has_rows(self, table: str) -> bool:
        """Tell whether any rows of this dated input table are stored, going by the manifest."""
        return bool(self.manifest.segments.get(table))

    def by_shard(self, set_ids: Collection[int] | pl.Series) -> Iterator[tuple[Shard, pl.Series]]:
        """Yield each shard that holds any of these sets, with the ids of those that it holds."""
        ids = (
            set_ids if isinstance(set_ids, pl.Series) else pl.Series(list(set_ids), dtype=pl.Int64)
        )
        sets = self.table("shards").filter(pl.col("set_id").is_in(ids.implode()))
        for of_shard in sets.partition_by("shard"):
            yield of_shard["shard"][0], of_shard["set_id"]

    def group(self, key: str) -> IndexGroup | None:
        """Return the index group with this key, or None if there is none."""
        rows = self.groups.filter(key=key)
        return IndexGroup.of(rows.row(0, named=True)) if rows.height else None

    @property
    def printings(self) -> Printings:
        """Every printing ever named. Those that a replacing source left out are not `listed`."""
        return self.table("printings")

    @property
    def known_printings(self) -> Printings | None:
        """The printings without the column `listed`, or None if none is stored."""
        return self.printings.drop("listed") if self.printings.height else None

    @property
    def tokens(self) -> Tokens:
        """The stored table of crypto tokens."""
        return self.table("tokens")

    @property
    def census(self) -> Census:
        """A row for each atom, with its number of rows in each input table and first priced day."""
        return self.table("census")

    @property
    def sets_with_sales(self) -> pl.Series:
        """The ids of the sets that have at least one stored sale."""
        sold = self.census.filter(pl.col("sales") > 0)
        return (
            self.printings.select("printing_id", "set_id")
            .join(sold, "printing_id", "semi")["set_id"]
            .unique()
        )

    @property
    def markets(self) -> Markets:
        """A row for each market (one set's prices, or all tokens'), with its shard and days."""
        return self.table("markets")

    @property
    def final_days(self) -> FinalSpans:
        """A row for each index group that has final days, with the first and last of them."""
        return self.table("final_days")

    @property
    def groups(self) -> Groups:
        """A row for each group of indices that are computed together, with its rules."""
        return self.table("groups")


def is_priced_by_sales(markets: Markets) -> pl.Expr:
    """Mark the rows whose fair values are estimated from sales, by their `set_id` and `grader`.

    They are those whose set has no supplied fair values of the row's kind, raw or graded.
    """

    def is_supplied(kind: str) -> pl.Expr:
        return pl.col("set_id").is_in(markets.filter(f"{kind}_is_supplied")["set_id"].implode())

    return ~pl.when(pl.col("grader") == RAW).then(is_supplied("raw")).otherwise(
        is_supplied("graded")
    )


@lru_cache(maxsize=1)
def _parse_inputs(files: Files, manifest: bytes | None) -> Inputs:
    """Parse a manifest's bytes into `Inputs`, reusing the last result for the same bytes."""
    return Inputs(files, manifests.parse(manifest, files))
