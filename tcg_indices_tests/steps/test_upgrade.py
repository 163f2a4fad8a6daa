"""Homes that each released format's own code really made. These tests stay for good."""

import os
import subprocess
import sys
from contextlib import contextmanager
from datetime import date

import dagster as dg
import polars as pl
import pytest
import sqlalchemy as sa
from polars.testing import assert_frame_equal

from tcg_indices.ingest.deliveries.tables import shards
from tcg_indices.pipeline.instance import enter_environment
from tcg_indices.queries.delivery_list import list_deliveries
from tcg_indices.steps.upgrade import upgrade_home
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.files.store import Files
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, tables
from tcg_indices_tests.audit import samples
from tcg_indices_tests.desk import one_price
from tcg_indices_tests.homes import PUBLISHED, cli, deliver, table, update, write_source
from tcg_indices_tests.marks import again
from tcg_indices_tests.simulated import card_market, days

EXPORTS = [*PUBLISHED, "restatements", "printings"]
SETTINGS = "[[cards]]\nmin_constituents = 2\ncap = 0.4\ngrades = [9, 10]\n" + samples.TOKENS
BASKET = "\n[[baskets]]\nslug = 'all'\nmin_constituents = 2\n"
LAST, NEXT = days(46)[-2:]
#: Run by a release: a backfill, and a correction that also retires a family.
BEGINNING = f"""
import sys
from datetime import date
from pathlib import Path
import tcg_indices
from tcg_indices.cli.run import run

folder = Path(sys.argv[1])

def request(name):
    return Request(str(folder / name), folder / f"{{name}}.toml", date.fromisoformat("{LAST}"))

def export(state):
    for name in {EXPORTS}:
        rows = tcg_indices.open_home(folder / "home").table(name)
        rows.write_parquet(folder / f"{{state}}.{{name}}.parquet")
"""
SCRIPTS = {
    1: """
from tcg_indices.delivery.deliver import Request
from tcg_indices.store.home import Home

for name in ("first", "correction"):
    run(Home.at(folder / "home"), request(name))
export("last")
""",
    # This release had a journal, so it also removes a set, and each state can be gone back to.
    2: """
from tcg_indices.ingest.deliveries.deliver import Request, delivered
from tcg_indices.queries.deliveries import delivery_rows
from tcg_indices.steps.execute import catch_up
from tcg_indices.storage.home import Home

run(Home.at(folder / "home"), request("first"))
export("first")
for state, asked in [("corrected", request("correction")), ("last", Request(remove="set-3"))]:
    with delivered(home := Home.at(folder / "home"), asked, "a test", print):
        catch_up(home)
    export(state)
delivery_rows(home).write_parquet(folder / "deliveries.parquet")
""",
}


