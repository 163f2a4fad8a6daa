"""Every case, row by row, through the program, the Dagster graph and the database."""

import shutil

import polars as pl
import pytest
import sqlalchemy as sa

from tcg_indices.storage import database, tables
from tcg_indices.storage.home import Home
from tcg_indices_tests.homes import CASES, assert_agrees, cli, table


def run(source, case, name, home):
    settings = [] if name == "default" else ["--config", case / f"{name}.toml"]
    return cli("run", source, *settings, "--home", home)


@pytest.mark.parametrize(
    ("case", "name"),
    [("worked-example", "three"), ("rough-market", "default"), ("rough-market", "families")],
)
def test_simulated_cases(tmp_path, each_database, case, name):
    assert run(CASES / case / "source", CASES / case, name, tmp_path).stdout == ""
    for exported in ("values", "rebalances"):
        assert_agrees(table(tmp_path, exported), CASES / case / f"{name}.{exported}.csv")


@pytest.mark.parametrize("name", ["default", "selected"])
def test_real_tokens(tmp_path, shared, name):
    warnings = run(shared / "data/tokens", shared / "cases/tokens", name, tmp_path).stderr
    values, is_benchmark = table(tmp_path, "values"), pl.col("slug").is_in(["btc", "eth"])
    assert_agrees(values.filter(~is_benchmark), shared / f"cases/tokens/{name}.values.csv")
    assert values.filter(is_benchmark)["slug"].n_unique() == 2
    assert "PHAR is listed in" in warnings


def test_real_base_set(tmp_path, shared):
    home, case = tmp_path / "home", shared / "cases/base-set"
    run(shared / "data/base-set", case, "default", home)
    for exported in ("values", "rebalances"):
        assert_agrees(table(home, exported), case / f"default.{exported}.csv.gz")
    with database.reading(Home.at(home)) as connection:
        count = sa.select(sa.func.count()).select_from(tables.index_constituent_contributions)
        assert connection.scalar(count) == 9_871_905
    shutil.rmtree(home)
