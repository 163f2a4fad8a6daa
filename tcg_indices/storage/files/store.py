"""The home's Parquet and JSON files, in a folder or behind an S3-compatible URL."""

import hashlib
import io
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from tcg_indices.domain.errors import InputError, UserError
from tcg_indices.storage.home import write_whole

#: A read for one set skips the row groups that hold only other sets.
ROWS_PER_GROUP = 2**16


@dataclass(frozen=True)
class Files:
    root: str
    #: Where to read a file that the root lacks. A draft or a dry run writes above the home's files.
    beneath: "Files | None" = None

    def read_bytes(self, name: str) -> bytes | None:
        """Return a file's content, or None if there is no such file."""
        with suppress(FileNotFoundError):
            if self._is_local:
                return Path(self.root, name).read_bytes()
            return bytes(self._filesystem.cat_file(self._make_url(name)))
        return self.beneath.read_bytes(name) if self.beneath else None

    def write_bytes(self, name: str, content: bytes, *, durable: bool = False) -> None:
        """Write a file whole. If `durable`, wait until a local one is on the disk."""
        if self._is_local:
            write_whole(Path(self.root, name), content, durable=durable)
        else:
            self._filesystem.pipe_file(self._make_url(name), content)

    def read(
        self,
        names: str | Sequence[str],
        shape: Callable[[pl.LazyFrame], pl.LazyFrame] = lambda rows: rows,
    ) -> pl.DataFrame:
        """Return the rows of one Parquet file or several, in order, each as `shape` leaves it."""
        names = [names] if isinstance(names, str) else names
        try:
            return pl.concat(shape(self._scan(name)) for name in names).collect()
        except (pl.exceptions.PolarsError, FileNotFoundError):
            for name in names:
                self._require_readable(name)
            raise

    def write(self, folder: str, rows: pl.DataFrame, rows_per_group: int = ROWS_PER_GROUP) -> str:
        """Write rows as a Parquet file that is named after its content, and return the name."""
        content = io.BytesIO()
        rows.write_parquet(content, compression_level=1, row_group_size=rows_per_group)
        name = f"{folder}/{hashlib.sha256(content.getbuffer()).hexdigest()[:20]}.parquet"
        self.write_bytes(name, content.getvalue())
        return name

    def names_in(self, folder: str) -> set[str]:
        """Return the names of the files that lie directly in a folder of the root."""
        try:
            if self._is_local:
                paths = [path.name for path in Path(self.root, folder).iterdir()]
            else:
                paths = self._filesystem.ls(self._make_url(folder), detail=False)
        except FileNotFoundError:
            return set()
        return {f"{folder}/{path.rpartition('/')[2]}" for path in paths}

    def remove(self, name: str) -> None:
        """Remove a file, or a folder with all that it holds."""
        if self._is_local and not (path := Path(self.root, name)).is_dir():
            path.unlink(missing_ok=True)
        elif self._filesystem.exists(self._make_url(name)):
            self._filesystem.rm(self._make_url(name), recursive=True)

    def _scan(self, name: str) -> pl.LazyFrame:
        """Open one Parquet file as a lazy frame, wherever it is stored."""
        return pl.scan_parquet(self._locate(name), glob=False, hive_partitioning=False)

    def _require_readable(self, name: str) -> None:
        """Raise a `UserError` with the way out if a Parquet file is missing or damaged."""
        try:
            self._scan(name).collect()
        except (pl.exceptions.PolarsError, FileNotFoundError):
            derived = name.startswith("derived/")
            way_out = "`tcg-indices run --recompute` rebuilds it" if derived else "Restore the home"
            place = (self.beneath or self)._make_url(name)
            raise UserError(f"{place} is missing or damaged. {way_out}.") from None

    def _locate(self, name: str) -> Path | bytes:
        """Return a local file's path, of which Polars reads only what it needs, else its bytes."""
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