def make_home(release, number, folder):
    """Simulated: two sets with fair values, a set priced from sales, and tokens."""
    source = card_market(5, sets=3, length=46)
    values, is_sold = source["fair_value"], pl.col("printing_id").is_between(200, 299)
    sold = values.filter(is_sold).drop("confidence_score").gather_every(3)
    source |= {
        "fair_value": values.filter(~is_sold),
        "sales": sold.rename({"as_of_date": "sold_on", "fair_value": "price"}),
        "quotes": samples.quotes(5, 42),
    }
    write_source(folder / "first", **source)
    wrong = source["fair_value"].filter(
        as_of_date=source["fair_value"]["as_of_date"].unique().sort()[9]
    )
    write_source(folder / "correction", fair_value=wrong.with_columns(pl.col("fair_value") * 2))
    settings = SETTINGS + (BASKET if number > 1 else "")
    (folder / "first.toml").write_text(settings + "[[cards]]\nsuffix = 'old'\nmin_constituents = 2")
    (folder / "correction.toml").write_text(settings)
    done = subprocess.run(
        [sys.executable, "-c", BEGINNING + SCRIPTS[number], folder],
        cwd=release,
        env={**os.environ, "PYTHONPATH": str(release)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return folder / "home"


def exported(home, state):
    return {
        f.name.split(".")[1]: pl.read_parquet(f) for f in home.parent.glob(f"{state}.*.parquet")
    }


def assert_unchanged(home, exports, last=date.max):
    for name, rows in exports.items():
        assert rows.height
        assert_frame_equal(
            table(home, name, last=last).select(rows.columns), rows, rel_tol=1e-13, abs_tol=0
        )


def count(home, name):
    with database.reading(Home.at(home)) as connection:
        return connection.scalar(sa.text(f"SELECT count(*) FROM {name}"))


def files_in(home):
    root = home / "files"
    return {str(path.relative_to(root)) for path in root.rglob("*.parquet")}


def stop_in(asset, counted):
    """Make a meter that notes the work done, and stops as a kill would once an asset has begun."""

    @contextmanager
    def meter(name, total):
        if name == asset:
            raise KeyboardInterrupt
        done = []
        yield done.append
        counted[name] = sum(done), total

    return meter


@pytest.mark.parametrize(
    ("number", "each_database"),
    [(1, "postgres"), (2, "sqlite"), again(1, "sqlite"), again(2, "postgres")],
    indirect=["each_database"],
)
def test_a_released_home_opens_whole_and_carries_on(
    releases, number, tmp_path, each_database, monkeypatch
):
    monkeypatch.setattr(shards, "SETS_PER_SHARD", 1)
    home = make_home(releases[number], number, tmp_path)
    old, exports, old_files = Home.at(home), exported(home, "last"), files_in(home)
    assert old.format == number
    with database.writing(old) as connection:
        connection.exec_driver_sql(
            "CREATE VIEW theirs AS SELECT * FROM index_constituent_contributions"
        )
        superseded = connection.scalar(sa.text("SELECT count(*) FROM superseded_values"))

    # An upgrade that is stopped, as by a kill, has lost nothing: before its manifest, or after.
    def write_no_manifest(files, name, *arguments, write=Files.write_bytes, **options):
        if name == "manifest.json":
            raise KeyboardInterrupt
        write(files, name, *arguments, **options)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Files, "write_bytes", write_no_manifest)
        upgrade_home(old)
    assert_unchanged(home, exports)
    counted = {}
    for asset in ("constituents", "rebalance_events"):
        with pytest.raises(KeyboardInterrupt):
            upgrade_home(old, meter=stop_in(asset, counted))
        assert_unchanged(home, exports)
    for asset in ("fair_value", "market_cap", "constituents", "index_values"):
        assert counted[asset][0] == counted[asset][1] > 0, asset

    said = cli("verify", "--home", home).stderr
    assert "Upgrading" in said and "rebalance_events" in said
    assert_unchanged(home, exports)
    if number == 2:
        journal = pl.read_parquet(tmp_path / "deliveries.parquet")
        assert journal.height == 3 and list_deliveries(Home.at(home)).equals(journal)
    assert count(home, tables.superseded_values.name) == superseded
    assert Inputs.of(old).table("shards")["shard"].n_unique() > 1
    assert not any(name.startswith("derived/") for name in old_files & files_in(home))
    cards = exports["contributions"].drop_nulls("printing_id")
    assert count(home, "theirs") == cards.height
    if number == 1:
        retired = cards.filter(pl.col("slug").str.ends_with("-old"))
        assert count(home, tables.kept_contributions.name) == retired.height > 0

    # The settings that the release wrote for Dagster still open its run history.
    enter_environment(Home.at(home))
    with dg.DagsterInstance.from_config(str(old.dagster_folder)) as instance:
        runs = instance.get_runs_count()
        assert str(LAST) in instance.get_materialized_partitions(dg.AssetKey("index_values"))

    day = write_source(tmp_path / "day", fair_value=one_price(NEXT, 50, printing=100))
    assert "Upgrading" not in cli("run", day, "--home", home).stderr
    assert table(home, "values")["as_of_date"].max() == NEXT
    assert_unchanged(home, {name: exports[name] for name in ("values", "restatements")}, LAST)
    with dg.DagsterInstance.from_config(str(old.dagster_folder)) as instance:
        assert instance.get_runs_count() > runs >= {1: 10, 2: 5}[number]

    if number == 2:
        undo_the_releases_deliveries(home)
    assert not old_files & files_in(home)


def undo_the_releases_deliveries(home):
    deliver(home, undo=True)
    for state in ("corrected", "first"):
        update(home, undo=True)
        exports, live = exported(home, state), table(home, "indices").filter(~pl.col("retired"))
        assert set(live["slug"]) == set(exports["indices"].filter(~pl.col("retired"))["slug"])
        for name in PUBLISHED:
            now, then = (
                rows.join(live, "slug", "semi", maintain_order="left")
                for rows in (table(home, name), exports[name])
            )
            assert_frame_equal(now.select(then.columns), then, rel_tol=1e-10, abs_tol=1e-12)
    update(home, undo=True)
    assert table(home, "indices")["retired"].all()
    # What a delivery replaces stays for readers until the next.
    deliver(home, home.parent / "first")
