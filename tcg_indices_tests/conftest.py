import compileall
import gc
import io
import os
import shutil
import subprocess
import tarfile
import tempfile
import uuid
from datetime import date
from pathlib import Path
from unittest import mock

import psycopg
import pytest
from hypothesis import HealthCheck, settings

from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database
from tcg_indices_tests import servers
from tcg_indices_tests.feed_server import serving
from tcg_indices_tests.program import spare_sqlite_the_disk

#: By format, the commit that released it.
RELEASES = {1: "a5024e1", 2: "d182083"}
ROOM_FOR_FILES = 6 * 2**30

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# As the program does: searching all that Dagster imports for cycles takes much of a short test.
gc.set_threshold(100_000)
spare_sqlite_the_disk()


def pytest_configure(config):
    keep_to_one_core(getattr(config, "workerinput", None))
    keep_files_in_memory()


def pytest_sessionfinish():
    """Spare the last search for cycles, which takes so long that xdist interrupts it."""
    gc.freeze()


def keep_to_one_core(worker):
    """Give each test process a core. Polars hands every small query to another thread, and waking
    one on another core takes longer than the query."""
    if worker and hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        own = cores[int(worker["workerid"].removeprefix("gw")) :: worker["workercount"]]
        os.sched_setaffinity(0, own or cores)


def keep_files_in_memory():
    """Put temporary files where they cost no disk, if the system has such a folder with room."""
    folder = "/dev/shm"
    is_usable = "TMPDIR" not in os.environ and os.access(folder, os.W_OK)
    if is_usable and shutil.disk_usage(folder).free > ROOM_FOR_FILES:
        os.environ["TMPDIR"] = tempfile.tempdir = folder


@pytest.fixture(autouse=True, scope="session")
def _no_settings_from_the_developer():
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith(("TCG_INDICES_", "CMC_", "DAGSTER_")):
                patch.delenv(name)
        yield


@pytest.fixture(autouse=True, scope="session")
def feed_server(_no_settings_from_the_developer):
    """The stand-in for TCGCSV, MTGJSON and the ECB. No test can reach the services themselves."""
    with serving() as server, mock.patch.dict(os.environ, server.environment):
        yield server


@pytest.fixture(autouse=True, scope="session")
def _new_databases_are_copies(tmp_path_factory):
    """Migrate one empty SQLite database, and give a copy of it to each new home.

    The program's own processes, PostgreSQL and every existing database still run the migrations.
    """
    migrate, empty = database.migrate, Home(tmp_path_factory.mktemp("empty"), scratch=True)

    def copy_then_migrate(home):
        if not (home.postgres_url or home.sqlite_file.exists()) and home.path.is_dir():
            if not empty.sqlite_file.exists():
                migrate(empty)
            shutil.copyfile(empty.sqlite_file, home.sqlite_file)
        migrate(home)

    with mock.patch.object(database, "migrate", copy_then_migrate):
        yield


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("needs the market data in ../shared, which may not be passed on")
    return folder


@pytest.fixture(scope="session")
def releases(tmp_path_factory):
    """By format, a folder with the code that released it."""
    return {number: _unpack(commit, tmp_path_factory) for number, commit in RELEASES.items()}


@pytest.fixture(scope="session")
def release(releases):
    """A folder with the code of the first release."""
    return releases[1]


def _unpack(commit, tmp_path_factory):
    root = Path(__file__).parents[1]
    command = ["git", "-C", root, "archive", commit, "tcg_indices"]
    found = subprocess.run(command, capture_output=True) if shutil.which("git") else None
    if not found or found.returncode:
        assert not os.environ.get("CI"), "CI needs the whole history"
        pytest.skip(f"needs the git history, for the code of {commit}")
    with tarfile.open(fileobj=io.BytesIO(found.stdout)) as archive:
        archive.extractall(folder := tmp_path_factory.mktemp("release"), filter="data")
    compileall.compile_dir(folder, quiet=1)
    return folder


@pytest.fixture(scope="session")
def postgres_server():
    with servers.postgres("fsync=off") as url_of:
        yield url_of


@pytest.fixture
def postgres_url(postgres_server):
    """An empty database on a real PostgreSQL."""
    name = f"test_{uuid.uuid4().hex}"
    with psycopg.connect(postgres_server(), autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return postgres_server(name)


@pytest.fixture(params=["sqlite", "postgres"])
def each_database(request, monkeypatch):
    """Runs a test on both databases. On PostgreSQL, every home of the test shares the one."""
    if request.param == "postgres":
        monkeypatch.setenv("TCG_INDICES_DATABASE_URL", request.getfixturevalue("postgres_url"))
    return request.param


@pytest.fixture(autouse=True)
def _environment_is_restored():
    """Opening a Dagster instance points the whole process at its home."""
    with mock.patch.dict(os.environ):
        yield


@pytest.fixture(scope="session")
def demo_home(tmp_path_factory):
    """The demo's market for the 75 days to 20 June 2025. Tests only read it."""
    from tcg_indices.demo.simulated_source import write_source
    from tcg_indices_tests.homes import update

    folder = tmp_path_factory.mktemp("demo")
    write_source(folder / "source", date(2025, 6, 20), days=75)
    Home(home := folder / ".tcg-indices-demo", simulated=True).create()
    update(home, folder / "source", config=folder / "source/settings.toml")
    return home
