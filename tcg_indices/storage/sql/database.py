"""Connections, transactions and the schema's version, on SQLite and PostgreSQL."""

import math
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from tcg_indices.domain.errors import InputError, UserError
from tcg_indices.storage.home import DEMO, Home
from tcg_indices.storage.sql import neighbours, tables

VERSION_TABLE = "tcg_indices_version"
VERSIONS = ["0001", "0002", "0003", "0004", "0005"]
OLDEST_SQLITE = (3, 35)
_HAS_MATH = "SELECT sqlite_compileoption_used('ENABLE_MATH_FUNCTIONS')"
_OUTGROWN = sa.text(
    "SELECT relname FROM pg_class WHERE relname = ANY(:names) AND pg_table_is_visible(oid) "
    "AND pg_relation_size(oid) > 2 * relpages * CAST(current_setting('block_size') AS bigint)"
)


class NothingPublished(UserError):
    """The home has no database with our tables yet."""

    exit_code = 2


@contextmanager
def reading(home: Home) -> Iterator[sa.Connection]:
    """Open a read-only connection that sees one unchanging state, also while a run is writing.

    An older schema is first upgraded. Raise `NothingPublished` if there are no tables yet.
    """
    if not home.postgres_url:
        _require_sqlite()
    if not (home.postgres_url or home.sqlite_file.exists()):
        raise _make_nothing_published(home)
    if not (home.postgres_url or os.access(home.path, os.W_OK)):
        raise UserError(
            f"Even to read, SQLite needs write access to {home.path}, for its lock file."
        )
    with _get_engine(home, writes=False).begin() as connection:
        version = _read_version(connection)
        if version is None:
            raise _make_nothing_published(home)
        if version == VERSIONS[-1]:
            yield connection
            return
    migrate(home)
    with reading(home) as connection:
        yield connection


@contextmanager
def writing(home: Home) -> Iterator[sa.Connection]:
    """Open a write transaction that commits at the end, or rolls back on an error."""
    with _get_engine(home, writes=True).begin() as connection:
        yield connection


def migrate(home: Home) -> None:
    """Create the database's tables, or upgrade them to this release's, in one transaction.

    Raise `InputError` if another program's table has one of their names.
    """
    with writing(home) as connection:
        version = _read_version(connection)
        if version == VERSIONS[-1]:
            return
        taken = set(sa.inspect(connection).get_table_names()) & set(tables.metadata.tables)
        if version is None and taken:
            raise InputError(
                f"The database already has a table `{min(taken)}` that tcg-indices did not make. "
                "Give it a database or a schema of its own."
            )
        if version is None:
            neighbours.refuse_dagster_name_clash(connection)
        from alembic import command, config

        alembic = config.Config(attributes={"connection": connection})
        folder = str(Path(__file__).with_name("migrations"))
        alembic.set_main_option("script_location", folder.replace("%", "%%"))
        command.upgrade(alembic, "head")


def compact(home: Home) -> None:
    """Give the space of deleted rows back to the system, after an upgrade.

    SQLite is vacuumed if it can be. On PostgreSQL, the old contributions table is truncated if it
    is empty.
    """
    if home.postgres_url:
        with writing(home) as connection:
            if connection.scalar(sa.select(tables.kept_contributions).limit(1)) is None:
                connection.exec_driver_sql(f"TRUNCATE {tables.kept_contributions.name}")
        return
    # It needs room for a copy of the file, and the database is whole without it.
    with suppress(sqlite3.OperationalError), closing(sqlite3.connect(home.sqlite_file)) as file:
        file.execute("VACUUM")


def update_statistics(connection: sa.Connection) -> None:
    """Have PostgreSQL analyze each of our tables that has doubled since it last did.

    It would by itself in a while, and until then may read the contributions a hundred times slower.
    """
    if connection.dialect.name == "postgresql":
        for name in connection.scalars(_OUTGROWN, {"names": list(tables.metadata.tables)}).all():
            connection.exec_driver_sql(f"ANALYZE (SKIP_LOCKED) {name}")


def read_facts(connection: sa.Connection) -> dict[str, str]:
    """Return the database's metadata, such as its catalogue revision, by name."""
    return dict(connection.execute(sa.select(tables.facts.c.name, tables.facts.c.value)).all())


def read_last_level_day(connection: sa.Connection) -> date | None:
    """Return the last day for which any group's levels have been computed, or None if none is."""
    done = tables.progress.c
    query = sa.select(sa.func.max(done.through)).where(done.asset.in_(tables.LEVEL_ASSETS))
    day: date | None = connection.scalar(query)
    return day


def is_simulated(connection: sa.Connection) -> bool:
    """Tell whether the database is marked as holding simulated data."""
    return read_facts(connection).get("simulated") == "true"


