"""Keys, blanks, sets, and how problems are reported."""

import os
from datetime import date

import polars as pl
import pytest

from tcg_indices.cli.commands.check import check
from tcg_indices.domain import schemas
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest import limits
from tcg_indices.ingest.read import clean_location, hash_source, read_frames
from tcg_indices.storage.home import Home

VALUES = "as_of_date,printing_id,grader,grade,fair_value,confidence_score\n"
SALES = "sold_on,printing_id,grader,grade,price,sale_id\n"
PRINTINGS = "printing_id,set_id,set_name,card_number,card_name,variant\n"


def test_blank_and_zero_values_withdraw_and_blank_confidence_is_100(bench):
    rows = "2024-01-01,1,PSA,7,,\n2024-01-01,1,PSA,8,0,40\n2024-01-01,1,PSA,9,5,\n"
    frame = bench.table({"fair_value.csv": VALUES + rows}, "fair_value")
    assert frame.schema == schemas.FAIR_VALUE
    assert frame[:, -2:].rows() == [(None, 100), (None, 40), (5, 100)]


def test_identical_rows_count_once_except_sales_with_no_id(bench):
    source = bench.read(
        {
            "fair_value.csv": VALUES + "2024-01-01,1,PSA,9,5,50\n2024-01-01,1,psa,9.0,5.00,50\n",
            "sales.csv": SALES + "2024-01-01,1,PSA,9,5,\n" * 2 + "2024-01-01,1,PSA,9,5,a\n" * 2,
        }
    )
    assert bench.frame(source, "fair_value").height == 1
    assert bench.frame(source, "sales")["sale_id"].to_list() == [None, None, "a"]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        (
            {
                "fair_value/a.csv": VALUES + "2024-01-01,1,PSA,9,5,50\n",
                "fair_value/b.csv": VALUES + "\n2024-01-01,1,PSA,9,6,50\n",
            },
            "fair_value/b.csv, row 3, column fair_value: '6' conflicts with '5' in "
            "fair_value/a.csv, row 2",
        ),
        (
            {"sales.csv": SALES + "2024-01-01,1,PSA,9,5,a\n2024-01-01,1,PSA,9,6,a\n"},
            "row 3, column price: '6' conflicts",
        ),
        (
            {"sales.csv": SALES + "2024-01-01,1,PSA,9,5,a\n2024-01-01,3,PSA,9,5,a\n"},
            "row 3, column printing_id: '3' conflicts",
        ),
        (
            {"printings.csv": PRINTINGS + "1,1,Ember,1,A,\n2,1,Frost,2,B,\n"},
            "row 3, column set_name: 'Frost' conflicts with 'Ember'",
        ),
        (
            {"fair_value.csv": VALUES + "2024-01-01,77,PSA,9,5,50\n"},
            "row 2, column printing_id: '77' is in no printings table",
        ),
        (
            {"fair_value.csv": VALUES + "2024-01-01,1,PSA,9,5,101\n"},
            "column confidence_score: '101' is too large. Give a number from 0 to 100",
        ),
        ({"fair_value.csv": VALUES + ",1,PSA,9,5,1\n"}, "column as_of_date: a blank is not"),
        ({"fair_value.csv": VALUES + "2024-01-01,1,PSA,soon,5,1\n"}, "'soon' is not a grade"),
    ],
)
def test_errors(bench, files, expected):
    assert expected in bench.error(files)


def test_all_problems_are_reported_at_once_and_briefly(bench):
    rows = "soon,1,PSA,9,5,50\n" * 1000 + "2024-01-01,1,PSA,9,-5,50\n"
    message = bench.error({"fair_value.csv": VALUES + rows, "sales.parquet": "x"})
    assert message.startswith("The source has 1,002 problems:")
    assert all(part in message for part in ("997 more", "row 1002", "sales.parquet"))
    assert len(message.splitlines()) == 7


def test_a_variant_has_one_spelling_in_a_set(bench):
    rows = "1,1,E,1,A,Holo\n2,1,E,2,B,holo\n3,1,E,3,C,Holo\n"
    assert set(bench.read({"printings.csv": PRINTINGS + rows}).printings["variant"]) == {"Holo"}


def test_the_sources_printings_override_the_homes(bench):
    files = {
        "printings.csv": PRINTINGS + "1,9,Moved,4,Cinder,\n",
        "fair_value.csv": VALUES + "2024-01-01,1,PSA,9,5,50\n2024-01-01,3,PSA,9,5,50\n",
    }
    source = bench.read(files, known=bench.read({}).printings)
    pieces = source.tables["fair_value"].pieces()
    assert [(set_id, rows["printing_id"].item()) for set_id, rows in pieces] == [(2, 3), (9, 1)]
    assert source.printings["printing_id"].to_list() == [1]


