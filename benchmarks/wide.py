"""A market of many sets and few days, with supplied prices of ungraded cards."""

import shutil
from functools import cache
from math import ceil
from unittest import mock

import polars as pl

import tcg_indices
from benchmarks import base_set, homes, sources
from benchmarks.measure import SCRATCH, median, report, verdict
from tcg_indices.ingest.deliveries.deliver import Request, delivered
from tcg_indices.ingest.deliveries.tables import dated_rows, shards
from tcg_indices.steps.driver import catch_up
from tcg_indices.steps.workspace import Workspace
from tcg_indices.storage.files import segments
from tcg_indices.storage.home import Home

REAL = sources.SHARED / "wide-market"
NAME = "the wide market" if REAL.exists() else "a simulated wide market"
PRINTINGS, SETS, DAYS = 416_264, 3403, 36
MOST_FILES, MOST_MEGABYTES = 2000, 1500
#: The year of daily runs has this many times fewer printings, in a shard and in a file.
SHRINK, RUNS = 500, 365
DAY = pl.col("as_of_date")


@cache
def deliveries() -> tuple[sources.Tables, pl.DataFrame]:
    """Return the history, and its last day, which is held back."""
    if REAL.exists():
        tables = {path.stem: pl.read_parquet(path) for path in REAL.glob("*.parquet")}
    else:
        tables = sources.simulated_market(PRINTINGS, SETS, DAYS)
    values, is_last = tables["fair_value"], DAY.max() == DAY
    return tables | {"fair_value": values.filter(~is_last)}, values.filter(is_last)


BACKFILL = homes.Backfill("wide", lambda: deliveries()[0])


def backfill() -> None:
    ours, bare = BACKFILL.fresh_cost, base_set.plain_executemany()
    report(f"{DAYS - 1} days of {NAME} / that plain executemany", ours.seconds, bare, 2.5)
    _report_memory(ours.megabytes)
    _report_files("the files in its home", len(homes.list_files(BACKFILL.home)))


def daily() -> None:
    pairs, day = [], deliveries()[1]
    for _ in range(homes.COPIES):
        with BACKFILL.copy() as home:
            pairs.append((homes.deliver(home, fair_value=day), homes.time_an_empty_asset()))
            published = tcg_indices.open_home(home)
            assert published.table("indices")["last_published_on"].max() == day["as_of_date"][0]
            assert published.table("restatements").is_empty()
    new, empty = map(median, zip(*pairs, strict=True))
    report(f"a new day of {NAME} / one empty Dagster asset", new, empty, 10)
    _report_memory(max(ours.megabytes for ours, _ in pairs))


def year() -> None:
    """Count the files that a year of daily runs leaves for one shard, and scale to all shards."""
    count = ceil(PRINTINGS / shards.PRINTINGS_PER_SHARD)
    tables = sources.simulated_market(shards.PRINTINGS_PER_SHARD // SHRINK, 5, DAYS - 1 + RUNS)
    days = tables["fair_value"].partition_by("as_of_date")
    history = tables | {"fair_value": pl.concat(days[:-RUNS])}
    home, source = Home.at(SCRATCH / "year"), SCRATCH / "year-source"
    shutil.rmtree(SCRATCH / "year", ignore_errors=True)
    with (
        mock.patch.object(segments, "MOST_ROWS", segments.MOST_ROWS // SHRINK),
        mock.patch.object(dated_rows, "MOST_ROWS", segments.MOST_ROWS),
    ):
        for delivery in [history, *({"fair_value": day} for day in days[-RUNS:])]:
            shutil.rmtree(source, ignore_errors=True)
            request = Request(str(sources.write(source, delivery)))
            with delivered(home, request, "a benchmark", lambda message: None):
                catch_up(Workspace(home))
    assert homes.count_atom_days(home.path) == tables["fair_value"].height
    assert tcg_indices.open_home(home.path).table("values", "market-raw").height > RUNS
    files = homes.list_files(home.path)
    of_a_shard = [path for path in files if "derived" in path.parts or "shard-0" in path.parts]
    _report_files(f"the files after {RUNS} daily runs", len(files) + (count - 1) * len(of_a_shard))
    print(
        f"    simulated, in process and without Dagster: one shard's {len(of_a_shard)} files are "
        f"counted {count} times. It has 1/{SHRINK} of the printings, and of the rows of a file"
    )


def _report_memory(megabytes: float) -> None:
    verdict(
        "its peak memory", f"{megabytes:,.0f} MB", megabytes <= MOST_MEGABYTES, "at most 1.5 GB"
    )


def _report_files(work: str, count: int) -> None:
    verdict(work, f"{count:,}", count <= MOST_FILES, f"at most {MOST_FILES:,}")
