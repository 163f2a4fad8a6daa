"""What a home keeps of one category's answers, so that nothing is asked for twice or lost.

    feeds/tcgcsv/3/groups.parquet
    feeds/tcgcsv/3/products/604.parquet
    feeds/tcgcsv/3/builds/20251026T200622/waiting/604.parquet

A group's prices are `unconfirmed` while they might be of the next build, `waiting` until a delivery
has taken them, and then `delivered`. Each change of state is a rename, which a kill cannot tear.
"""

import io
import shutil
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Literal, NamedTuple

import polars as pl

from tcg_indices.ingest.fetching.tcgcsv.answers import PRICES, PRODUCTS, ProductPrices, Products
from tcg_indices.storage.home import write_whole

State = Literal["unconfirmed", "waiting", "delivered"]
_STAMP = "%Y%m%dT%H%M%S"
_FORMAT = "1"


class CachedAnswer(NamedTuple):
    """The rows of a cached answer, and its metadata, such as its ETag."""

    rows: pl.DataFrame
    facts: dict[str, str]


@dataclass(frozen=True)
class Build:
    """The cached prices of one of TCGCSV's daily builds, in a file for each group (set)."""

    folder: Path

    @property
    def stamp(self) -> datetime:
        """The UTC time at which TCGCSV made this build, read from the folder's name."""
        return datetime.strptime(self.folder.name, _STAMP).replace(tzinfo=UTC)

    @property
    def day(self) -> date:
        """The UTC date on which TCGCSV made this build."""
        return self.stamp.date()

    @property
    def replaces_another(self) -> bool:
        """Whether the home may hold prices of an earlier build of the same day."""
        return (self.folder / "replaces-another").exists()

    def mark_as_replacing(self) -> None:
        """Write the marker file which records that this build replaces another."""
        write_whole(self.folder / "replaces-another", b"", durable=True)

    def list_groups(self, *states: State) -> set[int]:
        """Return the ids of the groups whose prices are cached in any of the given states."""
        files = (file for state in states for file in (self.folder / state).glob("*.parquet"))
        return {int(file.stem) for file in files}

    def read(self, group_id: int) -> ProductPrices | None:
        """Return a group's cached prices, in whichever state they are, or None if it has none."""
        file = next(self.folder.glob(f"*/{group_id}.parquet"), None)
        cached = _read(file) if file else None
        return cached.rows if cached else None

    def read_all(self, group_ids: Iterable[int]) -> pl.DataFrame:
        """Return these groups' cached prices, each with its `group_id` and `as_of_date`."""
        names = {str(group_id) for group_id in group_ids}
        files = [file for file in self.folder.glob("*/*.parquet") if file.stem in names]
        return _read_many(files, PRICES).with_columns(as_of_date=self.day)

    def write(self, group_id: int, state: State, prices: ProductPrices) -> None:
        """Cache one group's prices in the folder of the given state."""
        _write(self.folder / state / f"{group_id}.parquet", prices)

    def move(self, group_ids: Iterable[int], old: State, new: State) -> None:
        """Move the groups' cached price files from one state's folder to another's."""
        for name in (f"{group_id}.parquet" for group_id in group_ids):
            (self.folder / new).mkdir(exist_ok=True)
            (self.folder / old / name).replace(self.folder / new / name)

    def drop(self, group_ids: Iterable[int]) -> None:
        """Delete the given groups' cached prices, whatever state they are in."""
        for group_id in group_ids:
            for file in self.folder.glob(f"*/{group_id}.parquet"):
                file.unlink()

    def remove(self) -> None:
        """Delete the build's folder with all its cached prices, ignoring errors."""
        shutil.rmtree(self.folder, ignore_errors=True)


@dataclass(frozen=True)
class Cache:
    """A home's cached sets, products and prices of one TCGCSV category (game)."""

    folder: Path

    @classmethod
    def of(cls, feeds_folder: Path, category: int) -> "Cache":
        """Return the cache of one TCGCSV category (a game) within a home's feeds folder."""
        return cls(feeds_folder / "tcgcsv" / str(category))

    def get_build(self, stamp: datetime) -> Build:
        """Return the build with this timestamp, whether or not its folder exists yet."""
        return Build(self.folder / "builds" / stamp.strftime(_STAMP))

    def list_builds(self) -> list[Build]:
        """Return the builds that have a folder in the cache, oldest first."""
        return [Build(folder) for folder in sorted(self.folder.glob("builds/????????T??????"))]

    def read_groups(self) -> CachedAnswer | None:
        """Return the cached list of sets with its metadata, or None if there is none."""
        return _read(self.folder / "groups.parquet")

    def write_groups(self, groups: pl.DataFrame, **facts: str) -> None:
        """Cache the category's list of sets, with `facts` as the file's metadata."""
        _write(self.folder / "groups.parquet", groups, **facts)

    def read_products(self, group_id: int) -> CachedAnswer | None:
        """Return one set's cached products with their metadata, or None if there are none."""
        return _read(self.folder / "products" / f"{group_id}.parquet")

    def write_products(self, group_id: int, products: pl.DataFrame, **facts: str) -> None:
        """Cache one set's products, with `facts` as the file's metadata."""
        _write(self.folder / "products" / f"{group_id}.parquet", products, **facts)

    def read_catalogue(self) -> Products:
        """Return each cached product once, from the most recently written file that has it."""
        files = sorted(self.folder.glob("products/*.parquet"), key=lambda f: f.stat().st_mtime_ns)
        return _read_many(files, PRODUCTS).drop("group_id").unique("product_id", keep="last")


def _write(file: Path, rows: pl.DataFrame, **facts: str) -> None:
    """Write rows to a Parquet file atomically, with the format and `facts` as metadata."""
    content = io.BytesIO()
    rows.write_parquet(content, metadata={"format": _FORMAT, **facts})
    write_whole(file, content.getvalue(), durable=True)


def _read(file: Path) -> CachedAnswer | None:
    """Return a cache file's rows and metadata, or None. A damaged or outdated file is deleted."""
    with suppress(FileNotFoundError, pl.exceptions.PolarsError):
        content = file.read_bytes()
        facts = pl.read_parquet_metadata(content)
        if facts.get("format") == _FORMAT:
            return CachedAnswer(pl.read_parquet(content), facts)
    file.unlink(missing_ok=True)
    return None


def _read_many(files: list[Path], schema: pl.Schema) -> pl.DataFrame:
    """Concatenate cache files, with the `group_id` in each one's name. Delete damaged ones."""
    if not files:
        return schema.to_frame().with_columns(group_id=pl.lit(None, pl.Int64))
    group_id = pl.col("group_id").str.extract(r"(\d+)\.parquet$").cast(pl.Int64)
    try:
        rows = pl.scan_parquet(
            files, glob=False, hive_partitioning=False, schema=schema, include_file_paths="group_id"
        )
        return rows.with_columns(group_id).collect()
    except pl.exceptions.PolarsError:
        if (sound := [file for file in files if _read(file)]) == files:
            raise
        return _read_many(sound, schema)
