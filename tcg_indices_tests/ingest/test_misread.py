"""Ordinary files that are easy to misread in silence. All values are invented."""

from datetime import date

import polars as pl
import pytest

from tcg_indices.cli.commands.pricing_sales import write_fair_values
from tcg_indices.cli.commands.value import report_value
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.settings import Settings
from tcg_indices.queries.collection.valuation import value_collection
from tcg_indices.queries.reader import open_reader
from tcg_indices.storage.home import Home
from tcg_indices_tests.homes import CASES, update

MISREAD = CASES / "misread"
DRAKE = "Ashen Vale #1 Cinder Drake"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Priced by the guide that most of the cases share."""
    folder = tmp_path_factory.mktemp("misread") / "home"
    update(folder, MISREAD / "cost-currency-ignored/guide.csv")
    return Home.at(folder)


def worth(home, path):
    with open_reader(home) as reader:
        valuation = value_collection(reader, path)
    totals = valuation.totals
    return (totals["value"], totals["copies"], totals["gain"]), "\n".join(valuation.notes)


@pytest.mark.parametrize(
    ("file", "totals", "note"),
    [
        ("misread/collectr-watchlist-valued/export.csv", (20, 2, None), "being watched: 1"),
        (
            "misread/cost-currency-ignored/ManaBox_Collection.csv",
            (100, 1, None),
            "Costs in JPY give no gain, as the prices are in USD",
        ),
        ("misread/deckbox-mana-cost-refused/Inventory.csv", (530, 6, None), "Deckbox"),
        ("misread/dreamborn-counts-misread/export.csv", (690, 8, None), "a quantity of 0: 1"),
        ("misread/tcgcollector-variant-ignored/export.csv", (92, 3, None), "TCG Collector"),
        ("layouts/archidekt.csv", (280, 3, 40), "Archidekt"),
        ("layouts/cardmarket-stock.csv", (280, 3, None), "being playsets: 1"),
        ("layouts/mtgo.csv", (280, 3, None), "Magic Online"),
        ("layouts/dragon-shield.csv", (280, 3, 40), "being wanted, and not owned: 1"),
        ("layouts/manabox.csv", (280, 3, 40), "Costs in EUR give no gain"),
        ("layouts/mtggoldfish.csv", (280, 3, None), "MTGGoldfish"),
        ("layouts/tcgplayer-seller.csv", (280, 3, None), "a quantity of 0: 1"),
    ],
)
def test_a_programs_collection(home, file, totals, note):
    figures, notes = worth(home, CASES / file)
    assert figures == totals and note in notes


@pytest.mark.parametrize(
    ("case", "source", "file", "totals", "note"),
    [
        ("moxfield-proxy-valued", "guide.csv", "moxfield_haves.csv", (20, 2, 4), "a proxy: 1"),
        ("psa-sold-slab-valued", "", "collection-2025-03-30.csv", (200, 1, 50), "being sold: 1"),
    ],
)
def test_what_is_not_owned_is_left_out(tmp_path, case, source, file, totals, note):
    update(tmp_path, MISREAD / case / source)
    figures, notes = worth(Home.at(tmp_path), MISREAD / case / file)
    assert figures == totals and note in notes


#: More columns, and their cells in the rows of a Cinder Drake at 100 and a Tide Caller at 20.
OWN_SHEETS = {
    "Amount": ("2", "1", (220, 3, None)),
    "Cards owned": ("2", "0", (200, 2, None)),
    "Have": ("3", "", (300, 3, None)),
    "Have,Want": ("1,1", "2,0", (140, 3, None)),
    "Owned": ("x", "", (100, 1, None)),
    "Owned?": ("No", "Yes", (20, 1, None)),
    "Wishlist": ("TRUE", "FALSE", (20, 1, None)),
    "Status": ("For trade", "Sold", (100, 1, None)),
    "Date Sold": ("2025-03-01", "", (20, 1, None)),
    "Sold Price": ("$0.00", "$25.00", (100, 1, None)),
    "Still have it": ("yes", "no", (100, 1, None)),
    "Sale Price": ("", "25", (100, 1, None)),
    "Need grading": ("yes", "no", (120, 2, None)),
    "Wishlist Count": ("0", "1", (120, 2, None)),
    "Last Sold": ("", "25", (120, 2, None)),
    "Sold To": ("Kim", "", (20, 1, None)),
    "Qty": ("2x", "x3", (260, 5, None)),
    "Standard,Foil": ("x,x", ",x", (480, 3, None)),
    "Purchase Price,Purchase Currency": ("90,DKK", "15,DKK", (120, 2, None)),
    "Binder": ("Main", "Wish list", (100, 1, None)),
    "Regular Qty,Foil Qty": ("1,1", "0,1", (480, 3, None)),
    "Qty,Foil Count": ("1,0", "1,2", (280, 4, None)),
    "Kind": ("Foil", "Regular", (320, 2, None)),
    "Foil?": ("1", "0", (320, 2, None)),
    "Cost": ("3RR", "1G", (120, 2, None)),
    "Ink,Cost": ("Ruby,7", "Amber,2", (120, 2, None)),
    "Paid": ("¥15000", "$15", (120, 2, 5)),
    "Paid (EUR)": ("90", "15", (120, 2, None)),
    "Paid,Paid in": ("90,GBP", "15,USD", (120, 2, 5)),
    "Total Qty,Foil Qty": ("3,1", "1,1", (580, 4, None)),
    "Normal,Foil,Total Cost": ("1,1,200", "2,0,30", (440, 4, 210)),
    "Qty,Unit Cost,Cost": ("2,75,150", "3,10,30", (260, 5, 80)),
    "How many": ("2", "3", (260, 5, None)),
    "Traded away": ("x", "", (20, 1, None)),
    "Foil": ("F", "NF", (320, 2, None)),
    "Non-Foil": ("no", "yes", (320, 2, None)),
    "Acquired": ("80.50", "15.00", (120, 2, None)),
    "Playsets": ("1", "2", (560, 12, None)),
    "Shiny": ("yes", "no", (20, 1, None)),
    "Have,Reverse Holo": ("0,1", "1,1", (20, 1, None)),
    "Paid (SEK),Date": ("900,2024-01-05", ",", (120, 2, 12.52)),
    "Paid (NOK),Date": ("0,2024-01-05", ",", (120, 2, 100)),
    "Paid,Currency,Date": ("900 kr,SEK,2024-01-05", "15,USD,", (120, 2, 17.52)),
    "Cost in cents": ("9000", "1500", (120, 2, 15)),
}


def own_sheet(tmp_path, headings, first, second):
    (path := tmp_path / "mine.csv").write_text(
        f"Set,Number,Card,{headings}\n"
        f"Ashen Vale,1,Cinder Drake,{first}\nAshen Vale,3,Tide Caller,{second}\n",
        "utf-8",
    )
    return path


@pytest.mark.parametrize("headings", OWN_SHEETS)
def test_an_owners_own_sheet(home, tmp_path, headings):
    *cells, totals = OWN_SHEETS[headings]
    assert worth(home, own_sheet(tmp_path, headings, *cells))[0] == totals


def test_a_count_for_each_condition(home, tmp_path):
    with open_reader(home) as reader:
        rows = value_collection(reader, own_sheet(tmp_path, "NM,LP Qty", "1,2", "3,0")).rows
    assert rows["grade", "quantity"].rows() == [(5, 1), (4, 2), (5, 3)]


def test_a_cost_that_may_be_of_the_whole_row_is_remarked_on(home, tmp_path):
    _, notes = worth(home, own_sheet(tmp_path, "Qty,Cost Basis", "2,150", "3,30"))
    assert 'total_cost = "Cost Basis"' in notes


def test_a_hash_beside_the_cards_number_is_asked_about(home, tmp_path):
    (path := tmp_path / "mine.csv").write_text(
        "#,Card,Card Number\n3,Cinder Drake,1\n1,Dusk Owl,5\n"
    )
    with pytest.raises(InputError, match='quantity = "#"'):
        worth(home, path)


def test_a_row_of_totals_under_a_column_that_is_not_read(home, tmp_path):
    text = (CASES / "layouts/manabox.csv").read_text() + "Total,,,,,,,,8,,,150.0,,,,,\n"
    (path := tmp_path / "mine.csv").write_text(text)
    assert "rows of totals or comments left out: 1" in worth(home, path)[1]


@pytest.mark.parametrize(
    ("headings", "cells", "total"),
    [
        ("Stk", ("3", "1"), "$320.00"),
        ("Status", ("Lent out", "Sold"), "$100.00"),
        ("Count,Foil count", ("2,0", "1,1"), "$280.00"),
        ("Qty,Qty Sold", ("3,1", "1,1"), "$200.00"),
    ],
)
def test_value_stops_and_takes_the_settings_that_it_shows(
    home, tmp_path, capsys, shown_settings, headings, cells, total
):
    path, config = own_sheet(tmp_path, headings, *cells), tmp_path / "settings.toml"
    with pytest.raises(InputError, match="--config") as stop:
        worth(home, path)
    config.write_text(shown_settings(str(stop.value)))
    report_value(home, path, None, False, None, "csv", None, config)
    assert f"Worth {total}" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("file", "figures"),
    [
        ("collection-gets-sales-advice/sorted.csv", {"#2 Moss Golem (Normal)": [10]}),
        (
            "deckbox-mana-cost-refused/Inventory.csv",
            {"#1 Cinder Drake": [100], "#1 Cinder Drake (foil)": [300], "#2 Moss Golem": [10]},
        ),
        (
            "price-date-column-ignored/pokemon_cards.csv",
            {
                "#6/132 Cinder Drake (1st Edition Holofoil)": [120, 120],
                "#6/132 Cinder Drake (Unlimited Holofoil)": [35.5, 36.25],
                "#9/132 Moss Golem (Unlimited Holofoil)": [80],
            },
        ),
    ],
)
def test_values_in_a_source(bench, file, figures):
    source = bench.read(MISREAD / file)
    expected = {f"Ashen Vale {card}, RAW 5": values for card, values in figures.items()}
    assert bench.named(source, "fair_value") == expected
    assert source.printings.height == len(figures)


def test_a_column_of_price_dates_is_the_date(bench):
    values = bench.table(MISREAD / "price-date-column-ignored", "fair_value")
    assert set(values["as_of_date"]) == {date(2025, 11, 25), date(2025, 11, 26)}


def test_each_finish_that_is_counted_has_its_own_price(bench):
    values = bench.named(bench.read(MISREAD / "dreamborn-counts-misread/export.csv"), "fair_value")
    assert (values[f"{DRAKE}, RAW 5"], values[f"{DRAKE} (Foil), RAW 5"]) == ([100], [300])


def test_a_collection_with_no_prices_is_sent_to_value(bench):
    path = MISREAD / "collection-gets-sales-advice/tcgcollector.csv"
    assert "tcg-indices value FILE" in bench.error(path)


def latest_value(tmp_path, source):
    write_fair_values(str(source), tmp_path / "values.csv", Settings())
    return pl.read_csv(tmp_path / "values.csv").sort("as_of_date")["fair_value"][-1]


def test_cardmarkets_amount_is_no_price(bench, tmp_path):
    source = bench.read(folder := MISREAD / "cardmarket-amount-read-as-price")
    assert bench.frame(source, "sales")["price"].to_list() == [90, 92.5, 91, 93]
    assert source.currency == "EUR" and 90 <= latest_value(tmp_path, folder) <= 93


@pytest.mark.parametrize("folder", ["flags", "words"])
def test_listings_that_did_not_sell(bench, tmp_path, folder):
    source = bench.read(path := MISREAD / "status-words" / folder)
    assert bench.named(source, "sales") == {f"{DRAKE}, PSA 9": [100] * 3}
    assert "sales: left out for not having completed: 4" in source.notes
    assert latest_value(tmp_path, path) == 100


def test_conditions_that_are_not_known_can_be_mapped(bench, tmp_path):
    path, topps = MISREAD / "vintage-conditions-all-left-out/sales.csv", {"set_name": "Topps"}
    (prices,) = bench.named(bench.read(path, defaults=topps), "sales").items()
    assert prices[0].endswith("RAW 5") and prices[1] == [200, 210, 205]
    (worn := tmp_path / "sales.csv").write_text(path.read_text().replace("NR-MINT", "VG-VGEX"))
    error = bench.error(worn, defaults=topps)
    assert error.startswith("No row is left") and '[source.conditions]\n    "VG-VGEX"' in error
    sales = bench.table(worn, "sales", defaults=topps, conditions={"vg-vgex": "MP"})
    assert sales["grader", "grade"].rows() == [("RAW", 3)] * 4


def test_an_auction_with_no_bid_is_no_sale(bench):
    rows = "Date,Set,Card,Grade,Price,Bids\n2025-03-01,J,A,PSA 9,500,0\n2025-03-02,J,A,PSA 9,90,7\n"
    files = {"printings.csv": None, "sales.csv": rows}
    assert "rows with 0 bids" in "".join(bench.read(files).notes)
    sales = bench.table(files, "sales", defaults={"sale_type": "Auction"})
    assert sales["price"].to_list() == [90]


def test_a_default_says_which_crown_or_dollar_a_sign_means(bench):
    for price, meant in ("90 kr", "NOK"), ("$90", "CAD"):
        rows = f"Date,Set,Card,Grade,Price\n2025-03-01,J,A,PSA 9,{price}\n"
        files = {"printings.csv": None, "sales.csv": rows}
        assert bench.read(files, defaults={"currency": meant}).currency == meant
