"""Grades and conditions, however they are spelled."""

import pytest

from tcg_indices.ingest.notation.grade_words import read_grade


@pytest.mark.parametrize(
    ("cells", "atom"),
    [
        ({"grade": "PSA 10.0 GEM - MT"}, ("PSA", 10)),
        ({"grade": "CGC 9.5 Mint+"}, ("CGC", 9.5)),
        ({"grade": "psa_9"}, ("PSA", 9)),
        ({"grade": "Graded 8", "grader": "Beckett"}, ("BGS", 8)),
        ({"grade": "BGS 10 Pristine"}, ("BGS", 10)),
        ({"grade": "BGS 10 Black Label"}, ("BGS-BLACK", 10)),
        ({"grade": "BGS 10 Pristine Black Label"}, ("BGS-BLACK", 10)),
        ({"grade": "BGS Black Label 10"}, ("BGS-BLACK", 10)),
        ({"grade": "10", "grader": "BGS", "qualifier": "Black Label"}, ("BGS-BLACK", 10)),
        ({"grade": "10", "grader": "BGS-BLACK"}, ("BGS-BLACK", 10)),
        ({"grade": "CGC Pristine 10"}, ("CGC-PRISTINE", 10)),
        ({"grade": "10 (Perfect)", "grader": "CGC"}, ("CGC-PERFECT", 10)),
        ({"grade": "PSA 9", "condition": "Near Mint", "qualifier": "-"}, ("PSA", 9)),
        ({"condition": "PSA 9"}, ("PSA", 9)),
        ({"grade": "9", "usual_grader": "psa"}, ("PSA", 9)),
        ({"grade": "Near Mint", "usual_grader": "PSA"}, ("RAW", 5)),
        ({"grade": "Ungraded", "condition": "Lightly Played"}, ("RAW", 4)),
        ({"grade": "Raw (MP)"}, ("RAW", 3)),
        ({"grade": "Ungraded"}, ("RAW", 5)),
        ({"grader": "RAW", "grade": "hp"}, ("RAW", 2)),
        ({"grader": "raw", "grade": "4.0"}, ("RAW", 4)),
        ({"grader": "Ungraded"}, ("RAW", 5)),
        ({"condition": "Damaged"}, ("RAW", 1)),
        ({"condition": "Near Mint Reverse Holofoil"}, ("RAW", 5)),
    ],
)
def test_atoms(cells, atom):
    assert read_grade(**cells)[:2] == atom


@pytest.mark.parametrize(
    "cells",
    [
        {"grade": "PSA 9", "qualifier": "OC"},
        {"grade": "PSA 9(MC)"},
        {"grade": "SGC 96"},
        {"grade": "PSA 10 Auto 9"},
        {"grade": "Mint", "grader": "PSA"},
        {"grade": "Graded 8"},
        {"grade": "Sealed"},
        {"grader": "PSA", "condition": "Near Mint"},
    ],
)
def test_grades_that_are_not_indexed_are_left_out(cells):
    found = read_grade(**cells)
    assert found.left_out and not found.wrong and found.grade is None


def test_a_table_with_no_grade_is_raw_and_says_so(bench):
    source = bench.read({"fair_value.csv": "date,printing_id,value\n2024-01-01,1,5\n"})
    assert bench.frame(source, "fair_value")["grader", "grade"].rows() == [("RAW", 5)]
    assert "has no grader, grade or condition" in source.notes[0]
    graded = "date,printing_id,grader,value\n2024-01-01,1,PSA,5\n"
    assert "no column grade" in bench.error({"fair_value.csv": graded})


def test_defaults_fill_only_what_a_table_lacks(bench):
    sales = "date,number,variant,grade,price\n2024-01-01,4,,9,5\n2024-01-01,4,,LP,1\n"
    assert '[source.defaults]\n    grader = "PSA"' in bench.error({"sales.csv": sales})
    defaults = {"grader": "BGS", "set_name": "Ember", "grade": 7, "venue": "A fair"}
    found = bench.table({"sales.csv": sales}, "sales", defaults=defaults)
    assert found["printing_id", "grader", "grade", "venue"].rows() == [
        (1, "BGS", 9, "A fair"),
        (1, "RAW", 4, "A fair"),
    ]
    assert "Use 'grader'?" in bench.error({"sales.csv": sales}, defaults={"gradr": "PSA"})