def test_a_table_too_large_for_memory_is_spooled_by_set(bench, monkeypatch):
    rows = "".join(f"2024-01-{d:02},{p},PSA,9,{d},50\n" for d in range(1, 29) for p in (1, 2, 3))
    repeated = VALUES + rows + "2024-01-01,1,PSA,9,1,50\n"
    whole = bench.table({"fair_value.csv": repeated}, "fair_value")
    assert whole.height == 84 and not (bench.root / "scratch").exists()
    for limit, value in {"BATCH_CHARACTERS": 300, "BATCH_ROWS": 10, "HELD_ROWS": 20}.items():
        monkeypatch.setattr(limits, limit, value)
    source = bench.read({"fair_value.csv": repeated})
    assert any((bench.root / "scratch").iterdir())
    assert [(s, p.height) for s, p in source.tables["fair_value"].pieces()] == [(1, 56), (2, 28)]
    assert bench.frame(source, "fair_value").equals(whole)
    conflicting = repeated + "2024-01-02,3,PSA,9,7,50\n"
    assert "row 87" in bench.error({"fair_value.csv": conflicting})


def clean_frames(frames):
    printings = pl.read_csv((PRINTINGS + "8,1,Ember,1,A,\n").encode())
    source = read_frames({"printings": printings} | frames, SourceOptions())
    clean = {name: rows for name, t in source.tables.items() for _, rows in t.pieces()}
    return clean | {"printings": source.printings, "tokens": source.tokens}


def test_frames_are_checked_as_files_are():
    frame = pl.DataFrame({"Date": ["2024-01-01"], "printing_id": 8, "grade": "psa 9", "Value": 5})
    clean = clean_frames({"fair_value": frame})
    assert clean["fair_value"].schema == schemas.FAIR_VALUE
    assert clean["fair_value"].rows() == [(date(2024, 1, 1), 8, "PSA", 9, 5, 100)]
    assert "fair_value" not in clean_frames({"fair_value": frame.clear()})
    with pytest.raises(InputError, match="fair_value, row 1, column Value: '-1' is negative"):
        clean_frames({"fair_value": frame.with_columns(Value=-1)})
    with pytest.raises(InputError, match="'prices' is not a table"):
        clean_frames({"prices": frame})


def test_clean_tables_pass_through_unchanged(bench):
    source = bench.read(
        {
            "sales.csv": SALES + "2024-01-01,1,PSA,8.5,5,a\n",
            "tokens.csv": "symbol,tags\nsol,l1 fast\n",
            "quotes.csv": "date,symbol,price,market_cap\n2024-01-01 11:00,SOL,1,2\n",
        }
    )
    frames = {name: bench.frame(source, name) for name in source.tables}
    frames |= {"printings": source.printings, "tokens": source.tokens}
    again = clean_frames(frames)
    assert {name: f.rows() for name, f in again.items()} == {n: f.rows() for n, f in frames.items()}


def test_fingerprint_follows_tables_and_not_litter(bench):
    folder = bench.write({"sales/a.csv": SALES})

    def look():
        return hash_source(str(folder), SourceOptions())

    before = look()
    for name in ("~$sales.xlsx", "b.csv.part", ".c.csv", "d.tmp"):
        (folder / name).write_text("x")
    assert look() == before
    (folder / "home").mkdir()
    (folder / "home/stored.parquet").write_text("x")
    assert look() == before
    os.utime(folder / "sales/a.csv", (2e9, 2e9))
    assert look() != before


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        ("postgresql://me:secret@db:5432/x", "postgresql://me@db:5432/x"),
        ("postgres://me:s@e/c?ret@db/x", "postgres://me@db/x"),
        ("postgres://db/x?password=secret&sslmode=require", "postgres://db/x?sslmode=require"),
        ("postgres://db:5432/x?user=me@corp&password=a@b", "postgres://db:5432/x?user=me@corp"),
        ("postgresql://me:@/x?host=/tmp/pg", "postgresql://me@/x?host=/tmp/pg"),
        ("sqlite:///up.db", "sqlite:///{here}/up.db"),
        ("data/../in", "{here}/in"),
    ],
)
def test_remembered(given, kept, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert clean_location(given) == kept.format(here=tmp_path)


def test_check_says_what_it_found(bench, capsys, tmp_path):
    rows = "2024-01-01,1,PSA,9,5,\n2024-02-01,3,PSA,9,6,\n2024-02-01,3,PSA,AUTH,6,\n"
    check(Home.at(tmp_path / "home"), str(bench.write({"sales.csv": SALES + rows})), None)
    printed = capsys.readouterr().out
    assert "2 rows, 2 atoms, 2024-01-01 to 2024-02-01" in printed
    assert all(p in printed for p in ("from sales.csv", "Frost: 1 printing\n", "AUTHENTIC: 1"))
    assert "frost-psa-10" in printed
    assert not (tmp_path / "home").exists()


def test_real_base_set(bench, shared):
    assert bench.read(shared / "data/base-set").tables["fair_value"].rows == 2_537_493
    source = bench.read(shared / "data/base-set-sales")
    left_out = sum(int(note.split()[-1]) for note in source.notes)
    assert source.tables["sales"].rows + left_out == 129_878
