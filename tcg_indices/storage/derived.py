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
    """The derived files that the database lists as current, and those that a batch has written."""

    files: Files
    root: str
    #: The files that the database listed when it was read, by folder.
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
        """Return the folder of a derived table's files for a `place`, such as a shard's name."""
        return "/".join([self.root, table.name, "+".join(place).replace("/", "+")])

    def segments(self, table: DatedTable, *place: str) -> Segments:
        """Return a derived table's files for a `place`, such as a shard, in order to read them.

        They include any that were written through `open_for_writing` and are not saved yet.
        """
        folder = self.folder(table, *place)
        listed = list(self.stored.get(folder, []))
        return self._written.get(folder) or Segments(self.files, folder, table, listed)

    def open_for_writing(self, table: DatedTable, *place: str) -> Segments:
        """Return a derived table's files for a `place`, such as a shard, in order to change them.

        They are remembered, so that `save` lists the changed files in the database.
        """
        written = self.segments(table, *place)
        if written.folder not in self._written:
            self._written[written.folder] = written
            self._earlier[written.folder] = self.files.names_in(written.folder)
        return written

    def save(self, connection: sa.Connection) -> None:
        """Update the database's list of current files for each folder that this object changed."""
        for folder, written in self._written.items():
            if written.listed != self.stored.get(folder, []):
                connection.execute(segments.delete().where(segments.c.folder == folder))
                if rows := [{"folder": folder, **segment._asdict()} for segment in written.listed]:
                    connection.execute(segments.insert(), rows)

    def unlist(
        self, connection: sa.Connection, tables: Sequence[DatedTable], but: Collection[str]
    ) -> None:
        """Delete these tables' folders from the database's list of files, except those in `but`.

        The files themselves stay on disk.
        """
        prefixes = tuple(self.folder(table) for table in tables)
        for folder in self.stored:
            if folder.startswith(prefixes) and folder not in but:
                connection.execute(segments.delete().where(segments.c.folder == folder))

    def remove_unlisted(self, tables: Sequence[DatedTable]) -> None:
        """Delete from storage each folder of these tables in which the database lists no file."""
        for table in tables:
            for folder in self.files.names_in(f"{self.root}/{table.name}") - set(self.stored):
                self.files.remove(folder)

    def remove_stale_files(self, *, of_earlier_runs: bool) -> None:
        """Delete the files that no list names, from the folders that were opened for writing.

        Files that were already there go only if `of_earlier_runs`. Those that this batch replaces
        stay until the next run, since a reader may be using them.
        """
        for folder, written in self._written.items():
            needed = {segment.name for segment in [*written.listed, *self.stored.get(folder, [])]}
            needed |= set() if of_earlier_runs else self._earlier[folder]
            for name in self.files.names_in(folder) - needed:
                self.files.remove(name)
