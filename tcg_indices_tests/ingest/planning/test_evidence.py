"""A header proposes and the cells decide, and no default is taken in silence."""

import tomllib
from datetime import date

import pytest

from tcg_indices_tests.homes import CASES


def sheet(name, headings, *cells, start="Set,Card,Grade"):
    rows = [f"{start},{headings}", *(f"J,A,PSA 9,{row}" for row in cells)]
    return {"printings.csv": None, name: "\n".join(rows) + "\n"}


#: More columns, their cells in two listings, and the prices of those that were single sales.
SALES = {
    "Amount,Sale Value": (["1,90", "2,92"], None),
    "Amount,Price": (["1,90", "2,184"], [90]),
    "Amount": (["1", "2"], [1, 2]),
    "Price,Units sold": (["90,1", "184,2"], [90]),
    "Price,Bids": (["90,1", "92,2"], [90, 92]),
    "Price,Sold": (["90,yes", "300,no"], [90]),
    "Price,Sold?": (["90,x", "300,"], [90]),
    "Price,Cancelled": (["90,", "300,TRUE"], [90]),
    "Price,Lot status": (["90,Hammered", "300,Passed"], [90]),
    "Price,Notes": (["90,nice", "300,Unsold"], [90]),
    "Price,Status": (["90,Shipped", "300,Ended without a sale"], [90]),
    "Price,sold_flag": (["90,1", "300,0"], [90]),
    "Price,sellingState": (["90,EndedWithSales", "300,EndedWithoutSales"], [90]),
    "Price,Type": (["90,Sold", "300,Active"], [90]),
    "Price,Shipping paid,Seller status": (["90,yes,active", "92,no,active"], [90, 92]),
    "Price,Type,Bids": (["90,Live auction,3", "92,Offer accepted,0"], [90, 92]),
    "Price,State": (["90,Ohio", "300,Utah"], [90, 300]),
    "Amount,Shipping price": (["3,1.50", "2,1.50"], [3, 2]),
    "Hammer Price": (["90", "Passed"], [90]),
    "Price,Active": (["90,no", "300,yes"], [90]),
    "Price,is_active": (["90,true", "92,true"], [90, 92]),
    "price_in_cents": (["9050", "100"], [90.5, 1]),
}


@pytest.mark.parametrize("headings", SALES)
def test_sales(bench, headings):
    rows, prices = SALES[headings]
    dated = [f"2025-03-0{day},{row}" for day, row in enumerate(rows, 1)]
    files = sheet("sales.csv", f"Date,{headings}", *dated)
    if prices is None:
        assert 'price = "Sale Value"' in bench.error(files)
    else:
        assert bench.table(files, "sales")["price"].to_list() == prices


def test_a_status_that_is_not_known_is_asked_for(bench):
    files = sheet("sales.csv", "Date,Price,Status", "2025-03-01,9,Sold", "2025-03-02,5,Ended")
    assert '[source.statuses]\n    Ended = "sold"' in bench.error(files)
    assert bench.table(files, "sales", statuses={"ended": "unsold"})["price"].to_list() == [9]
    assert "Use 'unsold'?" in bench.error(files, statuses={"ended": "not sold"})


def test_a_card_that_is_not_sold_yet_needs_no_date(bench):
    files = sheet("sales.csv", "Date Sold,Sold For", "2025-03-01,9", ",")
    assert bench.table(files, "sales")["price"].to_list() == [9]


def test_a_yes_under_foil_does_not_give_the_foil_the_plain_price(bench):
    text = "set,name,foil,nonfoil,usd,usd_foil\nJ,A,True,True,100,300\nJ,B,False,True,20,\n"
    source = bench.read({"printings.csv": None, "prices-2025-03-30.csv": text})
    values = {"J A, RAW 5": [100], "J A (Foil), RAW 5": [300], "J B, RAW 5": [20]}
    assert bench.named(source, "fair_value") == values


