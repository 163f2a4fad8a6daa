"""No figure looks fresher or surer than it is, and one period has one figure on every page."""

import re
from datetime import date, timedelta

import polars as pl
import pytest

from tcg_indices.queries.cards.card_figures import estimate_share_below
from tcg_indices.queries.indices.index_details import find_thin_stretches, list_indices
from tcg_indices.queries.reader import open_reader
from tcg_indices.storage.home import Home
from tcg_indices.web import rendering
from tcg_indices_tests.desk import Desk, one_price
from tcg_indices_tests.homes import table
from tcg_indices_tests.simulated import days, flat_cards
from tcg_indices_tests.web.reading import text

PRICES = [10, 20, 30, 40, 50]


def test_a_month_is_the_same_on_every_page_and_in_the_api(client, published):
    # March has 31 days, so the month to 9 April starts on 9 March and not on 10 March.
    levels = dict(table(published, "values", "ember-composite")["as_of_date", "value"].rows())
    change = levels[date(2024, 4, 9)] / levels[date(2024, 3, 9)] - 1
    rows = client.get("/api/indices/ember-composite/returns").json()
    (month,) = (row for row in rows if row["period"] == "1m")
    assert (month["from_date"], month["low"]) == ("2024-03-09", None)
    assert month["change"] == pytest.approx(change, abs=1e-6)
    returns = client.get("/api/indices/ember-composite").json()["returns"]
    assert returns["1 month"] == pytest.approx(change, abs=1e-6)
    for url in ("/", "/indices/ember-composite"):
        assert f"1 month {change:+.2%}" in text(client.get(url))
    assert f"since Jan 2024 {change:+.2%}" in text(client.get("/?q=ember+composite"))
    assert f"1 month {change:+.1%}" in text(client.get("/indices/ember-composite/factsheet"))


def test_a_return_inside_its_margin_is_no_clear_move(client_of, demo_home):
    demo, verdicts = client_of(demo_home), set()
    for slug in ("frostspire-composite", "market"):
        page = text(demo.get(f"/indices/{slug}"))
        for row in demo.get(f"/api/indices/{slug}/returns").json():
            is_unclear = row["low"] <= 0 <= row["high"]
            assert (f"{rendering.PERIODS[row['period']]} No clear move" in page) == is_unclear
            verdicts.add(is_unclear)
    assert verdicts == {True, False}


def test_thin_stretches_are_the_runs_of_little_fresh_weight():
    weights = [0.1, 0.19, 0.2, None, 0.0, 0.9]
    on = days(len(weights))
    levels = pl.DataFrame({"as_of_date": on, "fresh_weight": weights})
    assert find_thin_stretches(levels) == [(on[0], on[1]), (on[4], on[4])]


def test_an_old_value_shows_its_date_wherever_it_stands(client_of, tmp_path):
    first, *later = days(4)
    tables = flat_cards(dict.fromkeys([first, *later], PRICES))
    is_gone = (pl.col("printing_id") == 5) & (pl.col("as_of_date") > first)
    desk = Desk(tmp_path)
    settings = "[[cards]]\ngrades = [9]\ncarry_days = 7"
    desk.update(settings, **tables | {"fair_value": tables["fair_value"].filter(~is_gone)})
    client = client_of(desk.home)
    urls = ["/", "/?q=plain", "/sets/plain", "/cards/5", "/baskets/new?sets=plain"]
    for url in [*urls, "/indices/plain-psa-9", "/indices/plain-psa-9/factsheet"]:
        page = text(client.get(url))
        assert "$50.00 20 Feb 2024" in page, url
        assert not re.search(r"\$40.00 \d+ Feb", page), url
    file = {"file": ("mine.csv", "printing_id,grader,grade\n5,PSA,9\n3,PSA,9\n2,PSA,9\n")}
    page = text(client.post("/collection", files=file))
    assert "$50.00 , or 50% of the total, rests on values from before 23 Feb 2024" in page


def test_one_day_of_prices_is_useful_and_says_when_the_charts_begin(client_of, tmp_path):
    desk = Desk(tmp_path)
    desk.update(**flat_cards({days(1)[0]: PRICES}))
    client = client_of(desk.home)
    for url in ["/", "/sets/plain", "/indices/plain-psa-9", "/indices/plain-psa-9/factsheet"]:
        page = text(client.get(url))
        assert "begin with the next day’s prices" in page and "$50.00" in page, url
        assert "0.00%" not in page.split(), url
    assert "Dearest cards" in text(client.get("/"))


