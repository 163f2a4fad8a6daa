"""However a table is saved, it gives the clean file's rows."""

import gzip
import io
import zipfile
from datetime import date

import polars as pl
import pytest
import xlsxwriter

from tcg_indices.domain import schemas
from tcg_indices.ingest import limits

HEADER = "sold_on,printing_id,grader,grade,price,venue"
LINES = ["2024-03-05,1,PSA,10,1234.5,Café", "2024-03-25,3,BGS,8.5,20,eBay"]
CLEAN = "\n".join([HEADER, *LINES, ""])
EXPECTED = [
    (date(2024, 3, 5), 1, "PSA", 10.0, 1234.5, None, "Café", None),
    (date(2024, 3, 25), 3, "BGS", 8.5, 20.0, None, "eBay", None),
]
FRAME = pl.read_csv(CLEAN.encode(), try_parse_dates=True)
CELLS = [FRAME.columns, *FRAME.rows()]


def parquet(frame):
    buffer = io.BytesIO()
    frame.write_parquet(buffer)
    return buffer.getvalue()


def workbook(corner=(0, 0), extra=lambda sheet: None, **sheets):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"default_date_format": "d-mmm-yy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(corner[0] + number, corner[1], row)
            extra(sheet)
    return buffer.getvalue()


TEXTS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 big-endian with no mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "separator hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line ending": CLEAN.strip(),
    "title": 'My "best sales, by date\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,\n  \n"),
    "spaces": CLEAN.replace(",", " , "),
    "spaces before quotes": CLEAN.replace("1234.5", ' "1,234.50"'),
    "trailing separators": "\n".join([HEADER, *(line + ",,," for line in LINES)]),
    "other order": FRAME.select(reversed(FRAME.columns)).write_csv(),
    "extra column": FRAME.with_columns(note=pl.lit('a "b",\nc')).write_csv(),
    "stray quote": f'{HEADER},note\n{LINES[0]},5" slab\n{LINES[1]},\n',
    "header case": CLEAN.replace(HEADER, "SOLD ON,Printing ID,Grader,GRADE,Price (USD),venue"),
    "synonyms": CLEAN.replace(HEADER, "Date,Card ID,Grading Company,Grade,Sale Price,Marketplace"),
    "joined files": f"{HEADER}\n{LINES[0]}\n\ufeff{HEADER}\n{LINES[1]}\n",
    "totals": CLEAN + "Total,,,,1254.5,\n",
}
FILES = {
    **{name: {"sales.csv": text} for name, text in TEXTS.items()},
    "TSV": {"Sales.TSV": TEXTS["tabs"]},
    "gzip": {"sales.csv.gz": gzip.compress(CLEAN.encode())},
    "Parquet": {"sales.parquet": parquet(FRAME.cast({"grader": pl.Categorical}))},
    "JSON Lines": {"sales.jsonl": FRAME.write_ndjson().encode("utf-8-sig")},
    "xlsx": {"sales.xlsx": workbook(Sheet1=CELLS, Notes=[["ask Sam"]])},
    "xlsx with a title": {"sales.xlsx": workbook((2, 1), Sheet1=[["Sales"], [], *CELLS])},
    "sub-folder": {
        "sales/2024/a.csv": f"{HEADER}\n{LINES[0]}\n",
        "sales/b.parquet": parquet(FRAME[1:]),
        "sales/README.txt": "Drop files here.",
    },
    "partitioned": {
        f"sales/sold_on={day}/0.parquet": parquet(rows.drop("sold_on"))
        for (day,), rows in FRAME.group_by("sold_on")
    },
    "loose name": {"ebay-sales-2024.csv": CLEAN},
    "litter": {"sales.csv": CLEAN, "sales (1).csv": CLEAN, "~$sales.xlsx": "x", "a.csv.part": "x"},
}


@pytest.mark.parametrize("form", FILES)
def test_form(bench, form):
    sales = bench.table(FILES[form], "sales")
    assert sales.schema == schemas.SALES
    assert sales.rows() == EXPECTED


def test_workbook_with_a_sheet_for_each_table(bench):
    printings = [["printing_id", "set_id", "set_name", "card_number", "card_name"]]
    printings += [[1, 1, "Ember", "004", "Cinder"], [3, 1, "Ember", 24, "Rime"]]
    folder = bench.write({"book.xlsx": workbook(Printings=printings, Sales=CELLS)})
    source = bench.read(folder / "book.xlsx")
    assert bench.frame(source, "sales").rows() == EXPECTED
    assert source.printings["card_number"].to_list() == ["004", "24"]


def test_single_file_is_known_by_its_columns_and_uses_the_homes_printings(bench):
    folder = bench.write({"export.csv": CLEAN})
    known = bench.read(folder / "printings.csv").printings
    assert bench.table(folder / "export.csv", "sales", known=known).rows() == EXPECTED
    assert bench.table(folder, "sales").rows() == EXPECTED


def test_a_copy_beside_a_tables_own_file_is_passed_over(bench):
    source = bench.read({"export.csv": CLEAN, "sales.csv": CLEAN})
    assert bench.frame(source, "sales").rows() == EXPECTED
    assert "export.csv" in source.notes[0]


