"""What a collection's total rests on, and what the same money would have made."""

from datetime import timedelta

import polars as pl
import pytest

from tcg_indices.domain.schemas import FAIR_VALUE, PRINTINGS
from tcg_indices.ingest.source import Source, Table
from tcg_indices.queries.cards import card_details
from tcg_indices.queries.collection.same_money import compare_with_index
from tcg_indices.queries.collection.valuation import compute_history, value_collection
from tcg_indices.queries.reader import open_reader
from tcg_indices.queries.search import search
from tcg_indices.storage.home import Home
from tcg_indices_tests.homes import compute, deliver, write_source
from tcg_indices_tests.simulated import days

FIRST, SECOND, LAST = days(3)
NAMES = ["Alakazam", "Blastoise", "Chansey", "Charizard", "Clefairy", "Gyarados"]
INDEX, RAW_CHARIZARD = "1999-pokemon-game-psa-9", 77


def fetched_charizard():
    card = {
        "printing_id": RAW_CHARIZARD,
        "set_id": 604,
        "set_name": "Base Set",
        "set_slug": "pokemon-base-set",
        "card_number": "004/102",
        "card_name": "Charizard",
        "variant": "Unlimited Holofoil",
        "is_first_edition": False,
        "is_shadowless": False,
        "is_unlimited": True,
        "source_printing_id": "tcgplayer-42382-holofoil",
        "game": "pokemon",
        "image_url": "https://example.com/4.jpg",
    }
    printings = pl.DataFrame([card]).match_to_schema(PRINTINGS, missing_columns="insert")
    price = pl.DataFrame([(LAST, RAW_CHARIZARD, "RAW", 5, 7, 100)], FAIR_VALUE, orient="row")
    prices = Table.of(price.with_columns(set_id=pl.lit(604, pl.Int64)))
    return Source(printings, tables={"fair_value": prices})


@pytest.fixture(scope="module")
def reader(tmp_path_factory):
    """A fetched card, and six graded ones at 100, 110 and 132. Gyarados has no last price."""
    folder = tmp_path_factory.mktemp("valuation")
    rows = [
        (day, "1999 Pokemon Game", number, name, "PSA 9", price)
        for day, price in {FIRST: 100, SECOND: 110, LAST: 132}.items()
        for number, name in enumerate(NAMES, 1)
    ]
    prices = pl.DataFrame(
        rows[:-1], ["Date", "Set", "Number", "Card", "Grade", "Value"], orient="row"
    )
    deliver(folder / "home", rows=fetched_charizard())
    deliver(folder / "home", write_source(folder / "source", fair_value=prices))
    compute(folder / "home")
    with open_reader(Home.at(folder / "home")) as reader:
        yield reader


def collection(*rows, columns=()):
    names = ["Set", "Card", "Grade", *columns]
    return pl.DataFrame(rows, dict.fromkeys(names, pl.String), orient="row")


def test_a_total_says_how_much_rests_on_old_values_and_on_own_ones(reader):
    mine = collection(
        ("Base Set", "Alakazam", "PSA 9", None),
        ("Base Set", "Gyarados", "PSA 9", None),
        ("Base Set", "Blastoise", "PSA 9", "150"),
        ("Shoebox", "Misprint", "PSA 9", "8"),
        columns=["My value"],
    )
    valuation = value_collection(reader, mine)
    assert valuation.rows["value", "basis", "is_old"].rows() == [
        (132, "supplied", False),
        (110, "supplied", True),
        (150, "own", False),
        (8, "own", False),
    ]
    assert valuation.describe_doubts() == [
        f"$110.00 of the total (28%) rests on old values, the oldest from {SECOND}.",
        "$158.00 of the total (40%) rests on the owner's own values.",
    ]
    assert compute_history(reader, valuation)["value"].to_list() == [200, 220, 242]


def test_the_same_money_goes_into_the_index_on_the_day_of_each_purchase(reader):
    bought = [
        ("50", FIRST),
        ("55", SECOND),
        ("9", FIRST - timedelta(1)),
        ("9", None),
        (None, FIRST),
    ]
    rows = [("Base Set", "Chansey", "PSA 9", cost, day and str(day)) for cost, day in bought]
    valuation = value_collection(reader, collection(*rows, columns=["Paid", "Bought on"]))
    assert compare_with_index(reader, valuation, INDEX) == {
        "rows": 2,
        "cost": 105,
        "value": 264,
        "index_value": 50 * 1.32 + 55 * 1.2,
        "index_name": "Base Set (1999) · PSA 9",
    }


def test_the_holdings_of_a_valuation_are_valued_the_same_again(reader):
    mine = collection(
        ("Base Set", "Chansey", "PSA 9", None, None, "£40", "2024-01-05"),
        ("Base Set", "Chansey", "PSA 9", "Japanese", None, None, None),
        ("Base Set", "Chansey", "PSA 9", None, "OC", None, None),
        ("Base Set", "Chansey", "PSA Authentic", None, None, None, None),
        ("Base Set", "Charizard", "Near Mint", None, None, None, None),
        ("Base Set", "Chanzey", "PSA 9", None, None, None, None),
        columns=["Language", "Qualifier", "Paid", "Bought on"],
    )
    first = value_collection(reader, mine)
    assert first.rows["value"].to_list() == [132, None, None, None, 7, None]
    assert first.likely[first.rows["likely"][5][0]]["label"] == "Chansey #3, Base Set (1999)"
    again = value_collection(reader, first.holdings.cast(pl.String))
    assert again.rows.drop("card_number").rows() == first.rows.drop("card_number").rows()


def test_a_card_that_is_fetched_and_the_users_own_has_the_grades_of_both(reader):
    fetched = card_details.read_printing(reader, RAW_CHARIZARD)
    own = card_details.read_printing(reader, fetched["counterpart_id"])
    assert (own["set_name"], own["image_url"]) == ("1999 Pokemon Game", fetched["image_url"])
    for card in own, fetched:
        grades = card_details.read_grades(reader, card, card_details.read_sales(reader, card))
        assert grades["graded", "fair_value"].rows() == [("PSA 9", 132), ("Raw NM", 7)]
        assert card_details.read_history(reader, card, "RAW", 5)["fair_value"].to_list() == [7]
    by_id = pl.DataFrame({"printing_id": [RAW_CHARIZARD], "grade": ["PSA 9"]})
    assert value_collection(reader, by_id).rows["value"].item() == 132


def test_a_search_knows_everyday_names_and_says_what_it_corrected(reader):
    found = search(reader, "wotc base set gyrados")
    assert (found.cards["card_name"][0], found.corrections) == ("Gyarados", {"gyrados": "gyarados"})
    assert search(reader, "unlimited zard").corrections == {}
    assert "1999-pokemon-game" in search(reader, "base set").sets["set_slug"]
    assert search(reader, "base set psa 9").indices["slug"][0] == INDEX
