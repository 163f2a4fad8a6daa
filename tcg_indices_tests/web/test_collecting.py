"""Cards, sets, movers, baskets and collections, on the demo's market."""

import html
import io
import json
import re
import sqlite3
import tempfile
import threading
import tomllib
import zipfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date
from shutil import copytree

import polars as pl
import pytest
from fastapi.testclient import TestClient
from polars.testing import assert_frame_equal

from tcg_indices.domain.money import format_money
from tcg_indices.queries.cards import card_details
from tcg_indices.queries.indices import movers
from tcg_indices.queries.reader import open_reader
from tcg_indices.queries.tried_basket import compute_basket
from tcg_indices.storage.home import Home
from tcg_indices.web import visitor_limits
from tcg_indices.web.app import create_app
from tcg_indices.web.pages import basket_page
from tcg_indices.web.rendering import is_unclear
from tcg_indices_tests.homes import contents, table, update, write_source
from tcg_indices_tests.web.reading import text

COLLECTION = """set_name,card_number,card_name,variant,grader,grade,quantity,cost,acquired_on
Emberwild Origins,1,Pyrovane,Unlimited,PSA,9,2,500,
Frostspire,77,=1+1 <b>x</b> Glaciele,,PSA,9,1,10,
Neon Circuit,1,Pyrovane EX,,PSA,9,1,,2025-06-10
Neon Circuit,1,Pyrovane EX,,BGS,3,1,5,
"""


@pytest.fixture(scope="module")
def demo(demo_home):
    with TestClient(create_app(Home.at(demo_home), "local"), "http://127.0.0.1") as client:
        yield client


@pytest.fixture(scope="module")
def sales(demo_home):
    return pl.read_csv(demo_home.with_name("source") / "sales.csv", try_parse_dates=True)


def upload(client, content=COLLECTION, name="mine.csv", **fields):
    return client.post("/collection", files={"file": (name, content)}, data=fields)


def test_a_cards_values_are_those_that_its_indices_use(demo, demo_home, sales):
    used = table(demo_home, "contributions", "emberwild-origins-psa-9", first=date(2025, 6, 10))
    used = used.filter(printing_id=3)
    rows = demo.get("/api/cards/3/values?grader=psa&grade=9&from=2025-06-10").json()
    assert [row["fair_value"] for row in rows] == used["fair_value"].to_list() != []
    card = demo.get("/api/cards/3").json()
    (nine,) = (grade for grade in card["grades"] if grade["grade"] == 9)
    assert nine["low"] < nine["fair_value"] == rows[-1]["fair_value"] < nine["high"]
    assert nine["population"] == used["population"][-1]
    assert nine["sales"] == sales.filter(printing_id=3, grade=9).height
    held = table(demo_home, "constituents").filter(printing_id=3, grade=9)
    assert {i["slug"] for i in card["indices"] if i["grade"] == 9} == set(held["slug"])
    assert f"PSA 9 ${nine['fair_value']:,.0f}"[:-1] in text(demo.get("/cards/3?grade=9"))


def test_a_condition_goes_by_name_or_number(demo):
    named, numbered = (demo.get(f"/api/cards/3/values?grader=RAW&grade={g}") for g in ("NM", 5))
    assert named.json() == numbered.json() != []
    assert "Raw NM" in text(demo.get("/cards/3?grader=RAW&grade=nm"))


def test_a_text_id_finds_its_card_and_is_exported(client_of, source, tmp_path):
    as_text = pl.format("em1-{}", "printing_id").alias("printing_id")
    names = ["printings", "fair_value", "population"]
    tables = {name: pl.read_csv(source / f"{name}.csv").with_columns(as_text) for name in names}
    update(tmp_path / "home", write_source(tmp_path / "source", **tables))
    client = client_of(tmp_path / "home")
    assert client.get("/api/cards/em1-3").json()["card_name"] == "Cinder"
    assert client.get("/api/cards?q=em1-3").json()[0]["card_name"] == "Cinder"
    for name in ("constituents", "contributions"):
        row = client.get(f"/api/indices/ember-psa-9/{name}").json()[0]
        card = client.get(f"/api/cards/{row['source_printing_id']}").json()
        assert row["source_printing_id"].startswith("em1-")
        assert card["printing_id"] == row["printing_id"]


