from datetime import date

import polars as pl
import pytest

from tcg_indices.demo.simulated_source import write_source
from tcg_indices.domain.settings import DEFAULT_BASKETS, read_settings
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.read import read_source
from tcg_indices_tests import homes

LAST_DAY = date(2026, 3, 31)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    write_source(folder, LAST_DAY)
    return folder


def table(folder, name):
    return pl.read_csv(folder / f"{name}.csv", try_parse_dates=True)


@pytest.mark.parametrize("days", [3, 40])
def test_even_a_short_market_is_a_valid_source(tmp_path, days):
    write_source(tmp_path / "source", LAST_DAY, days)
    source = read_source(str(tmp_path / "source"), SourceOptions(), scratch=tmp_path)
    assert set(source.tables) == {"sales", "fair_value", "population", "quotes"}
    assert source.tables["quotes"].rows == days * source.tokens.height


def test_the_settings_name_only_simulated_tokens(folder):
    settings = read_settings(folder / "settings.toml")
    named = {*settings.benchmarks, *(s for index in settings.tokens for s in index.members)}
    assert len(named) > 20
    assert named <= set(table(folder, "tokens")["symbol"])


def test_the_second_set_arrives_later_and_all_sell_to_the_end(folder):
    sales = table(folder, "sales").join(table(folder, "printings"), on="printing_id")
    spans = sales.group_by("set_id").agg(first=pl.min("sold_on"), last=pl.max("sold_on"))
    assert spans.filter(pl.col("first") > date(2025, 4, 7))["set_id", "first"].rows() == [
        (2, date(2025, 7, 19))
    ]
    assert (spans["last"] > date(2026, 3, 24)).to_list() == [True] * 6


def test_populations_grow(folder):
    atoms = table(folder, "population").sort("as_of_date").group_by("printing_id", "grade")
    growth = atoms.agg(
        least=pl.col("population").diff().min(), all=pl.col("population").diff().sum()
    )
    assert growth["least"].min() >= 0
    assert (growth["all"] > 0).mean() > 0.95


@pytest.mark.parametrize("name", ["sales", "population", "quotes"])
def test_tomorrow_adds_a_day_and_changes_no_row(folder, tmp_path, name):
    write_source(tmp_path, date(2026, 4, 1))
    today, tomorrow = table(folder, name), table(tmp_path, name)
    new = tomorrow.join(today, on=today.columns, how="anti")
    assert set(new.to_series(0)) == {date(2026, 4, 1)}


def test_every_basket_and_each_weighting_publishes(demo_home):
    indices = homes.table(demo_home, "indices").drop_nulls("current_value")
    baskets = set(indices.filter(scope_type="basket")["slug"])
    assert baskets == {"market", "market-top-100", "market-raw", "every-pyrovane", "vintage-gems"}
    assert set(indices.filter(scope_type="set")["weighting"]) == {"market_cap", "traded", "price"}


def test_the_settings_repeat_the_default_baskets(folder):
    assert read_settings(folder / "settings.toml").baskets[:3] == DEFAULT_BASKETS
