"""Cards named by set, number and variant, and PSA's report."""

import os
from datetime import date

import polars as pl
import pytest

from tcg_indices.domain import schemas

HEADER = "set_name,card_number,card_name,variant,auth,psa_8_5,psa_10,total\n"
REPORT = [
    'Ember,4,Cinder-Holo,,1,2,"1,300",1303\n',
    "Ember,4,Cinder-Holo,1st Edition,0,4,5,9\n",
    "Ember,4,Cinder-Holo,Ember 1999-2000,0,6,7,13\n",
]
SALES = "date,set,number,variant,grade,price\n"


@pytest.mark.parametrize("name", ["population.csv", "psa-population-report.csv", "ember.csv"])
def test_report_is_matched_and_the_rest_listed(bench, name):
    source = bench.read({name: HEADER + "".join(REPORT)}, population_date=date(2025, 1, 2))
    population = bench.frame(source, "population")
    assert population.schema == schemas.POPULATION
    assert population.drop("grader").rows() == [
        (date(2025, 1, 2), *row) for row in [(1, 8.5, 2), (1, 10, 1300), (2, 8.5, 4), (2, 10, 5)]
    ]
    assert f"{name}, row 4: Ember #4 Cinder-Holo (Ember 1999-2000) matches no" in source.notes[0]


def test_report_is_dated_by_its_name_else_by_when_it_was_saved(bench):
    text = HEADER + REPORT[0]
    folder = bench.write({"population/2024-05-06.csv": text, "population/latest.csv": text})
    os.utime(folder / "population/latest.csv", (1.75e9, 1.75e9))
    days = bench.table(folder, "population")["as_of_date"]
    assert set(days) == {date(2024, 5, 6), date(2025, 6, 15)}


def test_bad_count_in_a_report_names_its_column(bench):
    message = bench.error({"population.csv": HEADER + REPORT[1].replace(",5,", ",five,")})
    assert "row 2, column psa_10: 'five'" in message


def test_sales_by_name(bench):
    names = ["POKEMON ember,#004/102,", "Ember,4,First Edition", "Frost,h11,", "Ember,4,Shadowless"]
    rows = "".join(f"2024-01-01,{name},PSA 9,{n}\n" for n, name in enumerate(names, 1))
    source = bench.read({"sales.csv": SALES + rows})
    assert bench.frame(source, "sales")["printing_id", "price"].rows() == [(1, 1), (2, 2), (3, 3)]
    assert "row 5: Ember #4 (Shadowless) matches no printing" in source.notes[0]


def test_nothing_is_guessed(bench):
    printings = "printing_id,set_id,set_name,card_number,card_name\n1,1,E,4,A\n2,1,E,4,B\n"
    files = {"printings.csv": printings, "sales.csv": SALES + "2024-01-01,E,4,,PSA 9,1\n"}
    assert "row 2: E #4 matches printings 1 and 2" in bench.error(files)
    wrong_name = HEADER + REPORT[0].replace("Cinder", "Ash")
    assert "Ash-Holo matches no printing" in bench.error({"population.csv": wrong_name})


def test_of_two_names_of_one_printing_the_nearer_gives_the_days_figure(bench):
    exact = "Ember,4,Cinder,1st Edition-Shadowless,0,8,9,17\n"
    source = bench.read({"population.csv": HEADER + REPORT[1] + exact})
    assert bench.frame(source, "population")["population"].to_list() == [8, 9]
    assert "row 2: Ember #4 Cinder-Holo (1st Edition) is read as" in source.notes[-2]
    assert source.notes[-1].endswith("as another name fits that printing as well or better: 2")


def test_derived_printings_do_not_depend_on_order_or_deliveries(bench):
    def derived(rows, known=None):
        files = {"printings.csv": None, "population.csv": HEADER + "".join(rows)}
        return bench.read(files, known=known).printings

    printings = derived(REPORT)
    assert printings.schema == schemas.PRINTINGS
    assert printings["printing_id"].max() <= schemas.LARGEST_ID
    assert printings.sort("variant")["variant", "is_first_edition", "is_unlimited"].rows() == [
        ("", False, True),
        ("1999-2000", False, True),
        ("1st Edition", True, False),
    ]
    assert derived(REPORT[::-1]).equals(printings)
    assert derived(REPORT[1:], known=derived(REPORT[:1])).equals(printings)


def test_sales_share_the_printings_derived_from_a_report(bench):
    rows = "2024-01-01,Pokémon Ember,4,1st Ed. Shadowless,PSA 10,9\n"
    files = {"population.csv": HEADER + "".join(REPORT), "sales.csv": SALES + rows}
    source = bench.read({"printings.csv": None, **files})
    sold = bench.frame(source, "sales").join(source.printings, on="printing_id")
    assert (source.printings.height, sold["variant"].item()) == (3, "1st Edition")


def test_the_homes_own_catalogue_is_used_and_not_extended(bench):
    files = {"printings.csv": None, "population.csv": HEADER + "".join(REPORT)}
    source = bench.read(files, known=bench.read({}).printings)
    assert source.printings is None
    assert set(bench.frame(source, "population")["printing_id"]) == {1, 2}


def test_real_report(bench, shared):
    folder = shared / "data/base-set-sales"
    report = shared / "data/as-saved/psa-population-report.csv"
    files = {
        "printings.csv": (folder / "printings.csv").read_bytes(),
        report.name: report.read_bytes(),
    }
    found = bench.table(files, "population")
    both = found.join(bench.table(folder, "population"), on=schemas.ATOM)
    assert both["printing_id"].n_unique() == 439
    # PSA files the ordinary Pikachu under "Yellow Cheeks", and a few others under no variant.
    differing = both.filter(pl.col("population") != pl.col("population_right"))
    assert set(differing["printing_id"]) == {254}

    derived = bench.read(report).printings
    runs = derived.group_by("variant", "is_first_edition", "is_shadowless", "is_unlimited").len()
    assert runs.filter(pl.col("len") > 51).drop("len").sort("variant").rows() == [
        ("", False, False, True),
        ("1999-2000", False, False, True),
        ("1st Edition", True, False, False),
        ("Shadowless", False, True, False),
    ]