@pytest.mark.parametrize(
    ("served", "headers", "shown"),
    [
        ("local", {}, True),
        ("local", {"X-Forwarded-For": "192.0.2.1"}, False),
        ("local", {"Host": "cards.example"}, False),
        ("hidden", {}, False),
        ("shown", {"Host": "cards.example"}, True),
    ],
)
def test_single_sales_are_shown_only_where_allowed(demo_home, sales, served, headers, shown):
    client = TestClient(create_app(Home.at(demo_home), served), "http://localhost", headers=headers)
    price = sales.filter(printing_id=3, grade=7)["price"][-1]
    urls = ["/cards/3?grade=7", "/api/cards/3", "/api/cards/3/sales"]
    for url in [*urls, "/api/cards/3/chart?grader=PSA&grade=7"]:
        assert (str(price) in client.get(url).text) == shown, url


def test_a_set_has_its_indices_once_and_its_cards(demo):
    page = demo.get("/sets/frostspire?sort=number")
    assert re.findall(r'class="name">(.*?)<', page.text)[:2] == ["Crystal Pyrovane", "Glacielle"]
    assert {"frostspire-psa-9", "frostspire-raw-nm"} <= set(
        re.findall(r"/indices/([\w-]+)", page.text)
    )
    assert "frostspire-standard" not in page.text
    assert "Weighted by copies sold" in text(page)
    twin = demo.get("/api/indices/frostspire-standard-composite").json()
    assert (twin["same_as"], twin["weighting"]) == ("frostspire-composite", "traded")
    assert "same as the set’s index" in text(demo.get("/indices/frostspire-standard-composite"))


def test_the_overview_opens_on_the_market_and_sorts_its_sets(demo, demo_home):
    page = text(demo.get("/?sort=level&order=asc"))
    places = [page.index(words) for words in ("The card market", "Every Pyrovane", "What moved")]
    assert places == sorted(places)
    sets = table(demo_home, "indices").filter(scope_type="set", grade_filter="composite")
    expected = [slug.removesuffix("-composite") for slug in sets.sort("current_value")["slug"]]

    def listed(query):
        return re.findall(r'"/sets/(.*?)"', demo.get(query).text.partition('id="sets"')[2])

    assert listed("/?sort=level&order=asc") == expected
    assert listed("/?filter=neon") == ["neon-circuit"]


def test_printings_are_the_same_from_their_file_as_from_the_database(demo_home):
    with open_reader(Home.at(demo_home)) as reader:
        assert reader.inputs.manifest.tables["printings"] in reader.facts["printings_version"]
        behind = replace(reader, facts={})
        assert card_details.read_printings(reader).equals(card_details.read_printings(behind))
        slug = card_details.read_printings(reader)["set_slug"][0]
        assert card_details.read_set_printings(reader, slug).equals(
            card_details.read_set_printings(behind, slug)
        )


def test_a_moving_sets_price_is_that_of_the_average_copy_in_its_contributions(demo_home):
    with open_reader(Home.at(demo_home)) as reader:
        moved = movers.find_movers(reader, "1m")
    assert moved.sets.height > 1
    for slug, price in moved.sets["slug", "price"].rows():
        held = table(demo_home, "contributions", slug, first=moved.last)
        assert price == pytest.approx(
            held["fair_value"].dot(held["population"]) / held["population"].sum()
        )


def test_movers_have_sold_enough_and_moved_as_their_values_did(demo, demo_home, sales):
    with open_reader(Home.at(demo_home)) as reader:
        found = movers.find_movers(reader, "1m")
    assert (found.first, found.last) == (date(2025, 5, 20), date(2025, 6, 20))
    counts = sales.filter(pl.col("sold_on") > found.first).group_by("printing_id", "grade").len()
    graded = found.cards.filter(grader="PSA").join(counts, ["printing_id", "grade"], "left")
    assert graded["len"].fill_null(0).min() == movers.CARD_SALES
    card = graded.row(0, named=True)
    url = f"/api/cards/{card['printing_id']}/values?grade={card['grade']}&from={found.first}"
    before, *_, now = (row["fair_value"] for row in demo.get(url).json())
    assert (card["change"], card["money"]) == pytest.approx((now / before - 1, now - before))
    levels = table(demo_home, "values", found.sets["slug"][0], first=found.first)["value"]
    assert found.sets["change"][0] == pytest.approx(levels[-1] / levels[0] - 1)


