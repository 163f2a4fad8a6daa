"""A delivery that is being put together. The home is not touched until it is committed."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date
from pathlib import Path

import polars as pl

from tcg_indices.domain.calendar import DAY, now
from tcg_indices.domain.groups import CHANGES, Changes, Shard
from tcg_indices.domain.schemas import ATOM, QUOTES, Census
from tcg_indices.ingest.deliveries.tables.merging import count_by_atom
from tcg_indices.storage.files import journal
from tcg_indices.storage.files import manifest as manifests
from tcg_indices.storage.files.inputs import TABLES, Inputs
from tcg_indices.storage.files.journal import Action, Delivery, Earlier, Rows
from tcg_indices.storage.files.manifest import KEPT_REVISIONS, make_id
from tcg_indices.storage.files.segments import Segments
from tcg_indices.storage.files.store import Files


class Draft(Inputs):
    """The inputs as they will be. What changes is written to a scratch folder."""

    def __init__(self, before: Inputs, scratch: Path) -> None:
        # A copy through JSON is many times faster than a deep copy.
        manifest = before.manifest.model_validate_json(before.manifest.model_dump_json())
        manifest.home_id = manifest.home_id or make_id()
        self.before = before
        #: What the home holds. It differs from `before` only while it is in an earlier format.
        self.stored: Inputs = before.stored if isinstance(before, Draft) else before
        super().__init__(Files(str(scratch), self.stored.files), manifest, dict(before._read))
        self.notes: list[str] = []
        #: By table: the rows that `came` and `went`, how many of both are one key that `changed`,
        #: the rows with a value that were `given`, and those that `stayed` though not delivered.
        self.counts: dict[str, Counter[str]] = defaultdict(Counter)
        #: Its entry in the journal, if it changes anything.
        self.entry: Delivery | None = None
        #: The markets whose prices changed, each with its `key`, `set_id` and first such `day`.
        self.repriced: list[pl.DataFrame] = []
        #: The atoms' days on which delivered sales took the place of other, stored ones.
        self.displaced_sales: list[pl.DataFrame] = []
        #: Timed quotes that were left out, since their day's noon is still to come.
        self.early_quotes = QUOTES.to_frame()
        #: For each market's `key` and `day` that may be final, how many `rows` changed.
        self.late_rows: list[pl.DataFrame] = []
        self._changes = [CHANGES.to_frame().drop("revision")]
        #: These reach final days too. All others begin after them.
        self._changes_of_final_days = self._changes.copy()
        self._uncounted: list[Census] = []
        self._new_markets = self._changes[0]

    def put(self, name: str, rows: pl.DataFrame) -> None:
        """Replace one of the draft's undated tables, writing a file only if it changes."""
        rows = rows.select(TABLES[name].names()).cast(TABLES[name])
        if rows.is_empty():
            self.manifest.tables.pop(name, None)
        elif rows.equals(self.before.table(name)):
            file = self.manifest.tables[name] = self.before.manifest.tables[name]
            self._read[file] = self.before.table(name)
        elif not rows.equals(self.table(name)):
            file = self.manifest.tables[name] = self.files.write(f"inputs/{name}", rows)
            self._read[file] = rows

    def put_segments(self, shard: Shard, segments: Segments) -> None:
        """Record in the draft's manifest which files now hold a shard's rows of a dated table."""
        table = segments.table.name
        shards = self.manifest.segments.pop(table, {}) | {shard: segments.listed}
        if filled := {name: listed for name, listed in shards.items() if listed}:
            self.manifest.segments[table] = filled

    def put_final_segments(self, segments: Segments) -> None:
        """List a folder's segments of final rows in the manifest, unless it is new and empty."""
        if segments.listed or segments.folder in self.manifest.final:
            self.manifest.final[segments.folder] = segments.listed

    def put_log_segments(self, segments: Segments) -> None:
        """Replace the manifest's list of segments for one log folder."""
        self.manifest.logs[segments.folder] = segments.listed

    @property
    def census(self) -> Census:
        """Each atom's row counts and first priced day, with pending changes merged in."""
        if self._uncounted:
            atoms = pl.concat([self.table("census"), *self._uncounted]).group_by(ATOM)
            self._uncounted.clear()
            counts = pl.sum("fair_value", "sales", "population")
            self.put("census", atoms.agg(counts, pl.min("first_priced")).sort(ATOM))
        return self.table("census")

    def count(self, table: str, changed: pl.DataFrame) -> None:
        """Add changed rows to their atoms' row counts in the census, each `gained` times.

        `gained` is negative for rows that went.
        """
        self._uncounted.append(count_by_atom(table, changed))

    def tally(self, table: str) -> Rows:
        """Count the keys of a table that this delivery adds, changes and drops."""
        came, went, changed = (self.counts[table][what] for what in ("came", "went", "changed"))
        return Rows(added=came - changed, changed=changed, dropped=went - changed)

    def outdate(
        self, keys: Iterable[str] | pl.Series, day: date, cause: str, *, final_too: bool = False
    ) -> None:
        """Record that the results of these markets or groups must be computed again from `day`.

        A market takes along all groups that read it. Final days are spared, but with `final_too`
        they are written again, unchanged.
        """
        rows = pl.Series("key", list(keys), pl.String).to_frame()
        self.outdate_each(rows.with_columns(day=day), cause, final_too=final_too)

    def outdate_each(
        self, rows: pl.DataFrame, cause: str | pl.Expr, *, final_too: bool = False
    ) -> None:
        """Record that each row's `key`, a market or group, must be computed again from its `day`.

        Final days are spared, unless `final_too`.
        """
        text = pl.lit(cause) if isinstance(cause, str) else cause
        changes = self._changes_of_final_days if final_too else self._changes
        changes.append(rows.with_columns(cause=text).select("key", "day", "cause"))

    def count_late_rows(self, changed: pl.LazyFrame) -> None:
        """Add to `late_rows` how many rows changed by market and day, up to the last final one.

        `changed` has `key`, `day` and `gained`. With no final days, nothing is added.
        """
        if last_final := max(self.final_days["final_through"], default=None):
            gained = pl.col("gained")
            rows = pl.max_horizontal(gained.clip(0).sum(), (-gained).clip(0).sum()).cast(pl.Int64)
            late = changed.filter(pl.col("day") <= last_final)
            self.late_rows.append(late.group_by("key", "day").agg(rows=rows).collect())

    def start_afresh(self, keys: pl.Series, cause: str) -> None:
        """Record that these new markets are computed from the start, ignoring any earlier results.

        The groups that read them are not affected: `outdate` gives them the days of the prices.
        """
        self._new_markets = keys.to_frame("key").with_columns(day=date.min, cause=pl.lit(cause))

    def finish(self, only_cause: str = "") -> None:
        """Store what was put out of date in the table `changes`, under a new manifest revision.

        It does nothing if there is no change and a revision exists. `only_cause` replaces all
        causes.
        """
        manifest, changes = self.manifest, self._add_readers(pl.concat(self._changes))
        final = self.final_days.select("key", "final_through")
        after_final = pl.max_horizontal("day", pl.col("final_through") + DAY)
        changes = changes.join(final, "key", "left").select("key", after_final, "cause")
        unbounded = self._add_readers(pl.concat(self._changes_of_final_days))
        changes = pl.concat([changes, unbounded, self._new_markets])
        if changes.is_empty() and manifest.revisions:
            return
        changes = changes.with_columns(cause=pl.lit(only_cause) if only_cause else "cause")
        manifest.revisions = [*manifest.revisions, make_id()][-KEPT_REVISIONS:]
        manifest.causes = changes["cause"].unique().sort().to_list()
        # Days past the old horizon were never computed, so a new day leaves no row here.
        computed = changes.filter(pl.col("day") <= (self.before.manifest.horizon or date.min))
        if computed.height:
            earliest = computed.group_by("key", "cause").agg(pl.min("day")).sort("key", "cause")
            earlier = self.table("changes").filter(pl.col("revision").is_in(manifest.revisions))
            new = earliest.with_columns(revision=pl.lit(manifest.revision))
            self.put("changes", pl.concat([earlier, new], how="diagonal"))

    def enter(self, action: Action, source: str = "", undoes: int | None = None) -> None:
        """Make the draft's journal entry, with the next number. `commit` writes it.

        A `deliver` or a `remove` is also listed as one that can be undone.
        """
        manifest, before = self.manifest, self.before.manifest
        manifest.deliveries += 1
        if action in ("deliver", "remove"):
            manifest.undoable = [*manifest.undoable, manifest.deliveries][-journal.UNDO_REACH :]
        tables = {table: self.tally(table) for table in list(self.counts)}
        self.entry = Delivery(
            number=manifest.deliveries,
            delivered_at=now(),
            action=action,
            source=source,
            tables={table: rows for table, rows in tables.items() if rows != Rows()},
            settings_changed=manifest.settings != before.settings,
            horizon_before=before.horizon,
            horizon=manifest.horizon,
            undoes=undoes,
        )

    def commit(self) -> None:
        """Copy the new files into the home, write the journal, and then replace the manifest.

        It deletes the files that the previous commit replaced, and does nothing if nothing changed.
        """
        manifest, before, files = self.manifest, self.stored.manifest, self.stored.files
        if manifest == before:
            return
        for name in sorted(manifest.file_names):
            if (written := Path(self.files.root, name)).exists():
                files.write_bytes(name, written.read_bytes(), durable=True)
        if self.entry:
            revision = (
                manifest.revision if manifest.revision != self.before.manifest.revision else ""
            )
            can_be_undone = self.entry.number in manifest.undoable
            earlier = Earlier(manifest=before, revision=revision) if can_be_undone else None
            journal.write(files, self.entry, earlier)
        undo_files = {
            n: journal.list_files_for_undo(files, n) for n in {*before.undoable, *manifest.undoable}
        }
        old, new = (
            state.file_names.union(*(undo_files[number] for number in state.undoable))
            for state in (before, manifest)
        )
        manifest.replaced = sorted(old - new)
        for name in set(before.replaced) - new:
            files.remove(name)
        manifests.save(files, manifest)

    def _add_readers(self, changes: Changes) -> Changes:
        """Add to each change of a market the same change of every group that reads it."""
        # A basket must also hear of the change by which a set left it.
        groups = pl.concat([self.before.groups, self.groups]).select("markets", reader="key")
        readers = changes.join(
            groups.explode("markets").unique(), left_on="key", right_on="markets"
        )
        return pl.concat([changes, readers.select("day", "cause", key="reader")], how="diagonal")
