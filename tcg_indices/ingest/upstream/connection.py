"""A read-only connection to an upstream database, with errors that hold no password."""

import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from hashlib import blake2b
from pathlib import Path
from tempfile import TemporaryDirectory

import sqlalchemy as sa

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.opening.location import clean_location, find_scheme, resolve_path

PASSWORD = "TCG_INDICES_SOURCE_PASSWORD"


@contextmanager
def open_snapshot(location: str) -> Iterator[sa.Connection]:
    """Yield a read-only connection to a source database, in one transaction with a fixed view.

    A database error becomes an `InputError` that holds no password.
    """
    is_sqlite = find_scheme(location) == "sqlite"
    scratch = ExitStack()
    engine = (
        _create_sqlite_engine(location, scratch) if is_sqlite else _create_postgres_engine(location)
    )
    try:
        with engine.connect() as connection:
            if is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                # All of it is local to the transaction, which suits a pooler.
                connection.exec_driver_sql(
                    "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY; "
                    "SET LOCAL TimeZone = 'UTC'; SET LOCAL DateStyle = 'ISO'; "
                    "SET LOCAL extra_float_digits = 3"
                )
            yield connection
    except sa.exc.DBAPIError as error:
        cause = str(error.orig).strip().partition("\n")[0]
        for secret in (engine.url.password, *engine.url.normalized_query.get("password", ())):
            cause = cause.replace(secret, "***") if secret else cause
        way_out = "" if is_sqlite else f", the user's rights, and the password in {PASSWORD}"
        raise InputError(
            f"{clean_location(location)} cannot be read: {cause}. Check the URL{way_out}."
        ) from None
    finally:
        engine.dispose()
        scratch.close()


def _create_sqlite_engine(location: str, scratch: ExitStack) -> sa.Engine:
    """Return a read-only engine on a SQLite file, or raise `InputError` if there is no such file.

    If reading it would need to write, a temporary copy is read, which `scratch` deletes.
    """
    path = resolve_path(location)
    if not path.is_file():
        raise InputError(
            f"{path} does not exist. Write sqlite:///relative.db or sqlite:////full.db"
        )

    def connect() -> sqlite3.Connection:
        connection = _open_read_only(
            _copy_database(path, scratch) if _needs_to_write(path) else path
        )
        connection.create_function("digest", 1, _digest)
        return connection

    return sa.create_engine("sqlite://", creator=connect, poolclass=sa.NullPool)


def _open_read_only(path: Path) -> sqlite3.Connection:
    """Open a SQLite file read-only, waiting up to 30 seconds for locks."""
    return sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True, timeout=30)


def _needs_to_write(path: Path) -> bool:
    """Return whether reading a SQLite file fails for want of write access, as in WAL mode."""
    with closing(_open_read_only(path)) as connection:
        try:
            connection.execute("PRAGMA schema_version")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorname.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY")):
                return True
            raise
    return False


def _copy_database(path: Path, scratch: ExitStack) -> Path:
    """Copy a SQLite file and its log to a temporary folder, and return the copy's path.

    Raise `InputError` if that fails or they change meanwhile. `immutable` would miss the log.
    """

    def stat_files() -> dict[Path, tuple[int, int]]:
        files = (path.with_name(path.name + suffix) for suffix in ("", "-wal", "-journal"))
        return {f: (f.stat().st_size, f.stat().st_mtime_ns) for f in files if f.exists()}

    folder, before = Path(scratch.enter_context(TemporaryDirectory())), stat_files()
    try:
        for file in before:
            shutil.copyfile(file, folder / file.name)
    except OSError as error:
        raise InputError(
            f"{path} is in a read-only folder, and could not be copied to be read: "
            f"{error.strerror}. Make room in {folder.parent}, or let its folder be written."
        ) from None
    if stat_files() != before:
        raise InputError(f"{path} was written while it was being read. Try again.")
    return folder / path.name


def _digest(text: str) -> str:
    """Return a 12-byte BLAKE2 hash of the text in hex, for SQLite's `digest` function."""
    return blake2b(text.encode(), digest_size=12).hexdigest()


def _create_postgres_engine(location: str) -> sa.Engine:
    """Return an engine for a PostgreSQL URL, or raise `InputError` if the URL is malformed.

    If the URL has no password, TCG_INDICES_SOURCE_PASSWORD may supply it.
    """
    try:
        url = sa.make_url(location).set(drivername="postgresql+psycopg")
    except (sa.exc.ArgumentError, ValueError):
        url = None
    if url is None or "@" in f"{url.host}{url.database}":
        raise InputError(
            "The source's URL cannot be read. Write postgresql://user@host:5432/database, "
            f"and put the password in {PASSWORD}."
        )
    if not url.password and "password" not in url.query and os.environ.get(PASSWORD):
        url = url.set(password=os.environ[PASSWORD])
    defaults = {} if "connect_timeout" in url.query else {"connect_timeout": 15}
    return sa.create_engine(
        url, poolclass=sa.NullPool, connect_args={"prepare_threshold": None, **defaults}
    )
