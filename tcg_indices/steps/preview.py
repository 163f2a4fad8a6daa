"""Dry runs, which show what a delivery would publish. The real steps run, and are rolled back."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from tcg_indices.ingest.deliveries.deliver import write_facts
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.steps.workspace import Rehearsal
from tcg_indices.storage import locks
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database


@contextmanager
def open_dry_run(home: Home, draft: Draft, waiting: Callable[[str], None]) -> Iterator[Rehearsal]:
    """Yield a workspace for a dry run of an uncommitted delivery, and roll its writes back after.

    It holds the home's lock, or uses a temporary database if nothing is published yet. No step is
    run here.
    """
    with ExitStack() as stack:
        try:
            with database.reading(home):
                pass
            stack.enter_context(locks.hold_writer_lock(home, "a dry run", waiting))
        except database.NothingPublished:
            folder = stack.enter_context(TemporaryDirectory(prefix="tcg-indices-"))
            database.migrate(home := Home(Path(folder), home.simulated, scratch=True))
        connection = stack.enter_context(database.writing(home))
        stack.callback(connection.rollback)
        write_facts(connection, home, draft)
        yield Rehearsal(home, draft, connection)