def test_renames(bench):
    files = {"deals.csv": CLEAN.replace("price", "hammer").replace("sold_on", "Tag")}
    options = {
        "tables": {"sales": "deals"},
        "columns": {"sales": {"price": "hammer", "sold_on": "Tag"}},
    }
    assert bench.table(files, "sales", **options).rows() == EXPECTED
    assert "Use 'price'?" in bench.error(files, columns={"sales": {"prize": "hammer"}})


def test_tiny_price_among_text_keeps_its_digits(bench):
    rows = [["date", "symbol", "price", "market cap"], ["2024-01-01", "A", 1.2345e-9, 1]]
    files = {"quotes.xlsx": workbook(Sheet1=[*rows, ["2024-01-01", "B", "$2", 1]])}
    assert bench.table(files, "quotes")["price"].to_list() == [1.2345e-9, 2]


def failed_formula(sheet):
    sheet.write_formula(3, 5, "=1/0", None, "#DIV/0!")


REFUSED = {
    "cut mid-row": ({"sales.csv": CLEAN[:-10]}, "sales.csv, row 3", "cut off"),
    "cut in quotes": ({"sales.csv": CLEAN[:-5] + '"eB'}, "row 3", "never closed"),
    "unquoted thousands": ({"sales.csv": CLEAN.replace("1234", "1,234")}, "row 2", "lies past"),
    "cut Parquet": ({"sales.parquet": parquet(FRAME)[:-20]}, "sales.parquet", "cut off"),
    "cut xlsx": ({"sales.xlsx": workbook(S=CELLS)[:-40]}, "sales.xlsx", "cut off"),
    "cut gzip": ({"sales.csv.gz": gzip.compress(CLEAN.encode())[:-9]}, "sales.csv.gz", "cut off"),
    "cut JSON": ({"sales.jsonl": FRAME.write_ndjson()[:-9]}, "row 2", "cut off"),
    "empty": ({"sales.csv": ""}, "sales.csv", "empty"),
    "other code page": ({"sales.csv": CLEAN.replace("Café", "Рынок").encode("cp1251")}, "UTF-8"),
    "old Excel": ({"sales.xls": "x"}, "sales.xls", "Save it as"),
    "two copies": ({"sales.csv": CLEAN, "sales.parquet": parquet(FRAME)}, "count twice"),
    "missing column": ({"sales.csv": FRAME.drop("price").write_csv()}, "no column price"),
    "repeated column": ({"sales.csv": CLEAN.replace("venue", "Price")}, "could each be price"),
    "nested column": ({"sales.parquet": parquet(FRAME.with_columns(pl.struct("price")))}, "holds"),
    "endless date": (
        {"sales.parquet": parquet(FRAME.with_columns(sold_on=pl.lit(2**31 - 1).cast(pl.Date)))},
        "row 1, column sold_on: '9999-12-31' is not a date",
    ),
    "no table": ({"printings.csv": None, "notes.csv": "a,b\n"}, "No table was found"),
    "failed formula": (
        {"sales.xlsx": workbook((1, 1), failed_formula, Q1=CELLS)},
        "sales.xlsx, sheet Q1, row 4, column price: '#DIV/0!'",
    ),
    "far cell": (
        {"sales.xlsx": workbook(extra=lambda sheet: sheet.write("XFD1048576", 1), S=CELLS)},
        "1,048,576 rows and 16,384 columns",
    ),
    "stray cell": (
        {"sales.xlsx": workbook(extra=lambda sheet: sheet.write("AW1000000", 1), S=CELLS)},
        "1,000,000 rows and 49 columns",
    ),
    "long cell": ({"sales.csv": CLEAN.replace("eBay", "e" * 1001)}, "row 3", "1,000 characters"),
    "long line": ({"sales.csv": "x" * 2_000_000}, "1,000,000 characters"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refused(bench, case):
    files, *phrases = REFUSED[case]
    message = bench.error(files)
    assert all(phrase in message for phrase in phrases), message


def test_far_cells_that_are_only_formatted_cost_nothing(bench):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"default_date_format": "d-mmm-yy"}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(CELLS):
            sheet.write_row(number, 0, row)
        sheet.write_blank("AW1000000", None, book.add_format({"bold": True}))
    assert bench.table({"sales.xlsx": buffer.getvalue()}, "sales").rows() == EXPECTED


def test_workbook_that_unpacks_too_far(bench, monkeypatch):
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 2**20)
    buffer = io.BytesIO(workbook(S=CELLS))
    with zipfile.ZipFile(buffer, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 2**21)
    assert "unpacks to over 1 MB" in bench.error({"sales.xlsx": buffer.getvalue()})


@pytest.mark.parametrize("characters", [1, 2**20])
def test_rows_are_counted_as_an_editor_counts_them(bench, monkeypatch, characters):
    monkeypatch.setattr(limits, "BATCH_CHARACTERS", characters)
    text = f'Title\n\n{HEADER}\n2024-03-05,1,PSA,9,1,"two\nlines"\n\n2024-03-05,1,PSA,9,oops,\n'
    assert bench.error({"sales.csv": text}).startswith("sales.csv, row 7, column price: 'oops'")