def test_a_source_of_which_nothing_sold_is_an_error(bench):
    files = sheet("sales.csv", "Date,Price,Status", "2025-03-01,9,Unsold")
    assert "No row is left to read.\nsales: left out for not having" in bench.error(files)


@pytest.mark.parametrize("heading", ["scrapedAt", "Price checked on", "Snapshot"])
def test_the_day_of_a_price_is_read(bench, heading):
    files = sheet("guide.csv", f"Value,Released,{heading}", "9,1999-01-09,2025-03-01 10:00")
    assert bench.table(files, "fair_value")["as_of_date"].item() == date(2025, 3, 1)


def test_another_date_is_asked_about_before_the_day_of_saving_counts(bench, shown_settings):
    files = sheet("guide.csv", "Value,Stand", "9,2025-03-01")
    options = tomllib.loads(shown_settings(bench.error(files)))["source"]
    assert bench.table(files, "fair_value", **options)["as_of_date"].item() == date(2025, 3, 1)
    assert bench.table(files, "fair_value", ignored=["Stand"])["as_of_date"].item().year > 2025


def test_values_that_conflict_are_offered_a_column_of_dates(bench, shown_settings):
    files = sheet("guide-2025-03-05.csv", "Value,Stand", "9,2025-03-01", "8,2025-03-02")
    options = tomllib.loads(shown_settings(bench.error(files)))["source"]
    assert bench.table(files, "fair_value", **options)["fair_value"].to_list() == [9, 8]


def test_a_currency_and_a_condition_are_read_under_any_heading(bench):
    text = "Date,Set,Card,Shape,Value,Unit\n2025-03-01,J,A,LP,4,EUR\n2025-03-01,J,A,NM,5,EUR\n"
    source = bench.read({"printings.csv": None, "guide.csv": text})
    assert bench.named(source, "fair_value") == {"J A, RAW 4": [4], "J A, RAW 5": [5]}
    assert source.currency == "EUR"


def test_a_card_number_that_a_spreadsheet_made_a_date_is_restored_or_refused(bench):
    numbers = ["1/10", "10-Jan", "01-Oct", "Nov-64"]
    rows = "".join(f"2025-03-01,J,{number},A,PSA 9,5\n" for number in numbers)
    files = {"printings.csv": None, "sales.csv": "Date,Set,Number,Card,Grade,Price\n" + rows}
    source = bench.read(files)
    assert sorted(source.printings["card_number"]) == ["1/10", "11/64"]
    assert "made into dates, such as 10-Jan for 1/10: 3" in "".join(source.notes)
    files["sales.csv"] = files["sales.csv"].replace("10-Jan", "2025-01-10")
    assert "row 3, column Number: '2025-01-10' is a date" in bench.error(files)


def test_coin_metrics_gives_every_token_the_same_kind_of_market_cap(bench):
    rows = ["2025-03-01,5,400,", "2025-03-02,5,400,300", "2025-03-03,5,400,"]
    source = bench.read(
        {
            "uni.csv": "\n".join(["time,PriceUSD,CapMrktCurUSD,CapMrktEstUSD", *rows, ""]),
            "sol.csv": "time,PriceUSD,CapMrktEstUSD\n2025-03-02,9,900\n",
        }
    )
    caps = bench.frame(source, "quotes").sort("symbol", "as_of_date")["market_cap"]
    assert caps.to_list() == [900, 400, 300, None]
    assert "market caps from CapMrktCurUSD" in source.notes[0] and "(UNI): 1" in source.notes[0]


def test_pricechartings_rows_of_several_copies_are_remarked_on(bench):
    notes = bench.read(CASES / "as-saved/pricecharting-collection").notes
    assert "Both are read as for one copy" in "".join(notes)


def test_a_set_with_two_names_is_named_as_its_owner_wrote_it(bench):
    text = "printing_id,set_id,set_name,card_number,card_name\n1,base1,Base,1,A\n2,base1,Bass,2,B\n"
    assert "for set_id base1." in bench.error({"printings.csv": text})
