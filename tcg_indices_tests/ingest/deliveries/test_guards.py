"""Deliveries that once lost or corrupted data."""

from datetime import date

import polars as pl
import pytest
from click.testing import CliRunner

from tcg_indices.cli.main import program
from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.deliveries.checks.guards import Held
from tcg_indices.ingest.source import Source
from tcg_indices.steps.driver import SomeFailed
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database
from tcg_indices_tests.desk import (
    DAY,
    DAYS,
    PRINTING,
    STEADY,
    delivered_files,
    in_set,
    one_price,
    quotes,
)
from tcg_indices_tests.homes import compute, contents, deliver, table, update, write_source
from tcg_indices_tests.marks import postgres_first

SALES = (
    STEADY["fair_value"]
    .filter(DAY.is_in(DAYS[::7]))
    .rename({"as_of_date": "sold_on", "fair_value": "price"})
    .with_columns(sale_id=pl.format("s{}", pl.int_range(pl.len())), venue=pl.lit("eBay"))
)
SOLD = {"printings": STEADY["printings"], "population": STEADY["population"], "sales": SALES}
TAGGED = "[[tokens]]\nslug = 'defi'\nname = 'DeFi'\nstart = 2024-01-01\ntop = 5\ntags = ['defi']"


def test_tokens_without_a_tags_column_keep_their_tags(desk):
    tokens = pl.DataFrame({"symbol": list("ABCDE"), "tags": "defi"})
    desk.update(TAGGED, tokens=tokens, quotes=quotes(DAYS[:3]))
    desk.update(tokens=tokens.select("symbol", name="symbol"))
    assert table(desk.home, "values", "defi").height == 3
    desk.deliver(tokens=tokens.head(1).with_columns(tags=None))
    assert desk.inputs.tokens["tags"].to_list()[:2] == [[], ["defi"]]


@pytest.mark.parametrize("replace", [False, True])
def test_a_column_that_is_left_out_keeps_its_values_in_every_table(desk, replace):
    more = {
        "printings": {"variant": "Holo", "is_shadowless": True, "release_date": date(1999, 1, 9)},
        "fair_value": {"confidence_score": 70},
        "sales": {"sale_type": "auction"},
        "quotes": {"volume": 5, "float_factor": 0.5},
    }
    bare = {**STEADY, "sales": SALES.drop("sale_id", "venue"), "quotes": quotes(DAYS[:2])}
    full = bare | {"sales": SALES}
    for name, values in more.items():
        full[name] = full[name].with_columns(**{c: pl.lit(v) for c, v in values.items()})
    desk.deliver(**full)
    stored = delivered_files(desk.inputs.manifest)
    desk.deliver(replace=replace, **bare)
    assert delivered_files(desk.inputs.manifest) == stored
    desk.deliver(fair_value=one_price(DAYS[0], 11))
    assert desk.stored("fair_value").row(0)[-2:] == (11, 70)


def test_a_corrected_sale_keeps_the_columns_of_the_one_that_it_overwrites(desk):
    three = pl.concat([SALES.head(1)] * 3).with_columns(
        price=pl.Series([10, 10, 30]),
        sale_id=pl.Series(["a", "b", "c"]),
        venue=pl.Series(list("ABC")),
    )
    desk.deliver(printings=STEADY["printings"], sales=three)

    def stored():
        return desk.stored("sales").select("price", "sale_id", "venue").rows()

    desk.deliver(sales=three.drop("sale_id", "venue").with_columns(price=pl.Series([10, 3, 10])))
    assert stored() == [(3, "c", "C"), (10, "a", "A"), (10, "b", "B")]
    desk.deliver(sales=three.head(1).drop("venue").with_columns(sold_on=DAYS[1], price=12))
    assert stored()[-1] == (12, "a", "A")


def test_one_fair_value_does_not_wipe_a_set_that_is_priced_from_sales(desk):
    desk.deliver(**SOLD)
    before = contents(desk.home)
    with pytest.raises(InputError, match=r'"Plain" is priced from its sales.*--replace'):
        desk.deliver(fair_value=one_price(DAYS[20], 25))
    assert contents(desk.home) == before
    desk.deliver(fair_value=one_price(DAYS[20], 25).with_columns(grader=pl.lit("RAW"), grade=5))
    desk.deliver(fair_value=STEADY["fair_value"])
    deliver(desk.home, undo=True)
    desk.deliver(replace=True, fair_value=one_price(DAYS[20], 25))
    assert desk.stored("fair_value").height == 1


def test_a_first_population_row_that_thins_a_set_is_warned_of(desk):
    desk.deliver(printings=STEADY["printings"], sales=SALES)
    source = write_source(desk.folder / "report", population=STEADY["population"].head(1))
    assert "only 1 of its 5 atoms have a population" in " ".join(deliver(desk.home, source).notes)


def test_a_home_remembers_its_currency_and_refuses_another(desk):
    def priced(sign, rows):
        return rows.with_columns(fair_value=pl.format(sign + "{}", pl.col("fair_value").cast(int)))

    def currency():
        with database.reading(Home.at(desk.home)) as connection:
            return database.read_facts(connection)["currency"]

    other = in_set(STEADY, 2, "Other")
    desk.deliver(**STEADY | {"fair_value": priced("$", STEADY["fair_value"])})
    desk.deliver(**other)
    assert currency() == "USD"
    for replace in (False, True):
        with pytest.raises(InputError, match=r"fair_value.csv has prices in JPY.*are in USD"):
            desk.deliver(replace=replace, fair_value=priced("¥", other["fair_value"]))
    both = pl.concat([STEADY["fair_value"], other["fair_value"]])
    desk.deliver(replace=True, fair_value=priced("¥", both))
    assert currency() == "JPY"
    deliver(desk.home, undo=True)
    assert currency() == "USD"


