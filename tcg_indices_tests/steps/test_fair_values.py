from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tcg_indices.cli.commands.status import print_status
from tcg_indices.domain.schemas import ATOM
from tcg_indices.domain.settings import NEWEST_METHOD, Settings
from tcg_indices.markets.pricing.fair_value import compute_fair_values
from tcg_indices.markets.pricing.pricer import Pricer
from tcg_indices.queries.cards import card_values
from tcg_indices.steps.derived_tables import PRICING_STATES
from tcg_indices.steps.prices import pricers
from tcg_indices.storage.derived import Derived
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database
from tcg_indices_tests.homes import CASES, cli, compute, deliver, table, update, write_source
from tcg_indices_tests.sales import PRINTINGS, day, liquid, sold

SALES = liquid(0, 1500).gather_every(4).filter(pl.col("printing_id") < 8)
IDS = PRINTINGS["printing_id"].to_list()


def between(first, last):
    return SALES.filter(pl.col("sold_on").is_between(day(first), day(last)))


@pytest.fixture
def price(tmp_path):
    """Delivers tables to one home, prices them, and returns the home."""
    count = iter(range(99))

    def price(through=None, **tables):
        source = write_source(tmp_path / f"source-{next(count)}", **tables)
        deliver(tmp_path / "home", source, through=through)
        compute(tmp_path / "home", "sales", "fair_value")
        return Home.at(tmp_path / "home")

    return price


@pytest.fixture
def replayed(monkeypatch):
    """The number of sales that each run of the step went through."""
    counts = []

    def counting(*arguments):
        counts.append((pricer := Pricer(*arguments)).sales.height)
        return pricer

    monkeypatch.setattr(pricers, "Pricer", counting)
    return counts


def saved_states(home):
    with database.reading(home) as connection:
        return Derived.read(connection, Inputs.of(home).files).segments(PRICING_STATES, "0")


def assert_is_a_backfill(home, sales, last, printings=PRINTINGS):
    expected = compute_fair_values(sales, printings, date.min, last).sort(*ATOM, "as_of_date")
    found = card_values.read_history(home, IDS, date.min, date.max)
    assert_frame_equal(found.select(expected.columns), expected, check_exact=True)
    for on in (last, day(1000)):
        newest = expected.filter(pl.col("as_of_date") <= on).unique(ATOM, keep="last").sort(ATOM)
        found = card_values.read_latest(home, IDS, on).filter(basis="sales")
        assert_frame_equal(found.select(expected.columns), newest, check_exact=True)


def test_new_days_go_on_from_a_saved_state_and_equal_a_backfill(price, replayed):
    price(day(1440), printings=PRINTINGS, sales=between(0, 1440))
    # The year ends with day 1460.
    for first, last in [(1441, 1460), (1461, 1470), (1471, 1499)]:
        home = price(day(last), sales=between(first, last))
        assert replayed[-1] == between(first, last).height
    assert_is_a_backfill(home, SALES, day(1499))
    assert [saved.year for saved in saved_states(home).read()["day"]] == [2022, 2023, 2024]


@pytest.mark.parametrize(("late", "since"), [(1490, 1461), (1130, 1096), (100, 0)])
def test_a_late_sale_goes_on_from_an_earlier_state(price, replayed, late, since):
    price(day(1499), printings=PRINTINGS, sales=SALES)
    sale = sold([77], start=late).select(SALES.columns)
    home = price(sales=pl.concat([sale, between(late, late)]))
    assert replayed[-1] == 1 + between(since, 1499).height
    assert_is_a_backfill(home, pl.concat([SALES, sale]), day(1499))


@pytest.mark.parametrize("fault", ["damaged", "stale"])
def test_a_damaged_or_stale_state_is_passed_over(price, fault):
    home = price(day(1499), printings=PRINTINGS, sales=SALES)
    stale = saved_states(home).read()
    recast = PRINTINGS.with_columns(is_shadowless=pl.col("printing_id") < 3)
    price(printings=recast)
    for segment in saved_states(home).listed:
        path = home.path / "files" / segment.name
        if fault == "stale":
            stale.filter(pl.col("day").is_between(segment.first, segment.last)).write_parquet(path)
        else:
            path.write_bytes(path.read_bytes()[:-9])
    price(day(1510), printings=recast)
    assert_is_a_backfill(home, SALES, day(1510), recast)


