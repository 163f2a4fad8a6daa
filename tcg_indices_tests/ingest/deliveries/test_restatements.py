import random
from datetime import date

import polars as pl
import pytest

from tcg_indices.steps.step_graph import STEPS
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home
from tcg_indices_tests.desk import DAY, DAYS, KEY, PRINTING, STEADY, one_price
from tcg_indices_tests.homes import (
    assert_same_tables,
    compute,
    fresh,
    published,
    table,
)
from tcg_indices_tests.marks import long, postgres_first
from tcg_indices_tests.simulated import FAMILIES, card_market, flat_cards


@postgres_first
def test_levels_that_change_disappear_and_appear_are_logged(desk, each_database):
    desk.update(**STEADY)
    assert desk.update(fair_value=one_price(DAYS[20], 25)) == {"1/": DAYS[20]}
    desk.update(fair_value=one_price(DAYS[30], None))
    desk.update(fair_value=one_price(DAYS[30], 10))
    assert desk.restated() == [
        (DAYS[20], 100, 110, "fair values changed"),
        (DAYS[30], 100, None, "fair values changed"),
        (DAYS[30], None, 100, "fair values changed"),
    ]


def test_the_same_rows_again_are_nothing_new(desk):
    desk.update(**STEADY)
    assert desk.update(**{name: rows.reverse() for name, rows in STEADY.items()}) == {}
    assert desk.update(fair_value=one_price(DAYS[3], 10)) == {}


def test_a_correction_touches_only_its_set_and_nothing_before_its_day(desk):
    tables = card_market(1, sets=2, length=50)
    desk.update(FAMILIES, **tables)
    wrong = tables["fair_value"].filter(PRINTING >= 200, DAYS[33] <= DAY).sort(DAY).head(1)
    due = desk.update(fair_value=wrong.with_columns(pl.col("fair_value") * 2))
    assert due == dict.fromkeys(["2/", "2/q", "2/w"], wrong["as_of_date"][0])


@pytest.mark.parametrize(
    ("day", "count", "due"),
    [
        (DAYS[10], 100, {}),  # says what was known
        (DAYS[10], 150, {"1/": DAYS[10]}),
        (date(2030, 1, 1), 150, {}),
        (DAYS[0], 150, {"1/": DAYS[0]}),
    ],
)
def test_a_snapshot_matters_from_the_day_it_changes_a_population(desk, day, count, due):
    desk.update(**STEADY)
    snapshot = STEADY["population"].head(1).with_columns(as_of_date=day, population=count)
    assert desk.update(population=snapshot) == due


def test_a_new_printing_matters_from_its_first_price_though_its_snapshot_reaches_back(desk):
    desk.update(**STEADY)
    sixth = flat_cards({day: [None] * 5 + [60] for day in DAYS[35:]})
    sixth["population"] = sixth["population"].with_columns(as_of_date=date(2025, 1, 1))
    assert desk.update(**sixth) == {"1/": DAYS[35]}
    assert table(desk.home, "rebalances", "plain-composite")["constituents_added"][-1] == "6:PSA:9"


def test_changed_settings_recompute_only_their_family(desk):
    desk.update(FAMILIES, **card_market(2, length=50))
    due = desk.update(FAMILIES.replace("cap = 0.3", "cap = 0.5"))
    assert list(due) == ["1/w"]
    log = table(desk.home, "restatements")
    assert log["cause"].unique().to_list() == ["settings changed"]
    assert log["slug"].str.ends_with("-w").all()


def test_a_retired_index_keeps_its_rows_and_stops_until_it_returns(desk):
    both = "[[cards]]\n[[cards]]\nsuffix = 'D'"
    desk.update(both, **{**STEADY, "fair_value": STEADY["fair_value"].filter(DAYS[40] > DAY)})
    desk.update(
        "",
        fair_value=pl.concat(
            [one_price(DAYS[5], 25.0), STEADY["fair_value"].filter(DAYS[40] <= DAY)],
            how="vertical_relaxed",
        ),
    )
    assert table(desk.home, "indices", "plain-composite-d")["retired"].item()
    assert table(desk.home, "values", "plain-composite-d")["value"].to_list() == [100] * 40
    desk.update(both)
    assert (
        table(desk.home, "values", "plain-composite-d")["value"].to_list()
        == [100] * 5 + [110] + [100] * 44
    )


