"""Homes that each released format's own code really made. These tests stay for good."""

import os
import subprocess
import sys
from datetime import date

import dagster as dg
import polars as pl
import pytest
import sqlalchemy as sa
from polars.testing import assert_frame_equal

from tcg_indices.pipeline.instance import enter_environment
from tcg_indices.steps import execute
from tcg_indices.steps.upgrade import upgraded
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, tables
from tcg_indices_tests.audit import samples
from tcg_indices_tests.homes import (
    PUBLISHED,
    cli,
    table,
    write_source,
)
from tcg_indices_tests.simulated import card_market, days

EXPORTS = [*PUBLISHED, "restatements", "printings"]
SETTINGS = "[[cards]]\nmin_constituents = 2\ncap = 0.4\ngrades = [9, 10]\n" + samples.TOKENS
LAST, NEXT = days(46)[-2:]
#: Run by the release: a backfill, a correction that also retires a family, and the exports.
SCRIPT = f"""
import sys
from datetime import date
from pathlib import Path
import tcg_indices
from tcg_indices.cli.run import run
from tcg_indices.delivery.deliver import Request
from tcg_indices.store.home import Home

folder, through = Path(sys.argv[1]), date.fromisoformat("{LAST}")
for name in ("first", "correction"):
    run(Home.at(folder / "home"), Request(str(folder / name), folder / f"{{name}}.toml", through))
for name in {EXPORTS}:
    tcg_indices.open_home(folder / "home").table(name).write_parquet(folder / f"{{name}}.parquet")
"""


def make_home(release, folder):
    """Simulated: a set with fair values, a set priced from sales, and tokens."""
    source = card_market(5, sets=2, length=46)
    values, is_sold = source["fair_value"], pl.col("printing_id") >= 200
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
    (folder / "first.toml").write_text(SETTINGS + "[[cards]]\nsuffix = 'old'\nmin_constituents = 2")
    (folder / "correction.toml").write_text(SETTINGS)
    environment = {**os.environ, "PYTHONPATH": str(release)}
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, folder],
        cwd=release,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return folder / "home", {name: pl.read_parquet(folder / f"{name}.parquet") for name in EXPORTS}


def assert_unchanged(home, exports, last=date.max):
    for name, rows in exports.items():
        assert rows.height
        assert_frame_equal(
            table(home, name, last=last).select(rows.columns), rows, rel_tol=1e-13, abs_tol=0
        )


def test_a_home_of_format_1_opens_whole_and_carries_on(
    release, tmp_path, each_database, monkeypatch
):
    home, exports = make_home(release, tmp_path)
    old = Home.at(home)
    assert old.format == 1
    with database.writing(old) as connection:
        connection.exec_driver_sql(
            "CREATE VIEW theirs AS SELECT * FROM index_constituent_contributions"
        )

    # An upgrade that is stopped half way, as by a kill, has lost nothing.
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setitem(execute.STEPS, "rebalances", lambda work: signal_interrupt())
        upgraded(old)
    assert_unchanged(home, exports)

    assert "Upgrading" in cli("verify", "--home", home).stderr
    assert_unchanged(home, exports)
    cards = exports["contributions"].drop_nulls("printing_id")
    with database.reading(Home.at(home)) as connection:
        assert connection.scalar(sa.text("SELECT count(*) FROM theirs")) == cards.height
        kept = connection.scalar(sa.select(sa.func.count()).select_from(tables.kept_contributions))
    assert kept == cards.filter(pl.col("slug").str.ends_with("-old")).height > 0

    # The settings that the release wrote for Dagster still open its run history.
    enter_environment(Home.at(home))
    with dg.DagsterInstance.from_config(str(old.dagster_folder)) as instance:
        runs = instance.get_runs_count()
        assert str(LAST) in instance.get_materialized_partitions(dg.AssetKey("index_values"))

    assert "Upgrading" not in cli("run", "--home", home, "--through", NEXT).stderr
    assert table(home, "values")["as_of_date"].max() == NEXT
    assert_unchanged(home, {name: exports[name] for name in ("values", "restatements")}, LAST)
    with dg.DagsterInstance.from_config(str(old.dagster_folder)) as instance:
        assert instance.get_runs_count() > runs >= 10


def signal_interrupt():
    raise KeyboardInterrupt
