"""What the product is measured beside: the bare writes, and the bare starts."""

import sqlite3
import sys
import time
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import polars as pl
import psycopg

TABLE = """CREATE TABLE bare (a int, b int, c int, d int, e int,
    f float8, g float8, h float8, i float8, j float8, PRIMARY KEY (a, b, c, d, e))"""
IMPORTS = [sys.executable, "-c", "import polars, sqlalchemy"]
EMPTY_ASSET = [
    sys.executable,
    "-c",
    "import dagster as dg\n"
    "@dg.asset\n"
    "def empty() -> None: pass\n"
    "dg.materialize([empty], instance=dg.DagsterInstance.get())",
]


def _rows(count: int) -> Iterator[pl.DataFrame]:
    """Five integers and five numbers, in key order."""
    n = pl.int_range(count)
    keys = [n // 400_000, n // 1000 % 400, n // 4 % 250, pl.lit(1), n % 4]
    columns = [*keys, *(n / (k + 6.5) for k in range(5))]
    return pl.select(**dict(zip("abcdefghij", columns, strict=True))).iter_slices(500_000)


def plain_executemany(file: Path, count: int) -> float:
    """Seconds in the driver alone, with SQLite's defaults. Making its rows is not counted."""
    connection, seconds = sqlite3.connect(file), 0.0
    connection.execute(TABLE)
    for part in _rows(count):
        rows, start = part.rows(), time.perf_counter()
        connection.executemany("INSERT INTO bare VALUES (?,?,?,?,?,?,?,?,?,?)", rows)
        seconds += time.perf_counter() - start
    start = time.perf_counter()
    connection.commit()
    connection.close()
    file.unlink()
    return seconds + time.perf_counter() - start


def tuned_copy(source: Path, file: Path) -> tuple[int, float]:
    """The rows of a finished database, and the driver's seconds to write them all again.

    It has our own writer's tuning, and more: rows made beforehand and in key order, one
    transaction, no journal and no foreign keys.
    """
    stored, connection = sqlite3.connect(source), sqlite3.connect(file, isolation_level=None)
    for pragma in [
        "page_size = 16384",
        "journal_mode = OFF",
        "synchronous = OFF",
        "cache_size = -65536",
    ]:
        connection.execute(f"PRAGMA {pragma}")
    schema = stored.execute(
        "SELECT type, name, sql FROM sqlite_master WHERE sql NOT NULL"
    ).fetchall()
    for *_, statement in schema:
        connection.execute(statement)
    connection.execute("BEGIN")
    count, seconds = 0, 0.0
    for table in (name for kind, name, _ in schema if kind == "table"):
        cursor = stored.execute(f"SELECT * FROM {table}")
        while rows := cursor.fetchmany(80):
            marks = ",".join([f"({','.join('?' * len(rows[0]))})"] * len(rows))
            statement, values = f"INSERT OR FAIL INTO {table} VALUES {marks}", [*chain(*rows)]
            start = time.perf_counter()
            connection.execute(statement, values)
            count, seconds = count + len(rows), seconds + time.perf_counter() - start
    start = time.perf_counter()
    connection.execute("COMMIT")
    connection.close()
    seconds += time.perf_counter() - start
    file.unlink()
    return count, seconds


def postgres_copy(url: str, count: int) -> float:
    """Seconds for one COPY of text that is made beforehand."""
    texts = [part.write_csv(include_header=False).encode() for part in _rows(count)]
    with psycopg.connect(url) as connection:
        connection.execute(TABLE)
        start = time.perf_counter()
        with connection.cursor().copy("COPY bare FROM STDIN (FORMAT csv)") as copy:
            for text in texts:
                copy.write(text)
        connection.commit()
        seconds = time.perf_counter() - start
        connection.execute("DROP TABLE bare")
    return seconds
