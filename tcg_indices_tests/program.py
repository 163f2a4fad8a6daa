"""Runs the program in a process of its own, without waiting for its libraries to load.

Importing Dagster, Polars and SQLAlchemy takes longer than most commands of a test do. So one server
imports them, and forks a process for each command. Each process imports the commands itself.
"""

import atexit
import multiprocessing
import os
import runpy
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import sqlalchemy as sa

SECONDS_ALLOWED = 900
#: None of these may compute with Polars on import: its threads would not survive a fork.
LIBRARIES = [
    *["alembic.command", "click", "filelock", "fsspec", "httpx", "numba", "polars", "psycopg"],
    *["pydantic", "rich.console", "sqlalchemy.dialects.postgresql", "sqlalchemy.dialects.sqlite"],
    *["dagster", "dagster._daemon.controller", "dagster._core.storage.event_log"],
    *["dagster._core.storage.runs.sqlite", "dagster._core.storage.schedules.sqlite"],
    *["dagster_postgres", "tcg_indices.pipeline.runner", "tcg_indices.audit.verify", __name__],
]


def run_program(arguments, env, cwd=None):
    """Run the program to its end, and return its exit code and output as `subprocess.run` does."""
    command = [sys.executable, "-m", "tcg_indices", *arguments]
    # The interpreter reads its own variables only as it starts.
    changed = {name for name, value in env.items() if os.environ.get(name) != value}
    if sys.platform != "linux" or any(name.startswith("PYTHON") for name in changed):
        return subprocess.run(
            command, capture_output=True, text=True, env=env, cwd=cwd, timeout=SECONDS_ALLOWED
        )
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(LIBRARIES)
    with tempfile.TemporaryDirectory() as folder:
        outputs = [Path(folder, name) for name in ("stdout", "stderr")]
        process = context.Process(target=_become_program, args=(arguments, env, cwd, outputs))
        process.start()
        try:
            process.join(SECONDS_ALLOWED)
        finally:
            process.kill()
            process.join()
        texts = [file.read_text() for file in outputs]
    return subprocess.CompletedProcess(command, process.exitcode, *texts)


def spare_sqlite_the_disk():
    """Stop SQLite's waits for the disk, which guard only against power cuts."""

    @sa.event.listens_for(sa.Pool, "checkout")
    def turn_off_syncing(connection, *_):
        if isinstance(connection, sqlite3.Connection):
            # A file that is no database must fail where the program first reads it.
            with suppress(sqlite3.Error):
                connection.execute("PRAGMA synchronous = OFF")


def _become_program(arguments, env, cwd, outputs):
    spare_sqlite_the_disk()
    for descriptor, file in enumerate(outputs, 1):
        os.dup2(os.open(file, os.O_WRONLY | os.O_CREAT), descriptor)
    threads = Path(f"/proc/{os.getppid()}/task").glob("*/comm")
    assert "polars-0\n" not in map(Path.read_text, threads), "an import computes with Polars"
    os.environ.clear()
    os.environ.update(env)
    os.chdir(cwd or ".")
    sys.argv[1:] = arguments
    try:
        runpy.run_module("tcg_indices", run_name="__main__")
    finally:
        # A forked process would end without them.
        atexit._run_exitfuncs()
