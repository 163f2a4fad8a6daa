"""What the steps make from the inputs, as Parquet files. All of it can be made again.

The database lists the files that are current, in the transaction that records a batch's progress.
So a batch that is killed changes nothing, and each database has files of its own.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Self

import sqlalchemy as sa

from tcg_indices.storage.files.segments import DatedTable, Segment, Segments
from tcg_indices.storage.files.store import Files
from tcg_indices.storage.sql import database
from tcg_indices.storage.sql.tables import segments


@dataclass
class Derived:
    files: Files
    root: str
    #: By folder, as the database had them.
    stored: dict[str, list[Segment]]
    _written: dict[str, Segments] = field(default_factory=dict)
    #: The files that were in each written folder beforehand.
    _earlier: dict[str, set[str]] = field(default_factory=dict)

    @classmethod
    def read(cls, connection: sa.Connection, files: Files) -> Self:
        """Read from the database which derived files are current."""
        stored, database_id = defaultdict(list), database.read_facts(connection)["database_id"]
        for folder, *segment in connection.execute(segments.select().order_by("folder", "first")):
            stored[folder].append(Segment(*segment))
        return cls(files, f"derived/3-{database_id}", dict(stored))

    def folder(self, table: DatedTable, *place: str) -> str:
        """Return the folder of a table's files for a place, such as a shard."""
        return "/".join([self.root, table.name, "+".join(place).replace("/", "+")])

    def segments(self, table: DatedTable, *place: str) -> Segments:
        """Return a table's files for a place, such as a shard, with what this batch has written."""
        folder = self.folder(table, *place)
        listed = list(self.stored.get(folder, []))
        return self._written.get(folder) or Segments(self.files, folder, table, listed)

    def for_writing(self, table: DatedTable, *place: str) -> Segments:
        """Return the same as `segments`, and remember to save what becomes of them."""
        own = self.segments(table, *place)
        if own.folder not in self._written:
            self._written[own.folder] = own
            self._earlier[own.folder] = self.files.names_in(own.folder)
        return own

    def save(self, connection: sa.Connection) -> None:
        """List in the database the files that this batch has written."""
        for folder, own in self._written.items():
            if own.listed != self.stored.get(folder, []):
                connection.execute(segments.delete().where(segments.c.folder == folder))
                if rows := [{"folder": folder, **segment._asdict()} for segment in own.listed]:
                    connection.execute(segments.insert(), rows)

    def forget(
        self, connection: sa.Connection, tables: Sequence[DatedTable], but: Collection[str]
    ) -> None:
        """Take these tables' folders off the database's list, but for some."""
        prefixes = tuple(self.folder(table) for table in tables)
        for folder in self.stored:
            if folder.startswith(prefixes) and folder not in but:
                connection.execute(segments.delete().where(segments.c.folder == folder))

    def remove_unlisted(self, tables: Sequence[DatedTable]) -> None:
        """Remove those of these tables' folders in which the database lists no file."""
        for table in tables:
            for folder in self.files.names_in(f"{self.root}/{table.name}") - set(self.stored):
                self.files.remove(folder)

    def sweep(self, *, of_earlier_runs: bool) -> None:
        """Remove the files that were never listed, or that an earlier run stopped listing.

        Those that this batch replaces stay until the next run, since a reader may be using them.
        """
        for folder, own in self._written.items():
            kept = {segment.name for segment in [*own.listed, *self.stored.get(folder, [])]}
            kept |= set() if of_earlier_runs else self._earlier[folder]
            for name in self.files.names_in(folder) - kept:
                self.files.remove(name)