def test_a_renamed_set_keeps_its_slugs(desk):
    desk.update(**STEADY)
    assert (
        desk.update(printings=STEADY["printings"].head(1).with_columns(set_name=pl.lit("Plane")))
        == {}
    )
    assert table(desk.home, "indices", "plain-composite")["name"].item() == "Plane · Composite"


def test_replace_drops_what_the_source_lacks_in_the_sets_that_it_names(desk):
    tables = card_market(3, sets=2, length=50)
    desk.update(FAMILIES, **tables)
    kept = tables["fair_value"].filter((PRINTING >= 200) | ~DAY.is_between(DAYS[10], DAYS[45]))
    desk.update(fair_value=kept.filter(PRINTING < 200), replace=True)
    assert Inputs.of(Home.at(desk.home)).manifest.source.replace
    expected = fresh(
        desk.folder / "fresh",
        {**tables, "fair_value": kept},
        config=desk.folder / "0/settings.toml",
    )
    assert_same_tables(published(desk.home), expected)


def test_sales_merge_and_a_late_one_restates(desk):
    sales = (
        STEADY["fair_value"]
        .filter(DAY.is_in(DAYS[::7]))
        .rename({"as_of_date": "sold_on", "fair_value": "price"})
    )
    desk.update(
        printings=STEADY["printings"],
        population=STEADY["population"],
        sales=pl.concat([sales, sales]),
    )
    assert desk.update(sales=pl.concat([sales, sales])) == {}
    late = sales.head(1).with_columns(sold_on=DAYS[30], price=12.0)
    assert desk.update(sales=late) == {"1/": DAYS[30]}
    day, before, after, cause = desk.restated()[0]
    assert (day, before, cause) == (DAYS[30], 100, "sales changed")
    assert after > before
    assert desk.stored("sales").height == 2 * sales.height + 1


def mistaken(tables, chance):
    """Tables with wrong values, extra rows and misfiled printings; and the rows that mend them."""
    wrong, mends = {}, {}
    for name in ("fair_value", "population"):
        rows, value = tables[name], pl.col(name)
        edited = rows.sample(6, seed=chance.randrange(999))
        extra = edited.with_columns(DAY - pl.duration(days=chance.randrange(1, 40))).join(
            rows, KEY, "anti"
        )
        wrong[name] = pl.concat([rows.update(edited.with_columns(value * 3 + 1), KEY), extra])
        mends[name] = pl.concat([edited, extra.with_columns(pl.lit(None).alias(name))])
    printings = tables["printings"]
    wrong["printings"] = printings.with_columns(
        pl.col("is_first_edition") ^ (chance.choice([100, 103, 204]) == PRINTING),
        pl.when(PRINTING == 101).then(2).otherwise("set_id").alias("set_id"),
        pl.when(PRINTING == 101).then(pl.lit("Set 2")).otherwise("set_name").alias("set_name"),
    )
    return wrong, {**mends, "printings": printings}


@pytest.mark.parametrize("each_database", ["postgres"], indirect=True)
@long
def test_any_sequence_of_deliveries_ends_as_one_fresh_backfill(desk, each_database):
    """On SQLite, test_any_history.py does this and more."""
    seed = 10
    chance, tables = random.Random(seed), card_market(seed, sets=2, length=50)
    wrong, mends = mistaken(tables, chance)

    def shuffled_pieces(by_name, pieces):
        parts = [
            {name: part}
            for name, rows in by_name.items()
            for part in rows.sort(rows.columns[seed % 2]).iter_slices(rows.height // pieces + 1)
        ]
        return chance.sample(parts, len(parts))

    desk.update(chance.choice(["", FAMILIES]), printings=wrong.pop("printings"))
    deliveries = [*shuffled_pieces(wrong, 3), *shuffled_pieces(mends, 1)]
    deliveries.insert(chance.randrange(len(deliveries)), {"settings": FAMILIES})
    for delivery in deliveries:
        desk.deliver(**delivery)
        # Some deliveries come while the last is only partly computed.
        compute(desk.home, *list(STEPS)[: chance.choice([2, 4, 5, 6, 7, 7, 7])])
    compute(desk.home)

    (config := desk.folder / "settings.toml").write_text(FAMILIES)
    found, expected = published(desk.home), fresh(desk.folder / "fresh", tables, config=config)
    live = found["indices"].filter(~pl.col("retired"))
    assert_same_tables(
        {n: rows.join(live, "slug", "semi", maintain_order="left") for n, rows in found.items()},
        expected,
    )
