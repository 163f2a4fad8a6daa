"""Where steps read and write: a home, or for a dry run a transaction that is rolled back."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import ClassVar

import sqlalchemy as sa

from tcg_indices.steps.backlog import Plan
from tcg_indices.steps.batch import Connect
from tcg_indices.storage import locks
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database

_sqlite_writer = threading.Lock()


@dataclass(frozen=True)
class Workspace:
    """Gives the steps a home's inputs, its plan, and connections to its database."""

    home: Home
    #: Whether a sensor or a schedule started the work, with no person to see what it publishes.
    is_unattended: bool = field(default=False, kw_only=True)
    #: One share is calculated while another is saved. More would only cost memory.
    threads: ClassVar[int] = 2

    def inputs(self) -> Inputs:
        """Return the home's stored inputs as they are now."""
        return Inputs.of(self.home)

    def plan(self) -> Plan:
        """Read a fresh plan of what is out of date in the home."""
        return Plan.of(self.home)

    def reading(self) -> AbstractContextManager[sa.Connection]:
        """Open a read-only connection that sees one unchanging state of the database."""
        return database.reading(self.home)

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """Open a write transaction, waiting on SQLite until no other thread has one."""
        turn = nullcontext() if self.home.postgres_url else _sqlite_writer
        with turn, database.writing(self.home) as connection:
            yield connection

    @contextmanager
    def claim_share(self, share: str) -> Iterator[tuple[Connect, Connect]]:
        """Yield two functions that open a connection for a share of work: to read, and to write.

        On PostgreSQL both use one transaction, which locks the share against other workers.
        """
        if not self.home.postgres_url:
            # SQLite has one writer, so that is taken only to save. It never has workers.
            yield self.reading, self.writing
            return
        with self.writing() as connection:
            locks.lock_share(connection, share)
            yield lambda: nullcontext(connection), lambda: nullcontext(connection)


@dataclass(frozen=True)
class Rehearsal(Workspace):
    """The workspace of a dry run: uncommitted inputs, and one transaction that is rolled back."""

    drafted: Inputs
    connection: sa.Connection
    threads: ClassVar[int] = 1

    def inputs(self) -> Inputs:
        """Return the inputs as the dry run's delivery would leave them."""
        return self.drafted

    def plan(self) -> Plan:
        """Read what would be out of date after the dry run's delivery, within its transaction."""
        return Plan.read(self.drafted, self.connection)

    def reading(self) -> AbstractContextManager[sa.Connection]:
        """Lend the dry run's one connection, so that reads see its uncommitted writes."""
        return nullcontext(self.connection)

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """Open a savepoint within the dry run's transaction."""
        with self.connection.begin_nested():
            yield self.connection

    @contextmanager
    def claim_share(self, share: str) -> Iterator[tuple[Connect, Connect]]:
        """Yield two functions that give the dry run's connection, to read and to write.

        Nothing is locked.
        """
        yield self.reading, self.writing
