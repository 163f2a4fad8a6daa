"""Numbers, dates, grades and flags as people write them."""

from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcg_indices.ingest import limits

ROW = {"sold_on": "2024-03-05", "printing_id": "1", "grader": "PSA", "grade": "9", "price": "5"}


def sales(column, values, separator=",", without=None):
    """Rows that differ in one column. The venue keeps their order."""
    rows = [{**ROW, column: value, "venue": f"{n:03}"} for n, value in enumerate(values)]
    names = [name for name in rows[0] if name != without]
    lines = [names, *([f'"{row[name]}"' for name in names] for row in rows)]
    return {"sales.csv": "".join(separator.join(line) + "\n" for line in lines)}


def read(bench, column, values, separator=",", **options):
    frame = bench.table(sales(column, values, separator), "sales", **options)
    return frame.sort("venue")[column].to_list()


@pytest.mark.parametrize(
    ("written", "separator", "expected"),
    [
        (["$1,234.50", "US $7", "12 USD"], ",", [1234.5, 7, 12]),
        (["1.234,50", "1.000", "0,5 €"], ",", [1234.5, 1000, 0.5]),
        (["1 234,50", "1\u202f234\xa0567", "1'234"], ";", [1234.5, 1234567, 1234]),
        (["1,234", "1.5e3", ".5"], ",", [1234, 1500, 0.5]),
        (["1.234", "2.5"], ";", [1.234, 2.5]),
        (["10.500", "950"], ";", [10500, 950]),
        (["10.500", "950", "NA"], ",", [10.5, 950, None]),
        (["$1,234"], ";", [1234]),
        (["", "5", "N/A", "NaN"], ",", [None, 5, None, None]),
    ],
)
def test_numbers(bench, written, separator, expected):
    assert read(bench, "price", written, separator) == expected


def test_ambiguous_number_names_the_setting_that_settles_it(bench):
    assert "Set decimal" in bench.error(sales("price", ["1.234"], ";"))
    assert read(bench, "price", ["1.234"], ";", decimal=",") == [1234]
    assert read(bench, "price", ["1.234"], ";", decimal=".") == [1.234]


def test_decimal_setting_leaves_typed_numbers_alone(bench):
    line = '{"sold_on":"2024-03-05","printing_id":1,"grader":"PSA","grade":9,"price":1.234}'
    assert bench.table({"sales.jsonl": line}, "sales", decimal=",")["price"].item() == 1.234


@pytest.mark.parametrize(
    ("written", "expected"),
    [(["1.234", "5.678"], [1234, 5678]), (["1.000", "12"], [1000, 12]), (["7.0", "0"], [7, 0])],
)
def test_whole_numbers(bench, written, expected):
    rows = "".join(f"2024-01-01,{n},PSA,9,{value}\n" for n, value in enumerate(written, 1))
    files = {"population.csv": "As Of Date,printing_id,grader,grade,Pop\n" + rows}
    assert bench.table(files, "population")["population"].to_list() == expected


@settings(max_examples=20)
@given(cents=st.lists(st.integers(1, 10**11), min_size=1, max_size=9), european=st.booleans())
def test_money_round_trips(bench, cents, european):
    marks = str.maketrans(",.", ".,") if european else {}
    written = [f"{amount / 100:,.2f}".translate(marks) for amount in cents]
    assert read(bench, "price", written) == [amount / 100 for amount in cents]


@pytest.mark.parametrize(
    "written",
    [
        ["2024-03-05", "2024/3/5", "20240305", "45356", "1709640000", "1709640000000"],
        ["3/5/2024", "3/25/2024"],
        ["5/3/24", "25/3/24"],
        ["05.03.2024"],
        ["5-Mar-24", "March 5th, 2024", "Tue, 5 Mar 2024", "5. März 2024"],
        ["2024-03-05 23:59:59", "2024-03-05T23:30:00-08:00", "2024-03-05T00:00:00.000Z"],
        ["3/5/2024 1:30 PM", "3/25/2024 9:00"],
    ],
)
def test_dates(bench, written):
    expected = [date(2024, 3, 25 if "25/" in text else 5) for text in written]
    assert read(bench, "sold_on", written) == expected


def test_ambiguous_dates_name_the_setting_that_settles_them(bench):
    assert "Set date_order" in bench.error(sales("sold_on", ["3/5/2024", "4/4/2024"]))
    assert read(bench, "sold_on", ["4/4/2024"]) == [date(2024, 4, 4)]
    assert read(bench, "sold_on", ["3/5/2024"], date_order="dmy") == [date(2024, 5, 3)]
    assert read(bench, "sold_on", ["3/5/2024"], date_order="mdy") == [date(2024, 3, 5)]