def test_a_home_keeps_its_method_until_another_is_chosen(tmp_path, capsys):
    home = tmp_path / "home"
    source = write_source(tmp_path / "source", printings=PRINTINGS, sales=liquid(0, 30))
    update(home, source, settings=Settings(fair_value_method=1))
    first = table(home, "values")
    update(home, settings=Settings())
    print_status(Home.at(home))
    assert f"`fair_value_method = {NEWEST_METHOD}`" in capsys.readouterr().out
    assert table(home, "restatements").is_empty()

    update(home, settings=Settings(fair_value_method=NEWEST_METHOD))
    print_status(Home.at(home))
    assert f"`fair_value_method = {NEWEST_METHOD}`" not in capsys.readouterr().out
    assert set(table(home, "restatements")["cause"]) == {
        f"fair_value_method changed to {NEWEST_METHOD}"
    }
    update(tmp_path / "new", source)
    assert_frame_equal(table(home, "values"), table(tmp_path / "new", "values"))
    assert not first.equals(table(home, "values"))


def test_a_cards_sales_after_the_horizon_are_not_listed_yet(price):
    home = price(printings=PRINTINGS, sales=sold([100, 100, 100, 9, 100], 1), through=day(3))
    listed = card_values.read_sales(home, 1)
    assert listed["set_aside"].is_null().to_list() == [True, True, True, False]
    corrected = card_values.read_sales(price(sales=sold([101], start=3), through=day(3)), 1)
    assert corrected["price", "set_aside"].row(-1) == (101, None)


def test_the_latest_values_estimates_and_sales_of_a_card(price):
    supplied = pl.DataFrame(
        {"as_of_date": [day(3), day(20), day(400), day(500)], "fair_value": [5.0, 6, 7, 0]}
    ).with_columns(printing_id=1, grader=pl.lit("RAW"), grade=5)
    sales = pl.concat(
        [
            sold([100] * 3, 1),
            sold([300, 300, 300, 20], 1, start=1200, grade=10.0),
            sold([9], grade=5.0, grader="RAW"),
        ]
    )
    home = price(printings=PRINTINGS, sales=sales, fair_value=supplied)

    def latest(on=None):
        rows = card_values.read_latest(home, [1, 2, 999], on)
        assert (rows["low"].is_null() == (rows["basis"] == "supplied")).all()
        estimated = rows.filter(basis="estimate")["grade"].to_list()
        own = rows.remove(basis="estimate").select("grade", "as_of_date", "fair_value", "basis")
        return own.rows(), estimated

    assert latest() == (
        [(10, day(1203), 300, "sales"), (5, day(400), 7, "supplied")],
        [1, 2, 3, 4, 5, 6, 7, 8, 9],
    )
    assert latest(day(10)) == (
        [(9, day(10), 100, "sales"), (5, day(3), 5, "supplied")],
        [1, 2, 3, 4, 5, 6, 7, 8, 10],
    )
    assert latest(day(380))[0][-1] == (5, day(20), 6, "supplied")
    assert latest(day(-1)) == ([], [])
    only = pl.DataFrame({"printing_id": 1, "grader": ["PSA", "XYZ"], "grade": 10.0})
    assert card_values.read_history(home, [1], date.min, date.max, only).height == 2
    judged = card_values.read_sales(home, 1)
    assert (judged.height, judged.drop_nulls("set_aside")["price"].to_list()) == (8, [20])
    assert card_values.read_sales(home, 999).is_empty()


def test_a_half_grade_has_a_value_and_a_history_without_any_setting(price):
    slabs = sold([36.1, 38, 37.4], 1, grade=9.5, grader="BGS")
    home = price(printings=PRINTINGS, sales=slabs)
    latest = card_values.read_latest(home, [1], grades=[8.5])
    assert latest.select("grade", "basis").rows() == [
        (8.5, "estimate"),
        (9, "sales"),
        (9.5, "sales"),
    ]
    assert 36.1 < latest["fair_value"][-1] < 38
    assert card_values.read_history(home, [1], date.min, date.max)["grade"].to_list() == [9, 9.5]


def test_a_corrected_type_of_sale_prices_the_set_again(price):
    sales = between(0, 1499).with_columns(sale_type=pl.lit("Auction"))
    price(day(1499), printings=PRINTINGS, sales=sales)
    is_corrected = pl.col("sold_on").is_between(day(1200), day(1300))
    sales = sales.with_columns(
        sale_type=pl.when(is_corrected).then(pl.lit("BIN")).otherwise("sale_type")
    )
    assert_is_a_backfill(price(sales=sales.filter(is_corrected)), sales, day(1499))


def test_a_collection_values_a_half_grade_from_its_own_sales(tmp_path):
    case = CASES / "misread/half-grade-has-no-value"
    update(tmp_path / "home", case / "sales.csv")
    printed = cli("value", case / "cards.csv", "--format", "csv", "--home", tmp_path / "home")
    [slab] = pl.read_csv(printed.stdout.encode()).to_dicts()
    assert slab["basis"] == "sales" and 36.1 < slab["value"] < 38
