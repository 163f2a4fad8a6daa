"""Prices and costs in other currencies are converted at the ECB's rate of their day."""

import io
import zipfile
from datetime import date, timedelta

import polars as pl
import pytest

from tcg_indices.domain.errors import InputError
from tcg_indices.queries.cards import card_details
from tcg_indices.queries.collection.same_money import compare_with_index
from tcg_indices.queries.collection.valuation import compute_history, value_collection
from tcg_indices.queries.reader import open_reader
from tcg_indices.storage.files.rates import load_rates, store_rates
from tcg_indices.storage.home import Home
from tcg_indices_tests.desk import Desk
from tcg_indices_tests.homes import deliver, table
from tcg_indices_tests.simulated import flat_cards

FRIDAY, SUNDAY, MONDAY = date(2024, 1, 5), date(2024, 1, 7), date(2024, 1, 8)
#: The ECB's dollars and pounds for a euro.
USD, GBP = {FRIDAY: 1.0921, MONDAY: 1.0946}, {FRIDAY: 0.8621, MONDAY: 0.8615}
IN_EUROS = 'currency = "EUR"'


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


def priced(days, currency):
    tables = flat_cards({day: [10, 20, 30, 40, 50] for day in days})
    return tables | {"fair_value": tables["fair_value"].with_columns(currency=pl.lit(currency))}


def sales(*rows):
    named = pl.DataFrame(rows, ["sold_on", "price"], orient="row")
    return named.with_columns(
        set_name=pl.lit("Ember"), card_name=pl.lit("Mew"), grade=pl.lit("PSA 9")
    )


def ecb_zip(text):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("eurofxref.csv", text)
    return content.getvalue()


def test_each_sale_is_converted_at_its_days_rate_and_keeps_its_original(desk):
    sold = sales((FRIDAY, "$100"), (SUNDAY, "£100"), (MONDAY, "€100"), (MONDAY, "90"))
    with pytest.raises(InputError, match=r"Mixed currencies.*in the settings"):
        desk.deliver(sales=sold)
    desk.deliver(IN_EUROS, sales=sold)
    stored = desk.inputs.add_originals(desk.inputs.rows("sales"), "sold_on", "price")
    assert stored["price"].to_list() == pytest.approx(
        [100 / USD[FRIDAY], 100 / GBP[FRIDAY], 90, 100]
    )
    assert stored["original", "currency"].rows() == [
        (100, "USD"),
        (100, "GBP"),
        *[(None, None)] * 2,
    ]
    before = desk.inputs.manifest.segments
    desk.deliver(sales=sold)
    assert desk.inputs.manifest.segments == before


def test_a_new_currency_converts_what_is_stored_and_undo_takes_that_back(desk):
    desk.update(**priced([FRIDAY, MONDAY], "USD"))
    in_dollars = desk.stored("fair_value")
    desk.update(IN_EUROS)
    level = table(desk.home, "values", "plain-composite")["value"][-1]
    assert level == pytest.approx(100 * USD[FRIDAY] / USD[MONDAY], abs=1e-4)
    with open_reader(Home.at(desk.home)) as reader:
        first = card_details.read_history(reader, card_details.read_printing(reader, 1)).row(
            0, named=True
        )
        assert reader.currency == "EUR"
    assert (first["original_fair_value"], first["original_currency"]) == (10, "USD")
    # Prices that name no currency stay in the one that they were taken for.
    desk.deliver(fair_value=in_dollars)
    assert desk.stored("fair_value")["fair_value"][0] == pytest.approx(10 / USD[FRIDAY])
    desk.deliver('currency = "USD"')
    assert desk.stored("fair_value").equals(in_dollars)
    deliver(desk.home, undo=True)
    assert desk.inputs.manifest.currency == "EUR"


def test_final_levels_must_be_reopened_for_a_new_currency(desk):
    desk.update("final_after_days = 0", **priced([FRIDAY, MONDAY], "USD"))
    with pytest.raises(InputError, match=f"--reopen {FRIDAY}"):
        desk.deliver(f"final_after_days = 0\n{IN_EUROS}")


def test_a_rate_is_carried_for_a_week_and_newer_rates_mend_those_days(desk):
    last = load_rates(home := Home.at(desk.home)).last_day
    week, later = last + timedelta(7), last + timedelta(8)
    with pytest.raises(InputError, match=f"{later}.*more than a week.*{last}.*fetch rates"):
        desk.deliver(IN_EUROS, sales=sales((later, "$100")))
    assert not home.exists
    desk.deliver(IN_EUROS, sales=sales((week, "$100")))
    assert store_rates(home, ecb_zip(f"Date, USD, \n{week:%d %B %Y}, 2.0, \n")) == week
    deliver(desk.home, append=True)
    assert desk.inputs.rows("sales")["price"].to_list() == pytest.approx([50])


@pytest.mark.parametrize(
    "content",
    [b"<html>", ecb_zip("Day,USD\n2024-01-05,1\n"), ecb_zip("Date,USD\n2024-01-05,-1\n")],
    ids=["no zip", "other columns", "negative"],
)
def test_rates_of_another_shape_are_refused(tmp_path, content):
    with pytest.raises(InputError, match="No rate was stored"):
        store_rates(Home.at(tmp_path), content)
    assert not any(tmp_path.iterdir())


def test_a_collection_converts_costs_at_their_day_and_is_shown_in_any_currency(desk):
    desk.update(**priced([FRIDAY, MONDAY], "USD"))
    mine = pl.DataFrame(
        {
            "printing_id": [5, 5, 5],
            "grade": "PSA 9",
            "cost": ["£40", "€40", "40"],
            "acquired_on": [FRIDAY, None, FRIDAY],
        }
    )
    with open_reader(Home.at(desk.home)) as reader:
        dollars, euros = (
            value_collection(reader, mine),
            value_collection(reader, mine, currency="eur"),
        )
        levels = compute_history(reader, euros, "plain-composite").row(-1, named=True)
        same_money = compare_with_index(reader, euros, "plain-composite")
        with pytest.raises(InputError, match="no exchange rate for 'XYZ'"):
            value_collection(reader, mine, currency="XYZ")
    assert dollars.rows["cost"].to_list() == pytest.approx(
        [40 / GBP[FRIDAY] * USD[FRIDAY], None, 40]
    )
    assert euros.rows["cost"].to_list() == pytest.approx([40 / GBP[FRIDAY], 40, 40 / USD[FRIDAY]])
    assert (euros.currency, euros.rows["value"][0]) == ("EUR", round(50 / USD[MONDAY], 2))
    growth = USD[FRIDAY] / USD[MONDAY]
    assert [levels["level"], levels["against"]] == pytest.approx([100 * growth] * 2, abs=1e-3)
    assert same_money["index_value"] == pytest.approx(same_money["cost"] * growth, abs=0.01)