def test_a_later_batch_settles_an_earlier_one(bench, monkeypatch):
    monkeypatch.setattr(limits, "BATCH_CHARACTERS", 1)
    monkeypatch.setattr(limits, "BATCH_ROWS", 1)
    assert read(bench, "sold_on", ["3/5/2024", "3/25/2024"])[0] == date(2024, 3, 5)
    assert read(bench, "price", ["1,234", "2,5"]) == [1.234, 2.5]


def test_grades(bench):
    written = ["10.0", "8,5", "PSA 10", "psa9", "GEM MT 10", "PSA NM-MT+ 8.5", " 1 ", "7 NM"]
    assert read(bench, "grade", written) == [10, 8.5, 10, 9, 10, 8.5, 1, 7]
    assert read(bench, "grader", ["psa", " P.S.A. ", "Beckett"]) == ["PSA", "PSA", "BGS"]
    frame = bench.table(sales("grade", ["BGS 9.5", "psa 10"], without="grader"), "sales")
    assert frame.select("grader", "grade").rows() == [("BGS", 9.5), ("PSA", 10)]


def test_sales_that_form_no_atom_are_left_out_and_counted(bench):
    source = bench.read(sales("grade", ["9 (OC)", "8 MK", "AUTHENTIC", "", "8.5"]))
    assert bench.frame(source, "sales")["grade"].to_list() == [8.5]
    assert source.notes == [
        "sales: left out for a qualified grade such as 9 (OC): 2",
        "sales: left out for no numeric grade, such as AUTHENTIC: 1",
        "sales: left out for a blank grade: 1",
    ]
    source = bench.read(sales("price", ["$0.00", "3"]))
    assert (source.tables["sales"].rows, source.notes) == (
        1,
        ["sales: left out for a price of 0: 1"],
    )


def test_flags_and_card_numbers(bench):
    rows = [("24a", "TRUE"), ("H11", "yes"), ("004", "1"), ('="007"', "No"), ("5", "")]
    text = "printing_id,set_id,set_name,Card #,card_name,1st Edition\n" + "".join(
        f"{n},1,Ember,{number},Cinder,{flag}\n" for n, (number, flag) in enumerate(rows)
    )
    printings = bench.read({"printings.csv": text}).printings
    assert printings["card_number"].to_list() == ["24a", "H11", "004", "007", "5"]
    assert printings["is_first_edition"].to_list() == [True, True, True, False, False]
    assert "'maybe' is neither" in bench.error({"printings.csv": text.replace("yes", "maybe")})


@pytest.mark.parametrize(
    ("column", "good", "bad", "why"),
    [
        ("price", "5", "-5", "is negative"),
        ("price", "5", "($5.00)", "is negative"),
        ("price", "5", "inf", "is too large"),
        ("price", "5", "about 5", "is not a number"),
        ("price", "5", "1,23,4", "is not a number"),
        ("price", "5.25", "2,5", "is not a number"),
        ("sold_on", "2024-02-29", "2023-02-29", "is not a date"),
        ("sold_on", "25/3/2024", "3/26/2024", "is not a date"),
        ("sold_on", "2024-03-05", "2024-03-05 25:00", "is not a date"),
        ("sold_on", "2024-03-05", "2204-03-05", "is not a date from 1970-01-01 to"),
        ("sold_on", "1970-01-01", "1969-12-31", "is not a date from 1970-01-01 to"),
        ("grade", "9", "11", "is not a grade"),
        ("grade", "9", "9.3", "is not a grade"),
        ("grade", "9", "BGS 9", "names another grader"),
        ("grader", "PSA", "<b>PSA</b>", "is not a grader"),
        ("printing_id", "1", "1.5", "is not a whole number"),
        ("printing_id", "1", "99999999999999999999", "is too large"),
    ],
)
def test_bad_cell_is_named(bench, column, good, bad, why):
    message = bench.error(sales(column, [good, bad]))
    assert message.startswith(f"sales.csv, row 3, column {column}: '{bad}' {why}"), message


@pytest.mark.parametrize(
    "files",
    [
        sales("price", ["$5", "€5"]),
        sales("price", ["$5", "C $5"]),
        sales("currency", ["usd", "PLN"]),
        {
            "sales/a.csv": sales("price", ["$5"])["sales.csv"],
            "sales/b.csv": sales("price", ["5"])["sales.csv"].replace("price", "Price (EUR)"),
        },
    ],
)
def test_mixed_currencies(bench, files):
    assert bench.error(files).startswith("Mixed currencies: USD (sales")
