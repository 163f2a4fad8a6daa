"""The homes that the benchmarks share. Whatever would change one works on a copy."""

import json
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import polars as pl

from benchmarks import baselines, sources
from benchmarks.measure import SCRATCH, Cost, cost, run
from tcg_indices.steps.derived_tables import FAIR_VALUE
from tcg_indices.storage.derived import Derived
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.files.segments import Segment
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database

COPIES = 3


class Backfill:
    """A home that one run makes from a history."""

    def __init__(self, name: str, history: Callable[[], sources.Tables]) -> None:
        self.source, self._history = SCRATCH / f"{name}-source", history
        self._home, self._record = SCRATCH / name, SCRATCH / f"{name}.json"

    @cached_property
    def fresh_cost(self) -> Cost:
        """Make the home, whether or not an earlier run left one, and return what that took."""
        self._record.unlink(missing_ok=True)
        shutil.rmtree(self._home, ignore_errors=True)
        took = run(self._home, sources.write(self.source, self._history()))
        self._record.write_text(json.dumps(took))
        return took

    @property
    def cost(self) -> Cost:
        """Return what making the home took, in this run or in the one that left it."""
        is_made = self._record.exists()
        return Cost(*json.loads(self._record.read_text())) if is_made else self.fresh_cost

    @property
    def home(self) -> Path:
        _ = self.cost
        return self._home

    @contextmanager
    def copy(self) -> Iterator[Path]:
        folder = SCRATCH / "copy"
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(self.home, folder)
        os.sync()  # Or the disk would still be writing the copy while the clock runs.
        try:
            yield folder
        finally:
            shutil.rmtree(folder)


def deliver(home: Path, **tables: pl.DataFrame) -> Cost:
    shutil.rmtree(source := SCRATCH / "delivery", ignore_errors=True)
    return run(home, sources.write(source, tables))


def time_an_empty_asset() -> Cost:
    dagster = SCRATCH / "dagster"
    if not dagster.exists():
        dagster.mkdir()
        (dagster / "dagster.yaml").write_text("telemetry: {enabled: false}")
        time_an_empty_asset()  # The first run makes Dagster's tables.
    return cost(*baselines.EMPTY_ASSET, DAGSTER_HOME=str(dagster))


def list_files(home: Path) -> list[Path]:
    return [path for path in home.rglob("*") if path.is_file()]


def count_atom_days(home: Path) -> int:
    return sum(segment.rows for segment in _list_fair_values(home))


def count_latest_atoms(home: Path) -> int:
    """Count the atoms that have a fair value on the home's last day."""
    files, segments = Inputs.of(Home.at(home)).files, _list_fair_values(home)
    last = max(segment.last for segment in segments)
    is_valued = (pl.col("day") == last) & (pl.col("fair_value") > 0)
    return sum(files.read(s.name).filter(is_valued).height for s in segments if s.last == last)


def _list_fair_values(home: Path) -> list[Segment]:
    with database.reading(Home.at(home)) as connection:
        derived = Derived.read(connection, Inputs.of(Home.at(home)).files)
    prefix = derived.folder(FAIR_VALUE)
    return [s for folder, own in derived.stored.items() if folder.startswith(prefix) for s in own]
