"""The public Python API."""

import re
import subprocess
import sys
import tomllib
from datetime import UTC, date, datetime
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tcg_indices
from tcg_indices import InputError
from tcg_indices.demo import simulated_source as demo
from tcg_indices.storage.home import Home
from tcg_indices_tests import homes
from tcg_indices_tests.audit import samples
from tcg_indices_tests.marks import again

MANUAL = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")
pytestmark = pytest.mark.filterwarnings("ignore:.*too few members for its cap")


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    settings = "contribution_days = 5\n" + samples.STEADY
    return samples.filled(tmp_path_factory.mktemp("steady"), samples.steady(), settings)


@pytest.fixture(scope="module")
def demo_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    demo.write_source(folder / "source", date(2025, 6, 20), days=45)
    Home(folder / ".tcg-indices-demo", simulated=True).create()
    homes.update(folder / ".tcg-indices-demo", folder / "source")
    return folder


def assert_as_published(computed, folder):
    home = tcg_indices.open_home(folder)
    assert computed["values"].height
    for name, rows in computed.items():
        expected = home.table(name).drop("retired", "simulated", strict=False)
        assert_frame_equal(rows, expected, rel_tol=1e-10, abs_tol=1e-12)


@pytest.mark.parametrize(("seed", "through"), [(2, "2024-03-31"), again(1, None)])
def test_compute_gives_what_a_home_publishes(tmp_path, seed, through):
    tables, horizon = samples.rough(seed), through and date.fromisoformat(through)
    home = samples.filled(tmp_path, tables, samples.SETTINGS, through=horizon)
    settings = tomllib.loads(samples.SETTINGS) if through else tmp_path / "settings.toml"
    shuffled = {name: t.sample(fraction=1, shuffle=True, seed=seed) for name, t in tables.items()}
    computed = tcg_indices.compute(shuffled, settings, through=through, contributions=True)
    assert set(computed) == set(homes.PUBLISHED)
    assert_as_published(computed, home)


def test_compute_from_sales_with_the_default_settings(demo_folder):
    files = (demo_folder / "source").iterdir()
    read = {".csv": pl.read_csv, ".parquet": pl.read_parquet}
    tables = {file.stem: read[file.suffix](file) for file in files if file.suffix in read}
    assert "sales" in tables
    assert_as_published(tcg_indices.compute(tables), demo_folder / ".tcg-indices-demo")


def test_compute_before_any_index_begins():
    computed = tcg_indices.compute(samples.steady(3), through="2020-01-01", contributions=True)
    assert computed.pop("indices")["inception_date"].count() == 0
    assert [rows.height for rows in computed.values()] == [0, 0, 0, 0]


def test_compute_warns_of_a_cap_that_cannot_be_met():
    settings = {"tokens": [{"slug": "five", "members": [*"ABCDE"], "cap": 0.1}]}
    with pytest.warns(UserWarning, match="five had too few members"):
        tcg_indices.compute({"quotes": samples.steady(3)["quotes"]}, settings)


def test_compute_names_what_is_wrong():
    tables = samples.steady(3)
    quotes = tables.pop("quotes")
    for given, settings, message in [
        ({}, None, "no prices"),
        ({"quote": quotes}, None, "'quote' is not a table"),
        ({"quotes": quotes.lazy()}, None, "Give a Polars DataFrame"),
        ({"quotes": quotes.with_columns(price=-1)}, None, "row 1.*price"),
        ({name: tables[name] for name in ("fair_value", "population")}, None, "no `printings`"),
        (tables, {"cards": [{"cadense": "weekly"}]}, "Did you mean `cadence`"),
        (tables, "no-such.toml", "cannot read the settings"),
    ]:
        with pytest.raises(InputError, match=message):
            tcg_indices.compute(given, settings)


def test_reading_by_index_and_days_with_pruned_rows_rebuilt(steady):
    home = tcg_indices.open_home(steady)
    rows = home.table("contributions", "five", first="2024-02-21", last=datetime(2024, 2, 22, 9))
    assert rows.select("slug", pl.col("as_of_date").dt.day()).unique(
        maintain_order=True
    ).rows() == [
        ("five", 21),
        ("five", 22),
    ]
    assert not home.simulated and "simulated" not in rows
    assert home.table("values", as_published_at="2020-01-01T00:00+02:00").is_empty()
    assert home.table("values", "five", as_published_at=datetime.now(UTC)).height == 50
    move = home.explain("five", first="2024-02-22", last="2024-03-02")
    assert isinstance(move, tcg_indices.Explanation)
    assert (move.start_date, move.end_date) == (date(2024, 2, 21), date(2024, 3, 2))


def test_reading_names_what_is_wrong(steady, tmp_path):
    home = tcg_indices.open_home(steady)
    for name, asked, message in [
        ("levels", {}, "The tables are indices, values"),
        ("values", {"index": "fiv"}, "Did you mean five"),
        ("values", {"first": "March"}, "'March' is not a date"),
        ("values", {"first": "2024-03-02", "last": "2024-03-01"}, "is after the last"),
        ("values", {"as_published_at": 5}, "is not a time"),
        ("indices", {"as_published_at": "2024-03-01"}, "only to `values`"),
    ]:
        with pytest.raises(InputError, match=message):
            home.table(name, **asked)
    with pytest.raises(tcg_indices.UserError, match="Nothing is published"):
        tcg_indices.open_home(tmp_path / "empty")
    assert not (tmp_path / "empty").exists()


def test_the_manuals_examples_run_and_show_simulated_data_as_such(demo_folder, monkeypatch):
    monkeypatch.chdir(demo_folder)
    names = {}
    exec("".join(re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)), names)
    assert names["weights"]["simulated"].all() and names["move"].simulated
    assert "simulated" in repr(names["home"])


def test_the_manual_lists_the_whole_api():
    names = re.findall(r"^\| `(\w+)", MANUAL.partition("\n## ")[0], re.MULTILINE)
    assert sorted(names) == tcg_indices.__all__ == dir(tcg_indices)
    assert not hasattr(tcg_indices, "levels")


def test_importing_is_free_and_nothing_imports_dagster(steady, tmp_path):
    program = f"""
import sys, tcg_indices
assert not [name for name in sys.modules if name.startswith(("polars", "tcg_indices."))]
from tcg_indices import *
from tcg_indices_tests.audit.samples import steady
compute(steady(3))
open_home({str(steady)!r}).explain("five", first="2024-03-01")
assert not [name for name in sys.modules if "dagster" in name]
"""
    subprocess.run([sys.executable, "-c", program], check=True, cwd=Path(__file__).parents[2])
