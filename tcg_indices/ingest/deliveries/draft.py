"""A delivery that is being put together. The home is not touched until it is committed."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date
from pathlib import Path

import polars as pl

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
        self._scratch = Files(str(scratch))
        self._written: set[str] = set()
        self._changes: list[tuple[str, str | None, date, str]] = []

    def part(self, table: str, scope: str, part: str = ALL) -> pl.DataFrame:
        name = file_name(table, scope, part, self.parts(table, scope).get(part, ""))
        files = self._scratch if name in self._written else self.before.files
        return Inputs(files, self.manifest).part(table, scope, part)

    def parts(self, table: str, scope: str) -> dict[str, str]:
        return self.manifest.inputs.get(table, {}).get(scope, {})

    def put(self, table: str, scope: str, part: str, rows: pl.DataFrame) -> None:
        if rows.is_empty():
            self.parts(table, scope).pop(part, None)
        elif (new := digest(rows)) != self.parts(table, scope).get(part):
            self.manifest.inputs.setdefault(table, {}).setdefault(scope, {})[part] = new
            self._written.add(name := file_name(table, scope, part, new))
            self._scratch.write(name, rows)

    def changed(self, scope: str, day: date, cause: str) -> None:
        """The scope's market and all its families must be recomputed from this day."""
        self._changes.append((scope, None, day, cause))

    def units_changed(self, units: Iterable[str], day: date, cause: str) -> None:
        self._changes += [(unit.partition("/")[0], unit, day, cause) for unit in units]

    def finish(self) -> None:
        """Enter the changes in the manifest, as one revision."""
        units_of = defaultdict(list, {scope: [scope] for scope in self.manifest.first_days})
        for unit in self.manifest.families:
            units_of[unit.partition("/")[0]].append(unit)
        grouped: dict[tuple[date, str], set[str]] = defaultdict(set)
        for scope, only, day, cause in self._changes:
            grouped[day, cause].update(u for u in units_of[scope] if only in (None, u))
        changes = [Change(day=d, cause=c, units=sorted(u)) for (d, c), u in grouped.items() if u]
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
        file_name(table, scope, part, content)
        for table, scopes in manifest.inputs.items()
        for scope, parts in scopes.items()
        for part, content in parts.items()
    }
