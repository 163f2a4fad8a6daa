"""A delivery that is being put together. The home is not touched until it is committed."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date
from pathlib import Path

import polars as pl

from tcg_indices.domain.schemas import ATOM, Census
from tcg_indices.storage import manifest as manifests
from tcg_indices.storage.files import Files
from tcg_indices.storage.inputs import ALL, Inputs, file_name
from tcg_indices.storage.manifest import KEPT_REVISIONS, Change, Revision


def digest(rows: pl.DataFrame) -> str:
    """The same for the same rows in any order. Another Polars may differ, which only costs time."""
    flat = rows.with_columns(pl.selectors.list().list.join(" "))
    hashes = flat.hash_rows().sort().to_numpy()
    return hashlib.blake2b(hashes.tobytes(), digest_size=8).hexdigest()


class Draft:
    def __init__(self, before: Inputs, scratch: Path) -> None:
        self.before = before
        # A copy through JSON is many times faster than a deep copy.
        self.manifest = before.manifest.model_validate_json(before.manifest.model_dump_json())
        self.notes: list[str] = []
        #: By table: the rows that `came` and `went`, and that `stayed` though not delivered.
        self.counts: dict[str, Counter[str]] = defaultdict(Counter)
        #: The markets whose prices changed.
        self.repriced: set[str] = set()
        self._scratch = Files(str(scratch))
        self._written: set[str] = set()
        self._changes: list[tuple[list[str], date, str]] = []
        self._uncounted: list[Census] = []
        self._census: Census | None = None

    def part(self, table: str, market: str, part: str = ALL) -> pl.DataFrame:
        name = file_name(table, market, part, self.parts(table, market).get(part, ""))
        files = self._scratch if name in self._written else self.before.files
        return Inputs(files, self.manifest).part(table, market, part)

    def parts(self, table: str, market: str) -> dict[str, str]:
        return self.manifest.inputs.get(table, {}).get(market, {})

    def put(self, table: str, market: str, part: str, rows: pl.DataFrame) -> None:
        if rows.is_empty():
            self.parts(table, market).pop(part, None)
        elif (new := digest(rows)) != self.parts(table, market).get(part):
            self.manifest.inputs.setdefault(table, {}).setdefault(market, {})[part] = new
            self._written.add(name := file_name(table, market, part, new))
            self._scratch.write(name, rows)

    @property
    def census(self) -> Census:
        if self._census is None:
            self._census = self.part("census", ALL)
        if self._uncounted:
            counts = pl.sum("fair_value", "sales", "population")
            rows = pl.concat([self._census, *self._uncounted]).group_by(ATOM)
            self._census, self._uncounted = rows.agg(counts, pl.min("first_priced")).sort(ATOM), []
        return self._census

    def count(self, gained: Census) -> None:
        """Add to the census. A negative count is of rows that went."""
        self._uncounted.append(gained)

    def changed(self, keys: Iterable[str], day: date, cause: str) -> None:
        """These groups, or these markets and all that read them, are out of date from this day."""
        self._changes.append((list(keys), day, cause))

    def finish(self) -> None:
        """Enter the changes in the manifest, as one revision."""
        manifest = self.manifest
        readers = defaultdict(set)
        # A basket must also hear of the change by which a set left it.
        for group in [*self.before.manifest.groups.values(), *manifest.groups.values()]:
            for market in group.markets:
                readers[market].add(group.key)
        grouped: dict[tuple[date, str], set[str]] = defaultdict(set)
        for keys, day, cause in self._changes:
            grouped[day, cause].update(keys, *(readers[key] for key in keys))
        changes = [Change(day=d, cause=c, keys=sorted(k)) for (d, c), k in grouped.items() if k]
        if changes or not self.manifest.history:
            history = [*self.manifest.history, Revision(changes=changes)]
            self.manifest.history = history[-KEPT_REVISIONS:]

    def commit(self) -> None:
        if self.manifest == self.before.manifest:
            return
        files = self.before.files
        old, new = _file_names(self.before.manifest), _file_names(self.manifest)
        for name in self._written & new:
            files.write_bytes(name, Path(self._scratch.root, name).read_bytes(), durable=True)
        self.manifest.replaced = sorted(old - new)
        for name in set(self.before.manifest.replaced) - new:
            files.remove(name)
        manifests.save(files, self.manifest)


def _file_names(manifest: manifests.Manifest) -> set[str]:
    return {
        file_name(table, market, part, content)
        for table, markets in manifest.inputs.items()
        for market, parts in markets.items()
        for part, content in parts.items()
    }