def test_an_exported_workbook_names_the_currencies(desk):
    in_yen = STEADY["fair_value"].with_columns(currency=pl.lit("JPY"))
    desk.update(**STEADY | {"fair_value": in_yen, "quotes": quotes(DAYS[:2], ["BTC"])})
    file = desk.folder / "values.xlsx"
    CliRunner().invoke(program, ["export", "values", "-o", str(file), "--home", str(desk.home)])
    named = dict(pl.read_excel(file, sheet_name="Currency").rows())
    assert (named["cards"], named["tokens"][:12]) == ("JPY", "USD, assumed")


def test_quotes_have_a_currency_of_their_own(desk):
    rows = quotes(DAYS[:2])
    desk.deliver(quotes=rows.with_columns(currency=pl.lit("EUR")))
    with pytest.raises(InputError, match=r"in USD.*are in EUR"):
        desk.deliver(replace=True, quotes=rows.head(2).with_columns(currency=pl.lit("USD")))
    desk.deliver(
        **STEADY | {"fair_value": STEADY["fair_value"].with_columns(currency=pl.lit("USD"))}
    )


def test_a_sale_that_is_corrected_to_another_set_counts_once(desk):
    other = in_set(SOLD, 2, "Other")
    desk.update(**SOLD)
    desk.update(**other | {"sales": other["sales"].with_columns(sale_id="t" + pl.col("sale_id"))})
    moved = SALES.filter(sold_on=DAYS[21]).head(1).with_columns(PRINTING + 200).drop("venue")
    assert desk.deliver(sales=moved) == {"1/": DAYS[21], "2/": DAYS[21]}
    plain, other = (desk.stored("sales", set_id) for set_id in (1, 2))
    assert (plain.height, other.height) == (SALES.height - 1, SALES.height + 1)
    assert other["venue"].null_count() == 0
    desk.deliver(sales=SALES.filter(sold_on=DAYS[21]).head(1).with_columns(price=None))
    assert desk.inputs.census["sales"].sum() == 2 * SALES.height - 1


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("fair_value", one_price(DAYS[3], 1e15)),
        ("sales", SALES.head(1).with_columns(price=1e15)),
        ("quotes", quotes(DAYS[:1], ["BTC"]).with_columns(price=1e15)),
    ],
)
def test_a_price_that_cannot_be_stored_is_refused_at_the_door(desk, name, rows):
    with pytest.raises(InputError, match=rf"{name}.csv.*row 2.*too large"):
        desk.deliver(printings=STEADY["printings"], **{name: rows})
    assert not desk.home.exists()


@postgres_first
def test_a_set_that_cannot_be_computed_names_its_card_and_the_others_publish(desk, each_database):
    wild = STEADY["population"].with_columns(population=10**6)
    desk.update(**STEADY | {"population": wild})
    desk.deliver(**in_set(STEADY, 2, "Other"))
    desk.deliver(fair_value=one_price(DAYS[0], 9e12, printing=3))
    with pytest.raises(SomeFailed, match=r"Plain.*Card 3"):
        compute(desk.home)
    assert table(desk.home, "values", "other-composite").height == 50
    assert table(desk.home, "rebalances", "other-composite").height == 2
    desk.undo()
    assert table(desk.home, "values", "plain-composite")["value"].to_list() == [100] * 50


def test_the_daemon_holds_a_delivery_that_drops_over_half_of_a_table(desk):
    source = write_source(desk.folder / "source", **STEADY)
    deliver(desk.home, source, replace=True)
    write_source(source, fair_value=STEADY["fair_value"].head(124))
    with pytest.raises(Held, match="126 of the 250 stored rows of `fair_value`"):
        deliver(desk.home, unattended=True)
    write_source(source, fair_value=STEADY["fair_value"].head(125).with_columns(fair_value=7))
    deliver(desk.home, unattended=True)
    write_source(source, fair_value=STEADY["fair_value"].head(1))
    deliver(desk.home)
    assert desk.stored("fair_value").height == 1


def test_a_set_whose_prices_come_later_than_another_s_is_not_restated(desk):
    other = in_set(STEADY, 2, "Other")
    desk.update(**other | {"fair_value": other["fair_value"].filter(DAYS[30] > DAY)})
    desk.update(**STEADY)
    desk.update(fair_value=other["fair_value"])
    assert table(desk.home, "values", "other-composite").height == 50
    assert table(desk.home, "restatements").is_empty()


def test_a_day_that_comes_after_its_month_was_closed_is_not_restated(desk):
    desk.update(**STEADY | {"fair_value": STEADY["fair_value"].filter(DAYS[38] > DAY)})
    update(desk.home, through=date(2024, 3, 31), rows=Source())
    desk.update(fair_value=STEADY["fair_value"].filter(DAYS[38] == DAY))
    assert table(desk.home, "values", "plain-composite").height == 39
    assert table(desk.home, "restatements").is_empty()
