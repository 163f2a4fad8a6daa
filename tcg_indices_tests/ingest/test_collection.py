"""A collection's rows are all kept, each with its printing or the reason why it has none."""

from datetime import date

import pytest

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.collection import read_collection
from tcg_indices_tests.homes import CASES

SAVED = CASES / "as-saved"


@pytest.fixture
def read(bench):
    printings = bench.read(SAVED / "pricecharting-price-guide").printings
    return lambda path: read_collection(path, printings, SourceOptions()).rows


@pytest.mark.parametrize(
    ("case", "rows", "matched", "copies", "first_edition"),
    [
        ("collectr-export", 12, 9, 15, ("PSA", 10, 55, date(2025, 1, 11))),
        ("psa-collection", 10, 7, 10, ("PSA", 9, 700, date(2025, 2, 3))),
        ("pricecharting-collection", 11, 9, 12, ("PSA", 10, 1800.25, date(2024, 11, 5))),
        ("tcgplayer-app-collection", 10, 5, 16, ("RAW", 5, None, None)),
    ],
)
def test_each_programs_export_finds_its_cards(read, case, rows, matched, copies, first_edition):
    found = read(next((SAVED / case).iterdir()))
    assert (found.height, found["printing_id"].count()) == (rows, matched)
    assert found["quantity"].sum() == copies
    snorlax = found.filter(card_name="Snorlax", variant="1st Edition")
    assert snorlax["grader", "grade", "cost", "acquired_on"].rows() == [first_edition]


def test_a_row_with_no_atom_says_why(read, tmp_path):
    (path := tmp_path / "mine.csv").write_text(
        "Set,Card #,Card,Grader,Grade,Qty\n"
        "Jungle,11,Snorlax,PSA,9 (OC),1\n"
        "Jungle,11,Snorlax,Arena Club,9,1\n"
        "Jungle,11,Snorlux,PSA,9,1\n"
        "Jungle,,Booster Box,,,1\n"
        "Jungle,11,Snorlax,,,2\n"
    )
    found = read(path)
    assert found["problem"].to_list() == [
        "a qualified grade such as 9 (OC)",
        "a grader that is not indexed",
        "matches no card",
        "sealed product",
        None,
    ]
    assert found["likely"][2][0] == found["printing_id"][4]


def test_a_homes_aliases_count_for_a_collection(bench, tmp_path):
    aliases = "set_name,card_number,card_name,variant,printing_id\nEmber,4,Cinder,Yellow,1\n"
    source = bench.read({"aliases.csv": aliases})
    (path := tmp_path / "mine.csv").write_text("Set,Number,Card,Variant\nEmber,4,Cinder,Yellow\n")
    found = read_collection(path, source.printings, SourceOptions(), known_names=source.names)
    assert found.rows["printing_id"].to_list() == [1]


def test_a_collection_whose_rows_are_all_left_out_is_refused(read, tmp_path):
    (path := tmp_path / "mine.csv").write_text("Set,Card,Condition,Quantity\nJungle,Snorlax,NM,0\n")
    with pytest.raises(InputError, match="has no cards that are owned"):
        read(path)
