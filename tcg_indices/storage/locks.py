"""Locks that let one writer at a time into a home. Each is freed when its holder dies."""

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
def hold_writer_lock(home: Home, name: str, waiting: Callable[[str], None]) -> Iterator[None]:
    """Hold the write lock on the home and its PostgreSQL database, as `name`, for a block.

    If another has it, call `waiting` once with a message and wait. A thread that already holds it
    enters at once.
    """
    this_thread = (home.path, threading.get_ident())
    if this_thread in _held:
        yield
        return
    now = datetime.now(UTC)
    label = f"{name}, pid {os.getpid()} on {socket.gethostname()}, since {now:%H:%M:%S} UTC"
    with ExitStack() as stack:
        has_reported = False
        while (holder := _try_locks(home, stack, label)) is not None:
            if not has_reported:
                waiting(f"Waiting for the lock held by {holder}.")
                has_reported = True
            time.sleep(0.2)
        _held.add(this_thread)
        stack.callback(_held.discard, this_thread)
        yield


@contextmanager
def hold_lock_if_free(home: Home, name: str) -> Iterator[str | None]:
    """Try the home's write lock, as `name`, without waiting.

    If it is free, hold it for the block and yield None. Otherwise yield a description of its
    holder.
    """
    with ExitStack() as stack:
        yield _try_locks(home, stack, name)


def find_lock_holder(home: Home) -> str | None:
    """Describe who holds the home's write lock, which it finds out by briefly trying to take it.

    Return None if the lock is free, or if the home's folder is not writable.
    """
    if not os.access(home.path, os.W_OK):
        return None
    with hold_lock_if_free(home, "tcg-indices status") as label:
        return label


def lock_share(connection: sa.Connection, share: str) -> None:
    """Wait for PostgreSQL's advisory lock on a share of work, and hold it for the transaction.

    That keeps a worker which outlived its run from writing the same files as the next run's.
    """
    key = zlib.crc32(share.encode()) % 2**31
    connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_SHARES, key)))


def _try_locks(home: Home, taken: ExitStack, label: str) -> str | None:
    """Try to take the home's file lock and any PostgreSQL lock under a `label`, without waiting.

    Return None if they were taken: closing `taken` then frees them. Otherwise return the label of
    their holder.
    """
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
        taken.enter_context(stack.pop_all())
    return None


_HOLDER = sa.text(
    "SELECT application_name FROM pg_locks JOIN pg_stat_activity USING (pid) "
    "WHERE locktype = 'advisory' AND classid = :kind AND granted AND datname = current_database()"
)