def test_cheap_cards_and_unclear_sets_are_not_ranked_as_movers(demo_home, monkeypatch):
    monkeypatch.setattr(movers, "DEAR_CARDS", 5)
    with open_reader(Home.at(demo_home)) as reader:
        every = movers.find_movers(reader, "1m").cards
        ranked = movers.rank_movers.__wrapped__(reader, "1m", "change")
    cards = [*ranked["cards"]["up"], *ranked["cards"]["down"]]
    assert min(card["price"] for card in cards) >= ranked["least_price"] > every["price"].median()
    assert not any(map(is_unclear, [*ranked["sets"]["up"], *ranked["sets"]["down"]]))


def test_the_overview_names_the_dearest_and_most_traded_cards_and_record_sales(
    demo, demo_home, sales
):
    def first_row(client, section):
        part = client.get("/").text.partition(f'id="{section}"')[2].partition("</tr>")[0]
        return part and (int(re.search(r"/cards/(\d+)", part)[1]), part)

    held = table(demo_home, "contributions", "market", first=date(2025, 6, 20))
    dearest = held.top_k(1, by="fair_value").row(0, named=True)
    card, row = first_row(demo, "dearest")
    assert card == dearest["printing_id"] and format_money(dearest["fair_value"], "USD") in row
    month = sales.filter(pl.col("sold_on") > date(2025, 5, 20), pl.col("price") > 0)
    most = month.group_by("printing_id", "grader", "grade").len()["len"].max()
    assert f"<strong>{most}</strong>" in first_row(demo, "most-traded")[1]
    assert format_money(sales["price"].max(), "USD") in first_row(demo, "record-sales")[1]
    assert not first_row(TestClient(create_app(Home.at(demo_home))), "record-sales")


def test_a_card_opens_on_the_grade_that_trades_most(demo, sales):
    counts = sales.group_by("printing_id", "grader", "grade").len().sort("printing_id", "len")
    busiest = counts.filter(pl.col("len") == pl.max("len").over("printing_id"))
    some = busiest.filter(pl.len().over("printing_id") == 1).unique("grade", keep="first")
    assert some.height > 1
    for card, grader, grade, _ in some.rows():
        assert f"Sales in {grader} {grade:g} " in text(demo.get(f"/cards/{card}"))


def test_a_tried_basket_lists_the_stored_baskets_members(demo, demo_home):
    held = table(demo_home, "contributions", "every-pyrovane", first=date(2025, 6, 20))
    held = held.sort("weight", descending=True)
    rows = pl.DataFrame(demo.get("/api/basket/members?cards=pyrovane").json())
    columns = ["printing_id", "grade", "fair_value", "population", "weight"]
    assert_frame_equal(rows[columns], held[columns])
    page = demo.get("/baskets/new?cards=pyrovane").text
    assert list(map(int, re.findall(r'"/cards/(\d+)', page))) == held["printing_id"].to_list()


@pytest.mark.parametrize(
    ("query", "slug"),
    [
        ("cards=pyrovane", "every-pyrovane"),
        ("years=1999&years=2003&grades=10&cap=0.15", "vintage-gems"),
        ("years=1999-2003&grades=10&cap=0.15&sets=*,other", "vintage-gems"),
        ("top=100&min_constituents=50", "market-top-100"),
        ("conditions=NM&min_constituents=50", "market-raw"),
    ],
)
def test_a_tried_basket_has_the_stored_baskets_rows(demo, query, slug):
    stored = demo.get(f"/api/indices/{slug}/values").json()
    assert demo.get(f"/api/basket?{query}&slug={slug}").json() == stored != []


def test_the_settings_that_keep_a_basket_give_it_again(demo_home):
    given = {
        "name": 'A "b"\\\n\x7f😀',
        "cards": ["Tidalisk"],
        "start": "2025-05-01",
        "grades": [9, 10],
    }
    with open_reader(Home.at(demo_home)) as reader:
        first = compute_basket(reader, given)
        again = compute_basket(reader, *tomllib.loads(first.settings)["baskets"])
    assert again.basket == first.basket
    assert again.values.equals(first.values)
    assert first.values.height


