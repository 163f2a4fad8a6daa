"""The home's Parquet and JSON files, in a folder or behind an S3-compatible URL."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from tcg_indices.domain.errors import InputError, UserError
from tcg_indices.storage.home import write_whole


@dataclass(frozen=True)
class Files:
    root: str

    def read_bytes(self, name: str) -> bytes | None:
        try:
            if self._is_local:
                return Path(self.root, name).read_bytes()
            return bytes(self._filesystem.cat_file(self._url(name)))
        except FileNotFoundError:
            return None

    def write_bytes(self, name: str, content: bytes, *, durable: bool = False) -> None:
        if self._is_local:
            write_whole(Path(self.root, name), content, durable=durable)
        else:
            self._filesystem.pipe_file(self._url(name), content)

    def read(self, name: str) -> pl.DataFrame:
        return self.read_many([name])

    def read_many(self, names: Sequence[str], *where: pl.Expr) -> pl.DataFrame:
        """The files' rows that pass the tests, in order. Row groups that cannot are skipped."""
        contents = [self.read_bytes(name) or b"" for name in names]
        try:
            if len(names) == 1 and not where:
                return pl.read_parquet(contents[0])
            scan = pl.scan_parquet(contents)
            return (scan.filter(*where) if where else scan).collect()
        except pl.exceptions.PolarsError:
            if where or len(names) > 1:
                for name in names:
                    self.read(name)
                raise
        derived = names[0].startswith("derived/")
        way_out = "`tcg-indices run --recompute` rebuilds it" if derived else "Restore the home"
        raise UserError(f"{self._url(names[0])} is missing or damaged. {way_out}.")

    def write(self, name: str, frame: pl.DataFrame, *, durable: bool = False) -> None:
        content = io.BytesIO()
        # A year in order of days then has a row group for about each month.
        group = max(frame.height // 12, 20_000)
        frame.write_parquet(content, compression_level=1, row_group_size=group)
        self.write_bytes(name, content.getvalue(), durable=durable)

    def remove(self, name: str) -> None:
        if self._filesystem.exists(self._url(name)):
            self._filesystem.rm(self._url(name), recursive=True)

    @property
    def _is_local(self) -> bool:
        return "://" not in self.root

    def _url(self, name: str) -> str:
        return f"{self.root.rstrip('/')}/{name}"

    @cached_property
    def _filesystem(self) -> Any:
        import fsspec

        protocol = "file" if self._is_local else self.root.partition("://")[0]
        try:
            return fsspec.filesystem(protocol, use_listings_cache=False)
        except (ImportError, ValueError):
            raise InputError(
                "TCG_INDICES_STORAGE_URL takes a folder, or with the `s3` extra an s3:// URL."
            ) from None
