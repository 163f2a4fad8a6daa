"""What puts a group out of date, and what it then stores."""

from dataclasses import replace
from datetime import date, timedelta

import polars as pl
import pytest
import sqlalchemy as sa
from polars.testing import assert_frame_equal

from tcg_indices.domain import calendar, groups
from tcg_indices.domain.calendar import today
from tcg_indices.domain.settings import read_settings
from tcg_indices.ingest.deliveries.tables import shards
from tcg_indices.queries.exports import shape_values
from tcg_indices.steps.backlog import Plan
from tcg_indices.steps.groups.trial import compute_trial
from tcg_indices.steps.step_graph import STEPS
from tcg_indices.storage.files import segments
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, tables
from tcg_indices_tests.homes import (
    assert_same_tables,
    compute,
    deliver,
    published,
    table,
    update,
    write_source,
)
from tcg_indices_tests.marks import again, postgres_first
from tcg_indices_tests.simulated import BASKETS, card_market, days, flat_cards, with_sales

PAIR = "[[baskets]]\nslug = 'pair'\nsets = ['set-1', 'set-2']\nmin_constituents = 2"
STEADY = flat_cards({day: [10, 20, 30, 40, 50] for day in days(40)})


def filled(folder, source, settings="", **request):
    folder.mkdir(exist_ok=True)
    (config := folder / "settings.toml").write_text(settings)
    update(folder / "home", write_source(folder / "source", **source), config=config, **request)
    return folder / "home"


def behind(folder, asset="index_values"):
    home = Home.at(folder)
    rows = Plan.of(home).behind(STEPS[asset])
    return {key: (first, cause) for key, first, cause in rows["key", "first", "cause"].rows()}


def count(folder, stored):
    with database.reading(Home.at(folder)) as connection:
        return connection.scalar(sa.select(sa.func.count()).select_from(stored))