def write_facts(connection: sa.Connection, **facts: str) -> None:
    """Store these named values in the database's metadata, replacing earlier ones."""
    connection.execute(tables.facts.delete().where(tables.facts.c.name.in_(facts)))
    rows = [{"name": name, "value": value} for name, value in facts.items()]
    connection.execute(tables.facts.insert(), rows)


def _make_nothing_published(home: Home) -> NothingPublished:
    """Build the error that says that nothing is published yet, and how to start."""
    if not home.postgres_url and Path(DEMO, "home.json").exists():
        return NothingPublished(
            f"Nothing is published in {home.path} yet. Start with `tcg-indices run SOURCE`, or "
            f"look at the demo with --home {DEMO}."
        )
    place = "the database" if home.postgres_url else home.path
    return NothingPublished(
        f"Nothing is published in {place} yet. Start with `tcg-indices run SOURCE` or "
        "`tcg-indices demo`, or name another home with --home."
    )


def _read_version(connection: sa.Connection) -> str | None:
    """Read the database schema's version, or None if it has none yet.

    Raise `InputError` if it is from a newer release.
    """
    if not connection.dialect.has_table(connection, VERSION_TABLE):
        return None
    version = connection.exec_driver_sql(f"SELECT version_num FROM {VERSION_TABLE}").scalar()
    if version is not None and version not in VERSIONS:
        raise InputError(
            f"The database was written by a newer tcg-indices (schema {version}; this one reads "
            f"up to {VERSIONS[-1]}). Upgrade tcg-indices. Nothing was changed."
        )
    return version


def _require_sqlite() -> None:
    """Raise `InputError` if this Python's SQLite is too old."""
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        raise InputError(
            f"This Python has SQLite {'.'.join(map(str, sqlite3.sqlite_version_info))}, and "
            f"tcg-indices needs {'.'.join(map(str, OLDEST_SQLITE))} or later. Use a newer Python, "
            "or PostgreSQL through TCG_INDICES_DATABASE_URL."
        )


def _get_engine(home: Home, *, writes: bool) -> sa.Engine:
    """Return the cached engine that reads or writes the home's database."""
    url = home.postgres_url
    return (
        _connect_to_postgres(url, writes) if url else _connect_to_sqlite(home.sqlite_file, writes)
    )


@cache
def _connect_to_postgres(url: str, writes: bool) -> sa.Engine:
    """Build and cache a PostgreSQL engine, which reads snapshots unless it `writes`."""
    try:
        address = sa.make_url(url).set(drivername="postgresql+psycopg")
    except (sa.exc.ArgumentError, ValueError):
        raise InputError("TCG_INDICES_DATABASE_URL is not a valid URL.") from None
    timeout = address.query.get("connect_timeout", 15)
    engine = sa.create_engine(
        address,
        # A transaction pooler hands each transaction another session, so keep nothing in one.
        connect_args={"prepare_threshold": None, "connect_timeout": timeout},
        pool_pre_ping=True,
        max_overflow=15,
        hide_parameters=True,
    )

    @sa.event.listens_for(engine, "connect")
    def _connect(connection: Any, _: object) -> None:
        from psycopg.types.numeric import FloatLoader

        connection.adapters.register_loader("numeric", FloatLoader)

    @sa.event.listens_for(engine, "begin")
    def _begin(connection: sa.Connection) -> None:
        connection.exec_driver_sql(
            ("" if writes else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY; ")
            + "SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = 0;"
            + "SET LOCAL extra_float_digits = 1"
        )

    return engine


@cache
def _connect_to_sqlite(file: Path, writes: bool) -> sa.Engine:
    """Build and cache a SQLite engine, which is read-only unless it `writes`."""
    engine = sa.create_engine(
        sa.URL.create("sqlite", database=str(file)),
        poolclass=sa.NullPool,
        connect_args={"timeout": 600, "isolation_level": None, "check_same_thread": False},
        hide_parameters=True,
    )
    writer = [
        "page_size = 16384",
        "journal_mode = WAL",
        "journal_size_limit = 67108864",
        "synchronous = NORMAL",
        "foreign_keys = ON",
        "cache_size = -65536",
    ]

    @sa.event.listens_for(engine, "connect")
    def _connect(connection: Any, _: object) -> None:
        for pragma in writer if writes else ["query_only = ON"]:
            connection.execute(f"PRAGMA {pragma}")
        if not connection.execute(_HAS_MATH).fetchone()[0]:
            connection.create_function("sqrt", 1, math.sqrt, deterministic=True)

    @sa.event.listens_for(engine, "begin")
    def _begin(connection: sa.Connection) -> None:
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")

    return engine
