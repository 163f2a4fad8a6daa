"""Keeps a table's rows by set: in memory while they are few, and on disk beyond that."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from uuid import uuid4

import polars as pl

from tcg_indices.ingest import limits


@dataclass
class Spool:
    #: None keeps everything in memory.
    folder: Path | None
    _parts: dict[int, list[pl.DataFrame | Path]] = field(default_factory=lambda: defaultdict(list))
    _held: int = 0
    _spilled: bool = False

    @property
    def sets(self) -> list[int]:
        return sorted(self._parts)

    def add(self, set_id: int, rows: pl.DataFrame) -> None:
        self._parts[set_id].append(rows)
        self._held += rows.height
        if self._held > limits.HELD_ROWS // (3 if self._spilled else 1):
            self._spill()

    def rows(self, set_id: int) -> pl.DataFrame:
        parts = self._parts[set_id]
        frames = (pl.read_ipc(p.read_bytes()) if isinstance(p, Path) else p for p in parts)
        return pl.concat(frames, how="diagonal")

    def pop(self, set_id: int) -> pl.DataFrame:
        rows = self.rows(set_id)
        del self._parts[set_id]
        return rows

    def replace(self, set_id: int, rows: pl.DataFrame) -> None:
        self._parts[set_id] = []
        self.add(set_id, rows)

    def _spill(self) -> None:
        if self.folder is None:
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        for parts in self._parts.values():
            if held := [part for part in parts if isinstance(part, pl.DataFrame)]:
                path = self.folder / f"{uuid4().hex}.arrow"
                pl.concat(held, how="diagonal").write_ipc(path, compression="lz4")
                parts[-len(held) :] = [path]
        self._held, self._spilled = 0, True
