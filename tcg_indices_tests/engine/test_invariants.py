"""What must always hold, one test for each line of the methodology's list."""

import random
import shutil
from datetime import date

import polars as pl
import pytest
import sqlalchemy as sa
from polars.testing import assert_frame_equal

from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, frames
from tcg_indices.storage.sql import tables as sql
from tcg_indices_tests import simulated
from tcg_indices_tests.homes import assert_same_tables, published, table, update, write_source
from tcg_indices_tests.marks import again
from tcg_indices_tests.simulated import BASKETS, FAMILIES, days

DAY, PRICE = pl.col("as_of_date"), pl.col("fair_value")
HORIZON = days(80)[-1]


def card_market(seed, **shape):
    """An odd seed is tried with baskets, over two sets that have sales."""
    if seed % 2 == 0:
        return simulated.card_market(seed, **shape)
    return simulated.with_sales(simulated.card_market(seed, **{"sets": 2, **shape}), seed)


@pytest.fixture(scope="module", params=[101, again(100)])
def seed(request):
    return request.param


@pytest.fixture(scope="module")
def build(tmp_path_factory, seed):
    def build(tables, home=None, settings=BASKETS if seed % 2 else FAMILIES, through=HORIZON):
        folder = tmp_path_factory.mktemp("build")
        source = write_source(folder / "source", **tables)
        (config := folder / "settings.toml").write_text(settings)
        update(home := home or folder / "home", source, config=config, through=through)
        return home

    return build


@pytest.fixture(scope="module")
def whole(build, seed):
    """One backfill of the seed's market, which tests only read."""
    return build(card_market(seed))


def exact(home):
    with database.reading(Home.at(home)) as connection:
        row = sql.index_values.c
        query = sa.select(sql.indices.c.slug, *row["as_of_date", "exact_value", "exact_aggregate"])
        rows = frames.read(connection, query.select_from(sql.index_values.join(sql.indices)))
        return rows.sort("slug", "as_of_date")


def test_constant_prices_keep_the_level(build, seed):
    home = build(card_market(seed, constant_prices=True))
    assert table(home, "values")["divisor_adjusted_today"].sum() > 100
    assert (exact(home)["exact_value"] - 100).abs().max() < 1e-10


def test_multiplying_every_price_multiplies_the_level(build, seed):
    tables, day, k = card_market(seed), days(80)[50], 1 + seed % 7
    scaled = tables["fair_value"].with_columns(pl.when(day <= DAY).then(PRICE * k).otherwise(PRICE))
    settings = "[[cards]]\nmin_constituents = 2\ncap = 0.4"
    settings += "\n[[baskets]]\nslug = 'b'\ntop = 6\ncap = 0.4\ncarry_days = 0"
    plain, moved = (
        build({**tables, "fair_value": v}, settings=settings)
        for v in (tables["fair_value"], scaled)
    )
    link = pl.col("linked_weight").filter(day <= DAY).first().over("slug")
    factor = pl.when((day <= DAY) & (link > 0)).then(k).otherwise(1)
    expected = exact(plain).with_columns(table(plain, "values")["linked_weight"])
    assert expected.select((factor == k).sum()).item() > 20
    expected = expected.select(pl.col("exact_value") * factor)
    assert_frame_equal(exact(moved).select("exact_value"), expected, rel_tol=1e-10)


def test_value_times_divisor_is_the_aggregate_and_weights_sum_to_one(whole):
    sums = (
        table(whole, "contributions")
        .group_by("slug", "as_of_date")
        .agg(pl.sum("weight", "effective_market_cap"))
    )
    rows = (
        exact(whole)
        .join(sums, ["slug", "as_of_date"], "left")
        .join(table(whole, "values"), ["slug", "as_of_date"])
    )
    assert rows.height > 300
    assert (rows["weight"] - 1).abs().max() < 1e-12
    assert (rows["effective_market_cap"] / rows["exact_aggregate"] - 1).abs().max() < 1e-12
    assert (rows["exact_aggregate"] / rows["exact_value"] - rows["divisor"]).abs().max() < 0.000051


