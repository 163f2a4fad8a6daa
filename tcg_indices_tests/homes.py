"""Ways to fill a home and read it back."""

import hashlib
import os
import sqlite3
import sys
from contextlib import closing, contextmanager
from pathlib import Path
from unittest import mock

import polars as pl
from polars.testing import assert_frame_equal

from tcg_indices.ingest.deliveries.deliver import Request, delivered, drafted
from tcg_indices.ingest.source import Source
from tcg_indices.queries.exports import Export
from tcg_indices.steps import driver
from tcg_indices.steps.step_graph import STEPS
from tcg_indices.steps.workspace import Workspace
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database
from tcg_indices_tests.program import run_program

CASES = Path(__file__).with_name("cases")
PROGRAM = [sys.executable, "-m", "tcg_indices"]
PUBLISHED = ["indices", "values", "constituents", "contributions", "rebalances"]


def cli(*arguments, code=0, env=None, cwd=None):
    """Run the program as a user does, in a process of its own."""
    done = run_program(list(map(str, arguments)), {**os.environ, **(env or {})}, cwd)
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def deliver(folder, source=None, **request):
    home = Home.at(folder)
    with delivered(home, Request(source and str(source), **request), "a test", print) as draft:
        return draft


def compute(folder, *assets):
    """The assets' own steps, without Dagster's seconds around them: for tests of many runs."""
    driver.catch_up(Workspace(Home.at(folder)), steps=[STEPS[name] for name in assets or STEPS])


def write_catalogue(home):
    driver.catch_up(Workspace(home), steps=())


def materialize(home, asked):
    """Do for some partitions what their asset does."""
    driver.finish_step(Workspace(home), asked, driver.run_step(Workspace(home), asked).failures)


def update(folder, source=None, **request):
    draft = deliver(folder, source, **request)
    compute(folder)
    return draft


def write_source(folder, **tables):
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        rows.write_csv(folder / f"{name}.csv")
    return folder


@contextmanager
def upstream(folder, tables):
    """A database of these tables: its URL, and a way to run SQL in it."""
    with closing(sqlite3.connect(file := folder / "upstream.db", isolation_level=None)) as db:
        for name, rows in tables.items():
            db.execute(f"CREATE TABLE {name} ({', '.join(rows.columns)})")
            marks = ", ".join("?" * rows.width)
            texts = [[str(cell) for cell in row] for row in rows.rows()]
            db.executemany(f"INSERT INTO {name} VALUES ({marks})", texts)
        yield f"sqlite:///{file}", db.execute


def read_case(name):
    files = (CASES / name / "source").glob("*.csv")
    return {f.stem: pl.read_csv(f, try_parse_dates=True, infer_schema_length=None) for f in files}


def table(folder, name, slug=None, **asked):
    with database.reading(Home.at(folder)) as connection:
        return Export(connection, slug, **asked).whole(name)


def sales_in(home):
    with drafted(Home.at(home), Request(rows=Source())) as draft:
        return draft.rows("sales").drop("set_id").sort(pl.all())


def published(folder):
    return {name: table(folder, name) for name in PUBLISHED}


def assert_same_tables(found, expected):
    for name, rows in expected.items():
        assert_frame_equal(found[name], rows, rel_tol=1e-10, abs_tol=1e-12)


def assert_agrees(found, expected_file):
    """Every row of a case's results, within the rounding of the stored figures."""
    expected = pl.read_csv(expected_file, infer_schema=False)
    assert found.height == expected.height
    for name in expected.columns:
        if found[name].dtype == pl.Float64:
            right = expected[name].cast(pl.Float64)
            allowed = (0.01 if "aggregate" in name else 0.0001) + 1e-9 * right.abs()
            wrong = ((found[name] - right).abs() > allowed).fill_null(False)
            wrong |= found[name].is_null() != right.is_null()
        else:
            wrong = found[name].cast(pl.String).ne_missing(expected[name])
        assert not wrong.any(), (name, found.filter(wrong).head(3), expected.filter(wrong).head(3))


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


def fresh(folder, tables, **request):
    """The published tables of one backfill, on SQLite whatever the test's own database."""
    with mock.patch.dict(os.environ):
        for name in [name for name in os.environ if name.startswith("TCG_INDICES_")]:
            del os.environ[name]
        update(folder / "home", write_source(folder / "source", **tables), **request)
        return published(folder / "home")
