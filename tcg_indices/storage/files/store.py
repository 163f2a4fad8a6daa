"""The home's Parquet and JSON files, in a folder or behind an S3-compatible URL."""

import hashlib
import io
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import polars as pl

from tcg_indices.domain.errors import InputError, UserError
from tcg_indices.storage.home import write_whole

#: A read for one set skips the row groups that hold only other sets.
ROWS_PER_GROUP = 2**16
#: Opening a file of this size takes longer than reading it, and a run asks for each several times.
SMALL_FILE_BYTES = 2**15


@dataclass(frozen=True)
class Files:
    """Reads and writes named files under one root, which is a folder or a URL."""

    root: str
    #: Where to read a file that the root lacks. A draft or a dry run writes above the home's files.
    beneath: "Files | None" = None

    def read_bytes(self, name: str) -> bytes | None:
        """Return a file's content from the root, else from `beneath`, or None if neither has it."""
        with suppress(FileNotFoundError):
            if self._is_local:
                return Path(self.root, name).read_bytes()
            return bytes(self._filesystem.cat_file(self._make_url(name)))
        return self.beneath.read_bytes(name) if self.beneath else None

    def write_bytes(self, name: str, content: bytes, *, durable: bool = False) -> None:
        """Create or replace a file atomically. If `durable`, flush a local one to the disk."""
        if self._is_local:
            write_whole(Path(self.root, name), content, durable=durable)
        else:
            self._filesystem.pipe_file(self._make_url(name), content)

    def read(
        self,
        names: str | Sequence[str],
        shape: Callable[[pl.LazyFrame], pl.LazyFrame] = lambda rows: rows,
    ) -> pl.DataFrame:
        """Read one Parquet file or several into one frame, applying `shape` to each lazily.

        Raise `UserError`, naming the file, if one is missing or damaged.
        """
        names = [names] if isinstance(names, str) else names
        try:
            return pl.concat(shape(self._scan(name)) for name in names).collect()
        except (pl.exceptions.PolarsError, FileNotFoundError):
            for name in names:
                self._require_readable(name)
            raise

    def write(self, folder: str, rows: pl.DataFrame, rows_per_group: int = ROWS_PER_GROUP) -> str:
        """Write rows to a Parquet file in `folder`, named by a hash, and return its name."""
        content = io.BytesIO()
        rows.write_parquet(content, compression_level=1, row_group_size=rows_per_group)
        name = f"{folder}/{hashlib.sha256(content.getbuffer()).hexdigest()[:20]}.parquet"
        self.write_bytes(name, content.getvalue())
        return name

    def names_in(self, folder: str) -> set[str]:
        """Return the paths, from the root, of a folder's entries: none if it does not exist."""
        try:
            if self._is_local:
                paths = [path.name for path in Path(self.root, folder).iterdir()]
            else:
                paths = self._filesystem.ls(self._make_url(folder), detail=False)
        except FileNotFoundError:
            return set()
        return {f"{folder}/{path.rpartition('/')[2]}" for path in paths}

    def remove(self, name: str) -> None:
        """Delete a file, or a folder with all that it holds. Do nothing if there is none."""
        if self._is_local and not (path := Path(self.root, name)).is_dir():
            path.unlink(missing_ok=True)
        elif self._filesystem.exists(self._make_url(name)):
            self._filesystem.rm(self._make_url(name), recursive=True)

    def _scan(self, name: str) -> pl.LazyFrame:
        """Open one Parquet file as a lazy frame, wherever it is stored."""
        file = self._locate(name)
        if isinstance(file, Path) and (facts := file.stat()).st_size <= SMALL_FILE_BYTES:
            return _read_small_file(file, facts.st_mtime_ns, facts.st_size).lazy()
        return pl.scan_parquet(file, glob=False, hive_partitioning=False)

    def _require_readable(self, name: str) -> None:
        """Read a Parquet file, and raise `UserError` with a remedy if it is missing or damaged."""
        try:
            self._scan(name).collect()
        except (pl.exceptions.PolarsError, FileNotFoundError):
            is_derived = name.startswith("derived/")
            remedy = (
                "`tcg-indices run --recompute` rebuilds it" if is_derived else "Restore the home"
            )
            place = (self.beneath or self)._make_url(name)
            raise UserError(f"{place} is missing or damaged. {remedy}.") from None

    def _locate(self, name: str) -> Path | bytes:
        """Return what Polars should scan for a file: its path if it is local, else its bytes.

        A file that is not in a local root is looked for in `beneath`. A missing one gives no bytes.
        """
        if self._is_local and (path := Path(self.root, name)).exists():
            return path
        return self.beneath._locate(name) if self.beneath else self.read_bytes(name) or b""

    @property
    def _is_local(self) -> bool:
        """Whether the root is a folder's path rather than a URL."""
        return "://" not in self.root

    def _make_url(self, name: str) -> str:
        """Join a file's name to the root, giving its full path or URL."""
        return f"{self.root.rstrip('/')}/{name}"

    @cached_property
    def _filesystem(self) -> Any:
        """The fsspec file system for the root's protocol, with no cache of listings."""
        import fsspec

        protocol = "file" if self._is_local else self.root.partition("://")[0]
        try:
            return fsspec.filesystem(protocol, use_listings_cache=False)
        except (ImportError, ValueError):
            raise InputError(
                "TCG_INDICES_STORAGE_URL takes a folder, or with the `s3` extra an s3:// URL."
            ) from None


@lru_cache(maxsize=128)
def _read_small_file(file: Path, changed_at: int, size: int) -> pl.DataFrame:
    """Read a Parquet file whole, or return the cached rows if its time and size are as before."""
    return pl.read_parquet(file, glob=False, hive_partitioning=False)