def test_a_group_of_two_sets_follows_a_correction_in_either_and_in_no_third(tmp_path):
    source = card_market(4, sets=3, length=40)
    home = filled(tmp_path, source, PAIR)
    for set_id in (1, 2, 3):
        own = source["fair_value"].filter(pl.col("printing_id") // 100 == set_id, grader="PSA")
        day = own["as_of_date"].unique().sort()[10]
        wrong = own.filter(as_of_date=day).with_columns(pl.col("fair_value") * 2)
        deliver(home, write_source(tmp_path / str(set_id), fair_value=wrong))
        due = [f"{set_id}/", *["baskets/pair"] * (set_id < 3)]
        assert behind(home) == dict.fromkeys(due, (day, "fair values changed"))
        before = table(home, "restatements", "pair").height
        compute(home)
        assert (table(home, "restatements", "pair").height > before) == (set_id < 3)


def test_a_set_that_joins_a_basket_today_leaves_its_past_alone(tmp_path):
    source = card_market(4, sets=2, length=40)
    values, is_late = source["fair_value"], pl.col("printing_id") >= 200
    early = values.filter(~is_late, pl.col("as_of_date") < days(40)[-1])
    home = filled(tmp_path, source | {"fair_value": early}, PAIR)
    deliver(home, write_source(tmp_path / "new", fair_value=values.filter(as_of_date=days(40)[-1])))
    assert behind(home)["baskets/pair"] == (days(40)[-1], "new days")


def test_a_new_code_version_puts_its_results_out_of_date(tmp_path, monkeypatch):
    home = filled(tmp_path, STEADY, "[[baskets]]\nslug = 'all'")
    outdated = (days(1)[0], "code version changed")
    monkeypatch.setitem(groups.VERSIONS, groups.Kind.BASKET, 99)
    assert behind(home) == {"baskets/all": outdated}
    compute(home)
    assert behind(home) == {}
    for asset, stage in list(STEPS.items()):
        monkeypatch.setitem(
            STEPS, asset, replace(stage, version=stage.version + (asset == "market_cap"))
        )
    assert behind(home, "fair_value") == {}
    assert behind(home, "market_cap") == {"1": outdated}
    assert behind(home) == {"1/": outdated, "baskets/all": outdated}


def test_a_history_of_several_blocks_and_years_equals_one_of_a_single_block(tmp_path, monkeypatch):
    source = card_market(6, sets=2, length=150)
    for name in ("fair_value", "population"):
        source[name] = source[name].with_columns(pl.col("as_of_date") - timedelta(100))
    source, settings = with_sales(source, 6), BASKETS.replace("2024-02-25", "2023-11-25")
    whole = filled(tmp_path / "whole", source, settings)
    monkeypatch.setattr(calendar, "ROWS_PER_BLOCK", 1)
    home = filled(tmp_path / "blocks", source, settings, through=date(2023, 12, 20))
    update(home)
    assert table(home, "values", "top")["as_of_date"].dt.month().n_unique() > 4
    assert_same_tables(published(home), published(whole))

    for basket in read_settings(tmp_path / "whole/settings.toml").baskets:
        stored = table(home, "values", basket.slug)
        assert_frame_equal(shape_values(compute_trial(Home.at(home), basket).values), stored)


@pytest.mark.parametrize("seed", [0, again(1)])
def test_baskets_over_several_shards_equal_those_of_one(tmp_path, monkeypatch, seed):
    source = with_sales(card_market(seed, sets=4, length=70), seed)
    capped = "[[baskets]]\nslug = 'capped'\ncap = 0.3\ncarry_days = 0\nmin_constituents = 14"
    one = filled(tmp_path / "one", source, BASKETS + capped)
    monkeypatch.setattr(shards, "SETS_PER_SHARD", 1)
    monkeypatch.setattr(segments, "MOST_ROWS", 150)
    several = filled(tmp_path / "several", source, BASKETS + capped, through=days(40)[-1])
    update(several)
    assert Inputs.of(Home.at(several)).markets["shard"].n_unique() == 4
    assert "paused" in table(one, "warnings", "capped")["kind"]
    assert_same_tables(published(several), published(one))
    assert table(several, "warnings").rows() == table(one, "warnings").rows()


def test_a_basket_that_carries_further_than_the_home_can_be_tried(tmp_path):
    source = card_market(8, sets=2, length=50)
    home = filled(tmp_path, source)
    (config := tmp_path / "pair.toml").write_text(PAIR)
    tried = compute_trial(Home.at(home), read_settings(config).baskets[0])
    update(home, config=config)
    stored = table(home, "values", "pair")
    assert stored.height > 40
    assert_frame_equal(shape_values(tried.values), stored)


@postgres_first
def test_contributions_follow_the_levels_and_not_the_prices(tmp_path, each_database):
    home = filled(tmp_path, STEADY, "[[cards]]\n[[cards]]\nsuffix = 'D'")
    before = table(home, "contributions")
    assert (count(home, tables.atom_days), before.height) == (200, 8 * 200)
    (config := tmp_path / "one.toml").write_text("")
    doubled = STEADY["fair_value"].tail(1).with_columns(fair_value=100)
    deliver(home, write_source(tmp_path / "late", fair_value=doubled), config=config)
    compute(home, "sales", "fair_value", "population", "market_cap", "constituents")
    assert_frame_equal(table(home, "contributions"), before)

    compute(home)
    assert table(home, "contributions", "plain-psa-9")["fair_value"][-1] == 100
    assert table(home, "contributions", "plain-psa-9-d")["fair_value"][-1] == 50
    update(home, config=tmp_path / "settings.toml")
    assert count(home, tables.atom_days) == 200


def test_a_twin_is_computed_once_and_stands_alone_when_its_set_grows(tmp_path):
    home = filled(tmp_path, STEADY)
    assert table(home, "indices", "plain-standard-psa-9")["same_as"].item() == "plain-psa-9"
    holdings = pl.read_parquet(next(home.rglob("marks/*/*.parquet")))
    assert holdings["index_id"].n_unique() == 2
    sixth = flat_cards({day: [None] * 5 + [60 + n] for n, day in enumerate(days(40)) if n > 5})
    sixth["printings"] = sixth["printings"].with_columns(is_first_edition=True)
    update(home, write_source(tmp_path / "more", **sixth))
    assert table(home, "indices", "plain-standard-psa-9")["same_as"].item() is None
    assert table(home, "values", "plain-standard-psa-9")["value"].to_list() == [100] * 40
    assert table(home, "values", "plain-psa-9")["value"][-1] > 100


def test_a_delivery_that_changes_what_auto_chooses_restates(tmp_path):
    rising = flat_cards({days(2)[0]: [10] * 5, days(2)[1]: [20, 10, 10, 10, 10]})
    population = rising.pop("population").with_columns(population=pl.Series([6, 1, 1, 1, 1]))
    sales = rising["fair_value"].head(5).rename({"as_of_date": "sold_on", "fair_value": "price"})
    home, found = tmp_path / "home", []
    for n, source in enumerate(
        [
            rising,
            {"sales": pl.concat([sales, sales.head(1), sales.head(1), sales.head(1)])},
            {"population": population},
        ]
    ):
        update(home, write_source(tmp_path / str(n), **source))
        found += table(home, "indices", "plain-psa-9").select("weighting", "current_value").rows()
    assert found == [("price", 120), ("traded", 150), ("market_cap", 160)]
    assert "weighting changed to market_cap" in table(home, "restatements")["cause"][-1]


def test_a_price_after_tomorrow_is_kept_and_does_not_move_the_horizon(tmp_path, monkeypatch):
    now, later = today(), today() + timedelta(9)
    home = filled(tmp_path, flat_cards({now: [10] * 5, later: [20] * 5}))
    assert table(home, "values", "plain-psa-9")["as_of_date"].to_list() == [now]
    monkeypatch.setattr("tcg_indices.ingest.deliveries.tables.shards.today", lambda: later)
    update(home)
    assert table(home, "values", "plain-psa-9")["value"].to_list() == [100, 200]


def test_postgres_knows_the_size_of_the_contributions_after_a_backfill(
    tmp_path, postgres_url, monkeypatch
):
    monkeypatch.setenv("TCG_INDICES_DATABASE_URL", postgres_url)
    with database.reading(Home.at(filled(tmp_path, STEADY))) as connection:
        query = "SELECT reltuples FROM pg_class WHERE relname = 'tcg_atom_days'"
        assert connection.scalar(sa.text(query)) == 200