def test_any_split_of_the_days_gives_the_same_figures(build, seed, whole):
    tables = card_market(seed)
    one_by_one = days(4, date(2024, 3, 30) if seed % 2 else date(2024, 3, 14))
    home = None
    for through in sorted({*random.Random(seed).sample(days(80), 2), *one_by_one, HORIZON}):
        home = build(tables, home, through=through)
    assert_same_tables(published(home), published(whole))
    assert_frame_equal(exact(home), exact(whole), check_exact=True)
    assert table(home, "restatements").is_empty()


def test_a_recompute_after_corrections_equals_a_fresh_backfill(build, seed, whole, tmp_path):
    tables = card_market(seed)
    home = shutil.copytree(whole, tmp_path / "home")
    every = pl.int_range(pl.len()) % 9 == 0
    corrected = {
        **tables,
        "fair_value": tables["fair_value"].with_columns(
            pl.when(every & (days(80)[seed % 50] < DAY)).then(PRICE * 3).otherwise(PRICE)
        ),
        "population": tables["population"].with_columns(
            pl.col("population") + (every & (days(80)[40] < DAY)) * 30
        ),
    }
    build(corrected, home)
    assert table(home, "restatements").height
    assert_same_tables(published(home), published(build(corrected)))


def test_later_fair_values_never_change_a_day(build, seed, whole):
    tables, day = card_market(seed), days(80)[seed % 30 + 30]
    other = card_market(seed + 1000)["fair_value"].filter(day < DAY)
    changed = {**tables, "fair_value": pl.concat([tables["fair_value"].filter(day >= DAY), other])}
    homes = [whole, build(changed)]
    for name in ("values", "contributions", "rebalances"):
        first, second = (table(home, name, last=day) for home in homes)
        assert first.height
        assert_frame_equal(first, second, check_exact=True)


def test_neither_row_order_nor_other_sets_matter(build, seed):
    tables = card_market(seed, sets=2)
    shuffled = {n: rows.sample(fraction=1, shuffle=True, seed=seed) for n, rows in tables.items()}
    alone = {name: rows.filter(pl.col("printing_id") >= 200) for name, rows in tables.items()}
    second = pl.col("slug").str.starts_with("set-2")
    assert_same_tables(
        *(
            {n: rows.filter(second) for n, rows in published(build(t)).items()}
            for t in (shuffled, alone)
        )
    )


def test_a_rebalance_that_changes_nothing_changes_no_later_level(build, seed):
    homes = {
        cadence: build(
            card_market(seed),
            settings=f"[[cards]]\nmin_constituents=1\ncadence='{cadence}'\n"
            f"[[baskets]]\nslug='b'\nmin_constituents=1\ncadence='{cadence}'",
        )
        for cadence in ("weekly", "never")
    }
    events = table(homes["weekly"], "rebalances")
    changes = (
        pl.col("constituents_added").is_not_null() | pl.col("constituents_removed").is_not_null()
    )
    quiet = events.group_by("slug").agg(
        until=DAY.filter(changes).min().fill_null(date.max), first=DAY.min()
    )
    weekly, never = (
        exact(home)
        .join(quiet, "slug")
        .filter(DAY.is_between("first", "until", "right"))
        .sort("slug", DAY)
        for home in homes.values()
    )
    assert weekly.height > 5
    assert_frame_equal(weekly, never, check_exact=True)


def test_a_basket_of_one_set_with_its_familys_rules_is_its_composite(build, seed):
    rules = "cadence = 'weekly'\ncap = 0.3\ncarry_days = 2\nmin_constituents = 3\n"
    rules += "weighting = 'traded'\n" * (seed % 2)
    settings = f"[[cards]]\n{rules}[[baskets]]\nslug = 'one'\nsets = ['set-2']\n{rules}"
    home = build(card_market(seed, sets=2), settings=settings)
    for name in ("values", "constituents", "contributions", "rebalances"):
        basket, composite = (table(home, name, s).drop("slug") for s in ("one", "set-2-composite"))
        assert basket.height
        assert_frame_equal(basket, composite, check_exact=True)