@pytest.mark.parametrize(
    ("query", "status", "words"),
    [
        ("cards=Pyrovain", 200, "Pyrovane"),
        ("card=Pyrovane", 400, "Did you mean cards ?"),
        ("top=lots", 400, "'lots' is not a number"),
        ("years=2003,1999", 400, "the earlier one first"),
        ("cards=<b>x</b>&name=<b>x</b>", 200, "never begins"),
    ],
)
def test_a_basket_that_is_wrong_keeps_its_form_and_is_told_why(demo, query, status, words):
    answer = demo.get(f"/baskets/new?{query}")
    assert words in text(answer, status)
    assert 'id="basket"' in answer.text
    assert "<b>x" not in answer.text


def test_past_two_baskets_the_next_is_refused_and_other_pages_answer(demo, monkeypatch):
    def slowly(*given):
        all_begun.wait(60)
        may_end.wait(60)
        return compute_basket(*given)

    all_begun, may_end = threading.Barrier(visitor_limits.BASKETS_AT_ONCE + 1), threading.Event()
    url = "/api/basket?cards=Tidalisk"
    with monkeypatch.context() as patch, ThreadPoolExecutor() as pool:
        patch.setattr(basket_page, compute_basket.__name__, slowly)
        running = [pool.submit(demo.get, url) for _ in range(visitor_limits.BASKETS_AT_ONCE)]
        all_begun.wait(60)
        refused, other = demo.get(url), demo.get("/cards/3")
        may_end.set()
    assert (refused.status_code, refused.headers["retry-after"]) == (429, "5")
    assert [a.status_code for a in (other, *(r.result() for r in running), demo.get(url))] == [
        200
    ] * 4


def test_a_collection_is_valued_row_for_row(demo):
    rows = upload(demo, format="json", on="2025-06-15").json()
    (known,) = demo.get("/api/cards/3/values?grade=9&from=2025-06-15&to=2025-06-15").json()
    price = known["fair_value"]
    assert [rows[0][name] for name in ("fair_value", "low", "as_of_date", "basis", "cost")] == [
        *(price, known["low"], "2025-06-15", "sales", 500)
    ]
    assert (rows[0]["value"], rows[0]["gain"]) == pytest.approx((2 * price, 2 * price - 1000))
    assert [row["value"] is None for row in rows] == [False, True, False, True]
    assert (rows[1]["printing_id"], rows[2]["gain"]) == (None, None)
    assert rows[3]["basis"] == "no fair value"
    answer = upload(demo, on="2025-06-15")
    assert f"${rows[0]['value'] + rows[2]['value']:,.0f} On 15 Jun 2025" in text(answer)
    assert "leaves out 2 rows with no value" in text(answer)
    assert "<b>x" not in answer.text


def send_kept(client, rows, **fields):
    return client.post("/collection", files={"kept": ("kept.json", json.dumps(rows))}, data=fields)


def test_kept_rows_and_their_download_are_valued_as_the_file_was(demo):
    odd = [
        "Emberwild Origins,1,Pyrovane,Unlimited,PSA,Authentic,1,,",
        "Neon Circuit,1,Pyrovane EX,,RAW,NM,3,1.125,2025-06-01",
        "Frostspire,,Booster Box,,,,1,,",
    ]
    file = COLLECTION + "\n".join(odd)
    expected = upload(demo, file, format="json").json()
    kept = json.loads(html.unescape(re.search('holdings="(.*?)"', upload(demo, file).text)[1]))
    download = send_kept(demo, kept, format="holdings").content
    for again in send_kept(demo, kept, format="json"), upload(demo, download, format="json"):
        for name in ("printing_id", "grade", "quantity", "value", "gain", "acquired_on"):
            assert [row[name] for row in again.json()] == [row[name] for row in expected], name


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([{"card_name": "Pyrovane"}, {"quantity": 0}], "row 2, quantity"),
        ([{"cost": "much"}], "row 1, cost"),
        ([None], "row 1"),
        ({"rows": []}, "array"),
        ([{}] * 10_001, "at most 10000"),
    ],
)
def test_damaged_kept_rows_are_refused_with_a_way_out(demo, rows, words):
    page = text(send_kept(demo, rows), 400)
    assert words in page and "remove all cards" in page