def test_pages_say_what_is_provisional_and_what_is_under_review(client_of, tmp_path):
    desk, on = Desk(tmp_path), days(6)
    settings = "final_after_days = 2\nmax_level_move = 0.2\n[[cards]]\ngrades = [9]"
    desk.update(settings, **flat_cards(dict.fromkeys(on[:5], PRICES)))
    client, urls = client_of(desk.home), ["/", "/sets/plain", "/indices/plain-psa-9"]
    assert client.get("/api/indices/plain-psa-9/series").json()["provisional_from"] == str(on[3])
    for url in urls:
        page = text(client.get(url))
        assert "at the close of 24 Feb 2024 Provisional" in page and "review" not in page, url

    mistyped = flat_cards({on[5]: [1000, *PRICES[1:]]})["fair_value"]
    desk.update(fair_value=mistyped)
    for url in [*urls, "/indices/plain-psa-9/factsheet"]:
        page = text(client.get(url))
        assert "A newer level is under review" in page and "100.00" in page, url
        assert "760" not in page and "Paused" not in page, url
    assert "$1,000" not in text(client.get("/"))
    assert client.get("/api/indices/plain-psa-9").json()["held_from"] == str(on[5])
    desk.update(fair_value=one_price(on[5], 10))
    assert all("review" not in text(client.get(url)) for url in urls)


def hold_one_family(desk, on):
    """Publish two families of one set, and then mistype a price that only one of them reads."""
    tables = flat_cards(dict.fromkeys(on, PRICES))
    for name in ("fair_value", "population"):
        tables[name] = pl.concat([tables[name], tables[name].with_columns(grader=pl.lit("BGS"))])
    values, is_last = tables["fair_value"], pl.col("as_of_date") == on[-1]
    settings = (
        "max_level_move = 0.2\n[[cards]]\ngrades = [9]\n"
        '[[cards]]\nsuffix = "B"\ngraders = ["BGS"]\ngrades = [9]'
    )
    desk.update(settings, **tables | {"fair_value": values.filter(~is_last)})
    is_mistyped = (pl.col("printing_id") == 1) & (pl.col("grader") == "PSA")
    mistyped = pl.when(is_mistyped).then(1000.0).otherwise("fair_value")
    desk.update(fair_value=values.filter(is_last).with_columns(fair_value=mistyped))


def test_a_set_and_its_cards_say_that_their_newest_prices_are_under_review(client_of, tmp_path):
    desk, on = Desk(tmp_path), days(4)
    hold_one_family(desk, on)
    client, urls = client_of(desk.home), ["/sets/plain", "/cards/1?grader=PSA&grade=9"]
    for url in urls:
        page = text(client.get(url))
        assert "The newest prices are under review" in page, url
        assert "level for 23 Feb 2024 is held back" in page and "$1,000" in page, url
    desk.update(fair_value=one_price(on[-1], 10))
    assert all("review" not in text(client.get(url)) for url in urls)


def test_a_held_index_is_not_paused_while_others_go_on(tmp_path):
    desk = Desk(tmp_path)
    hold_one_family(desk, days(4))
    with open_reader(Home(desk.home)) as reader:
        indices = list_indices(reader)
        assert indices["last_published_on"].n_unique() == 2 and indices["under_review"].any()
        assert not indices["paused"].any() and not any(map(reader.is_paused, reader.indices()))


def test_the_share_of_sales_below_a_price_agrees_with_the_range():
    shares = [estimate_share_below(price, 100, 125) for price in (1e-9, 64, 80, 100, 125, 1e12)]
    # Twice as far out as the range, a table of Student's t gives 0.0187.
    assert shares == pytest.approx([0, 0.0187, 0.1, 0.5, 0.9, 1], abs=1e-4)


def test_a_card_tells_how_an_asking_price_compares(client, client_of, demo_home):
    demo = client_of(demo_home)
    (nine,) = (row for row in demo.get("/api/cards/3").json()["grades"] if row["grade"] == 9)
    page = text(demo.get(f"/cards/3?grader=PSA&grade=9&asking={nine['high']}"))
    assert "About 90% of sales would be below" in page
    supplied = text(client.get("/cards/3?asking=79.8"))
    assert "100% above the fair value" in supplied and "no range" in supplied


def test_a_cards_changes_are_those_of_its_values(client_of, demo_home):
    demo, start = client_of(demo_home), date(2025, 6, 20) - timedelta(7)
    week = demo.get("/api/cards/3/chart?grader=PSA&grade=9").json()["changes"][0]
    first, *_, last = demo.get(f"/api/cards/3/values?grader=PSA&grade=9&from={start}").json()
    assert week["period"] == "1 week"
    assert week["change"] == pytest.approx(last["fair_value"] / first["fair_value"] - 1, abs=1e-6)
