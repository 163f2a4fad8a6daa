"""Every case, row by row, through the program, the Dagster graph and the database."""

import shutil
from datetime import date
from functools import partial

import polars as pl
import pytest
import sqlalchemy as sa

import tcg_indices
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, tables
from tcg_indices_tests.homes import CASES, assert_agrees, cli, table, update, write_source
from tcg_indices_tests.marks import again, long, postgres_first


def run(source, case, name, home):
    settings = [] if name == "default" else ["--config", case / f"{name}.toml"]
    return cli("run", source, *settings, "--home", home)


def assert_as_the_case(home, case, name):
    files = list(case.glob(f"{name}.*.csv*"))
    assert files
    for file in files:
        assert_agrees(table(home, file.name.split(".")[1]), file)


@pytest.mark.parametrize(
    ("case", "name", "each_database"),
    [
        ("worked-example", "three", "sqlite"),
        ("rough-market", "families", "postgres"),
        ("many-sets", "baskets", "sqlite"),
    ],
    indirect=["each_database"],
)
def test_simulated_cases(tmp_path, each_database, case, name):
    assert run(CASES / case / "source", CASES / case, name, tmp_path).stdout == ""
    assert_as_the_case(tmp_path, CASES / case, name)


@pytest.mark.parametrize(
    ("case", "name", "each_database"),
    [
        ("worked-example", "three", "postgres"),
        ("rough-market", "families", "sqlite"),
        ("rough-market", "default", "sqlite"),
        ("rough-market", "default", "postgres"),
        ("many-sets", "default", "postgres"),
        ("hazards", "guarded", "sqlite"),
        ("hazards", "guarded", "postgres"),
    ],
    indirect=["each_database"],
)
def test_simulated_cases_by_the_steps_alone(tmp_path, each_database, case, name):
    """With the tests above and below, `make test-all` runs each case on both databases."""
    config = None if name == "default" else CASES / case / f"{name}.toml"
    update(tmp_path, CASES / case / "source", config=config)
    assert_as_the_case(tmp_path, CASES / case, name)


def in_steps_then_corrected(folder, source, steps, **request):
    """The last step comes with a wrong price in its past, and a further delivery mends it."""
    (file,) = source.glob("fair_value.*")
    read = (
        pl.read_parquet if file.suffix == ".parquet" else partial(pl.read_csv, infer_schema=False)
    )
    right = read(file).filter(pl.col("fair_value").cast(pl.Float64) > 0)
    right = right.sort("as_of_date", maintain_order=True).slice(right.height // 2, 20)
    wrong = right.with_columns(pl.col("fair_value").cast(pl.Float64) * 2)
    for through in steps:
        update(folder / "home", source, through=through, **request)
    assert table(folder / "home", "restatements").is_empty()
    update(folder / "home", write_source(folder / "wrong", fair_value=wrong))
    update(folder / "home", write_source(folder / "right", fair_value=right))
    assert table(folder / "home", "restatements").height
    return folder / "home"


@pytest.mark.parametrize(
    ("name", "each_database"),
    [("default", "sqlite"), ("baskets", "postgres")],
    indirect=["each_database"],
)
@long
def test_many_sets_in_steps_and_after_a_correction(tmp_path, each_database, name):
    case, steps = CASES / "many-sets", [date(2024, 2, 6), date(2024, 3, 31), None]
    config = None if name == "default" else case / f"{name}.toml"
    home = in_steps_then_corrected(tmp_path, case / "source", steps, config=config)
    assert_as_the_case(home, case, name)


def test_real_raw_prices_in_steps_and_after_a_correction(tmp_path, shared):
    steps = [date(2024, 6, 12), None]
    home = in_steps_then_corrected(tmp_path, shared / "data/raw-prices", steps)
    assert_as_the_case(home, shared / "cases/raw-prices", "default")


@postgres_first
def test_real_prices_with_seasoning_and_jumps(tmp_path, shared, each_database):
    # The case lists the basket alone. Its families, and its contributions, would take the time.
    case, config = shared / "cases/lorcana", tmp_path / "settings.toml"
    rules = (case / "guarded.toml").read_text()
    config.write_text(f"contribution_days = 5\n{rules}[[raw]]\nconditions = ['DMG']\n")
    update(tmp_path / "home", shared / "data/lorcana", config=config)
    assert_agrees(table(tmp_path / "home", "values", "market-raw"), case / "guarded.values.csv")


def test_an_exchanges_own_index_is_reproduced_within_one_and_a_half_basis_points(shared):
    folder = shared / "data/krx"
    source = {file.stem: pl.read_parquet(file) for file in (folder / "source").iterdir()}
    ours = tcg_indices.compute(source, folder / "settings.toml")["values"]
    theirs = pl.read_csv(folder / "published.csv", try_parse_dates=True)
    both = theirs.join(ours, ["slug", "as_of_date"]).sort("slug", "as_of_date")
    assert both.height == theirs.height
    gap = (pl.col("value").pct_change() - pl.col("level").pct_change()).over("slug") * 10_000
    errors = both.with_columns(gap=gap).group_by(pl.col("slug").str.extract("^([a-z]+)"))
    found = dict(errors.agg(pl.col("gap").pow(2).mean().sqrt()).iter_rows())
    assert found.keys() == {"kospi", "kosdaq"}
    assert max(found.values()) < 1.5


@pytest.mark.parametrize("name", ["selected", again("default")])
def test_real_tokens(tmp_path, shared, name):
    warnings = run(shared / "data/tokens", shared / "cases/tokens", name, tmp_path).stderr
    values, is_benchmark = table(tmp_path, "values"), pl.col("slug").is_in(["btc", "eth"])
    assert_agrees(values.filter(~is_benchmark), shared / f"cases/tokens/{name}.values.csv")
    assert values.filter(is_benchmark)["slug"].n_unique() == 2
    assert "PHAR is listed in" in warnings


@long
def test_real_base_set(tmp_path, shared):
    home, case = tmp_path / "home", shared / "cases/base-set"
    run(shared / "data/base-set", case, "default", home)
    for exported in ("values", "rebalances"):
        assert_agrees(table(home, exported), case / f"default.{exported}.csv.gz")
    counts = table(home, "values").select("as_of_date", "constituent_count")
    assert counts["constituent_count"].sum() == 9_871_905
    # Counting all of the view would take as long as the run.
    days = counts["as_of_date"].unique().sort().gather_every(97).to_list()
    with database.reading(Home.at(home)) as connection:
        day = tables.index_constituent_contributions.c.as_of_date
        found = connection.scalar(sa.select(sa.func.count()).where(day.in_(days)))
    assert found == counts.filter(pl.col("as_of_date").is_in(days))["constituent_count"].sum()
    shutil.rmtree(home)
