"""One writer at a time. The system frees each of these locks when its holder dies."""

import os
import socket
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path

import sqlalchemy as sa
from filelock import FileLock, Timeout

from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database

_WRITER, _SHARES = 0x74636701, 0x74636702
_held: set[tuple[Path, int]] = set()


@contextmanager
def writer(home: Home, name: str, waiting: Callable[[str], None]) -> Iterator[None]:
    """Hold the lock on the home and on its PostgreSQL database, and wait for it if need be.

    A holder may enter again.
    """
    me = (home.path, threading.get_ident())
    if me in _held:
        yield
        return
    now = datetime.now(UTC)
    label = f"{name}, pid {os.getpid()} on {socket.gethostname()}, since {now:%H:%M:%S} UTC"
    with ExitStack() as stack:
        told = False
        while (holder := _try_locks(home, stack, label)) is not None:
            if not told:
                waiting(f"Waiting for the lock held by {holder}.")
                told = True
            time.sleep(0.2)
        _held.add(me)
        stack.callback(_held.discard, me)
        yield


@contextmanager
def if_free(home: Home, name: str) -> Iterator[str | None]:
    """Hold the lock and yield None if it is free, or else yield who holds it."""
    with ExitStack() as stack:
        yield _try_locks(home, stack, name)


def holder(home: Home) -> str | None:
    """Say who holds the home's lock, or return None if nobody does or could."""
    if not os.access(home.path, os.W_OK):
        return None
    with if_free(home, "tcg-indices status") as label:
        return label


def lock_share(connection: sa.Connection, share: str) -> None:
    """Keep a worker that outlived its run from writing a share beside the next run's worker."""
    key = zlib.crc32(share.encode()) % 2**31
    connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_SHARES, key)))


def _try_locks(home: Home, keep: ExitStack, label: str) -> str | None:
    """Take the locks into `keep`, or say who has them."""
    note = home.path / "lock.holder"
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(home.path / "lock", blocking=False))
        except Timeout:
            return (note.read_text() if note.exists() else "") or "another run"
        note.write_text(label)
        # So a dry run, which takes the lock too, leaves the home as it found it.
        stack.callback(note.write_text, "")
        if home.postgres_url:
            # A transaction's lock, since a session's does not survive a transaction pooler.
            connection = stack.enter_context(database.writing(home))
            if not connection.scalar(sa.select(sa.func.pg_try_advisory_xact_lock(_WRITER, 0))):
                return connection.scalar(_HOLDER, {"kind": _WRITER}) or "another run"
            connection.execute(sa.select(sa.func.set_config("application_name", label, True)))
        keep.enter_context(stack.pop_all())
    return None


_HOLDER = sa.text(
    "SELECT application_name FROM pg_locks JOIN pg_stat_activity USING (pid) "
    "WHERE locktype = 'advisory' AND classid = :kind AND granted AND datname = current_database()"
)
