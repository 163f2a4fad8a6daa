"""A delivery that is being put together. The home is not touched until it is committed."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import UTC, date, datetime
from pathlib import Path

import polars as pl

from tcg_indices.domain.schemas import ATOM, Census
from tcg_indices.ingest.deliveries.merging import census_of
from tcg_indices.storage.files import journal
from tcg_indices.storage.files import manifest as manifests
from tcg_indices.storage.files.inputs import ALL, Inputs, file_name
from tcg_indices.storage.files.journal import Action, Delivery, Earlier, Rows
from tcg_indices.storage.files.manifest import KEPT_REVISIONS, Change, Revision
from tcg_indices.storage.files.store import Files

#: So many rows stay in memory until they are needed. A daily delivery then does less for each set.
_HELD_ROWS = 1_000_000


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
        #: By table: the rows that `came` and `went`, how many of both are one key that `changed`,
        #: and the rows that `stayed` though not delivered.
        self.counts: dict[str, Counter[str]] = defaultdict(Counter)
        #: Its entry in the journal, if it changes anything.
        self.entry: Delivery | None = None
        #: The markets whose prices changed.
        self.repriced: set[str] = set()
        self._scratch = Files(str(scratch))
        self._written: set[str] = set()
        self._held: dict[str, pl.DataFrame] = {}
        self._changes: list[tuple[list[str], date, str]] = []
        self._uncounted: dict[str, list[pl.DataFrame]] = defaultdict(list)
        self._census: Census | None = None

    def part(self, table: str, market: str, part: str = ALL) -> pl.DataFrame:
        name = file_name(table, market, part, self.parts(table, market).get(part, ""))
        if name in self._held:
            return self._held[name]
        files = self._scratch if name in self._written else self.before.files
        return Inputs(files, self.manifest).part(table, market, part)

    def parts(self, table: str, market: str) -> dict[str, str]:
        return self.manifest.inputs.get(table, {}).get(market, {})

    def put(self, table: str, market: str, part: str, rows: pl.DataFrame) -> None:
        if rows.is_empty():
            self.parts(table, market).pop(part, None)
            if not self.parts(table, market):
                self.manifest.inputs.get(table, {}).pop(market, None)
        elif (new := digest(rows)) != self.parts(table, market).get(part):
            self.manifest.inputs.setdefault(table, {}).setdefault(market, {})[part] = new
            name = file_name(table, market, part, new)
            if _height([rows, *self._held.values()]) <= _HELD_ROWS:
                self._held[name] = rows
            else:
                self._written.add(name)
                self._scratch.write(name, rows)

    def whole(self, table: str, market: str) -> pl.DataFrame:
        parts = sorted(self.parts(table, market)) or [ALL]
        return pl.concat(self.part(table, market, part) for part in parts)

    @property
    def census(self) -> Census:
        if self._census is None:
            self._census = self.part("census", ALL)
        if self._uncounted:
            gained = (census_of(table, pl.concat(rows)) for table, rows in self._uncounted.items())
            rows = pl.concat([self._census, *gained]).group_by(ATOM)
            counts = pl.sum("fair_value", "sales", "population")
            self._census = rows.agg(counts, pl.min("first_priced")).sort(ATOM)
            self._uncounted.clear()
        return self._census

    def count(self, table: str, changed: pl.DataFrame) -> None:
        """Add rows to the census, each as often as its `gained` says."""
        self._uncounted[table].append(changed)
        if _height(self._uncounted[table]) > _HELD_ROWS:
            self._census = self.census

    def forget(self, printing_ids: pl.Series) -> None:
        """Take printings that are no longer known out of the census."""
        self._census = self.census.filter(~pl.col("printing_id").is_in(printing_ids.implode()))

    def rows(self, table: str) -> Rows:
        came, went, changed = (self.counts[table][what] for what in ("came", "went", "changed"))
        return Rows(added=came - changed, changed=changed, dropped=went - changed)

    def changed(self, keys: Iterable[str], day: date, cause: str) -> None:
        """These groups, or these markets and all that read them, are out of date from this day."""
        self._changes.append((list(keys), day, cause))

    def finish(self, only_cause: str = "") -> None:
        """Enter the changes in the manifest, as one revision."""
        manifest = self.manifest
        readers = defaultdict(set)
        # A basket must also hear of the change by which a set left it.
        for group in [*self.before.manifest.groups.values(), *manifest.groups.values()]:
            for market in group.markets:
                readers[market].add(group.key)
        grouped: dict[tuple[date, str], set[str]] = defaultdict(set)
        for keys, day, cause in self._changes:
            grouped[day, only_cause or cause].update(keys, *(readers[key] for key in keys))
        changes = [Change(day=d, cause=c, keys=sorted(k)) for (d, c), k in grouped.items() if k]
        if changes or not self.manifest.history:
            history = [*self.manifest.history, Revision(changes=changes)]
            self.manifest.history = history[-KEPT_REVISIONS:]

    def enter(self, action: Action, source: str = "", undoes: int | None = None) -> None:
        """Give it the journal's next number."""
        manifest, before = self.manifest, self.before.manifest
        manifest.deliveries += 1
        if action in ("deliver", "remove"):
            manifest.undoable = [*manifest.undoable, manifest.deliveries][-journal.UNDO_REACH :]
        tables = {table: self.rows(table) for table in list(self.counts)}
        self.entry = Delivery(
            number=manifest.deliveries,
            delivered_at=datetime.now(UTC).replace(tzinfo=None),
            action=action,
            source=source,
            tables={table: rows for table, rows in tables.items() if rows != Rows()},
            settings_changed=manifest.settings != before.settings,
            horizon_before=before.horizon,
            horizon=manifest.horizon,
            undoes=undoes,
        )

    def commit(self) -> None:
        manifest, before, files = self.manifest, self.before.manifest, self.before.files
        if manifest == before:
            return
        needed = journal.input_files(manifest.inputs)
        for name in self._held.keys() & needed:
            files.write(name, self._held[name], durable=True)
        for name in self._written & needed:
            files.write_bytes(name, Path(self._scratch.root, name).read_bytes(), durable=True)
        if self.entry:
            changes = manifest.history[-1].changes if manifest.revision != before.revision else []
            can_be_undone = self.entry.number in manifest.undoable
            earlier = Earlier(manifest=before, changes=changes) if can_be_undone else None
            journal.write(files, self.entry, earlier)
        kept = {n: journal.kept_for_undo(files, n) for n in {*before.undoable, *manifest.undoable}}
        old, new = (
            journal.input_files(m.inputs).union(*(kept[number] for number in m.undoable))
            for m in (before, manifest)
        )
        manifest.replaced = sorted(old - new)
        for name in set(before.replaced) - new:
            files.remove(name)
        manifests.save(files, manifest)


def _height(frames: Iterable[pl.DataFrame]) -> int:
    return sum(frame.height for frame in frames)