def test_the_same_money_is_shown_in_the_market(demo, demo_home):
    levels = dict(table(demo_home, "values", "market")["as_of_date", "value"].rows())
    row = {"printing_id": 3, "grader": "PSA", "grade": 9, "cost": 500, "acquired_on": "2025-06-01"}
    worth = format_money(500 * levels[date(2025, 6, 20)] / levels[date(2025, 6, 1)], "USD")
    assert f"into Market on the same days, would be worth {worth}" in text(send_kept(demo, [row]))


def test_the_workbook_says_its_date_basis_and_method_and_holds_no_formula(demo):
    content = upload(demo, format="xlsx").content
    summary = dict(pl.read_excel(content, sheet_name="Summary").select(pl.nth(0, 1)).rows())
    cards, history = (pl.read_excel(content, sheet_name=name) for name in ("Cards", "History"))
    assert summary["Valuation date"] == "2025-06-20"
    assert summary["Currency"].startswith("USD")
    assert float(summary["Total value"]) == pytest.approx(cards["value"].sum())
    assert history["value"][-1] == pytest.approx(cards["value"].sum())
    assert {"Simulated data", "Basis: sales", "Range", "Limits"} <= set(summary)
    assert cards["card_name"][1].startswith("=1+1")
    assert b"<f>" not in zipfile.ZipFile(io.BytesIO(content)).read("xl/worksheets/sheet2.xml")
    assert "'=1+1" in upload(demo, format="csv").text


def test_an_upload_leaves_nothing_behind(demo_home, tmp_path, monkeypatch, capfd, caplog):
    home = copytree(demo_home, tmp_path / "home")
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    client, before = TestClient(create_app(Home.at(home))), contents(home)
    answers = [upload(client, name="../../mine.csv"), upload(client, "Pyrovane\0\1\2")]
    assert [answer.status_code for answer in answers] == [200, 400]
    assert {answer.headers["cache-control"] for answer in answers} == {"no-store"}
    assert str(scratch) not in answers[1].text
    assert (contents(home), list(scratch.iterdir())) == (before, [])
    assert "Pyrovane" not in "".join(capfd.readouterr()) + caplog.text


def test_an_upload_past_a_limit_is_refused(demo):
    header, row = COLLECTION.splitlines(keepends=True)[:2]
    assert "up to 5 MB" in text(upload(demo, "x" * 5_100_000), 413)
    assert "10,000" in text(upload(demo, header + row * 10_001), 400)
    assert "CSV" in text(upload(demo, name="mine.parquet"), 400)
    assert "Choose a file" in text(upload(demo, ""), 400)
    assert "form" in text(demo.post("/collection", content=COLLECTION), 400)
    with zipfile.ZipFile(
        packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as book:
        book.writestr("xl/sharedStrings.xml", bytes(visitor_limits.UNPACKED_BYTES + 1))
    assert "unpack" in text(upload(demo, packed.getvalue(), "mine.xlsx"), 413)
    start = b'--b\r\nContent-Disposition: form-data; name="file"; filename="a.csv"\r\n\r\n'
    headers = {"Content-Type": "multipart/form-data; boundary=b"}
    unmeasured = iter([start, b"x" * 6_000_000])
    assert demo.post("/collection", content=unmeasured, headers=headers).status_code == 413


def test_the_example_file_is_valued_whole(demo):
    rows = upload(demo, demo.get("/collection/example.csv").content, format="json").json()
    assert [row["gain"] > 0 for row in rows] == [True] * 8


def test_prices_are_in_the_homes_currency(client, client_of, copy):
    assert "No source named a currency" in text(client.get("/cards/3"))
    with sqlite3.connect(copy / "indices.db") as connection:
        connection.execute("INSERT OR REPLACE INTO tcg_facts VALUES ('currency', 'EUR')")
    for url in ("/cards/3", "/indices/ember-psa-9", "/sets/ember"):
        page = text(client_of(copy).get(url))
        assert "€39.90" in page
        assert "$" not in page
