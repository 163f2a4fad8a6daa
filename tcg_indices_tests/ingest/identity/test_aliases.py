"""One card is not two."""

import polars as pl
import pytest

from tcg_indices.cli.commands.check import check
from tcg_indices.cli.commands.pricing_sales import write_fair_values
from tcg_indices.domain.settings import Settings
from tcg_indices.storage.home import Home
from tcg_indices_tests.homes import deliver, sales_in

REPORT = """\
Set,Number,Card,Variety,PSA 9,PSA 10
1999 Pokemon Game,58,Pikachu,Yellow Cheeks,100,10
1999 Pokemon Game,58,Pikachu,Red Cheeks-Shadowless,50,5
1999 Pokemon Game,4,Charizard-Holo,,30,3
1999 Pokemon Game,2,Blastoise-Holo,,20,2
"""
SALES = """\
Date,Set,Number,Card,Grade,Price
2025-03-01,Base Set,58/102,Pikachu,PSA 9,50
2025-03-01,Base Set,4/102,Charizard,PSA 9,500
2025-03-01,Base Set,2/102,Blastiose,PSA 9,200
"""
FILES = {"printings.csv": None, "population.csv": REPORT, "sales.csv": SALES}
ALIAS = "set_name,card_number,card_name,variant,same_as_variant\n"
YELLOW_CHEEKS = ALIAS + "1999 Pokemon Game,58,Pikachu,Yellow Cheeks,-\n"


def counted_sales(bench, source):
    both = bench.frame(source, "sales").join(
        bench.frame(source, "population"), ["printing_id", "grade"]
    )
    return dict(both["price", "population"].rows())


def test_near_names_are_listed_and_the_drafted_aliases_join_them(bench, tmp_path, capsys):
    folder = bench.write(FILES)
    assert counted_sales(bench, bench.read(folder)) == {500: 30}
    check(Home.at(tmp_path / "home"), str(folder), None, folder / "aliases.csv")
    said = capsys.readouterr().out
    assert "#58/102 Pikachu may be 1999 Pokemon Game #58 Pikachu (Yellow Cheeks)" in said
    assert "#2/102 Blastiose may be 1999 Pokemon Game #2 Blastoise-Holo" in said
    source = bench.read(folder)
    assert counted_sales(bench, source) == {500: 30, 200: 20, 50: 100}
    assert source.printings.height == 4


def test_an_alias_leads_a_name_to_a_listed_printing_and_copies_add_up(bench):
    report = (
        "Set,Number,Card,Variety,PSA 9,PSA 10\nEmber,4,Cinder,Yellow,7,1\nEmber,4,Cinder,,2,0\n"
    )
    aliases = "set_name,card_number,card_name,variant,printing_id\nEmber,4,Cinder,Yellow,1\n"
    found = bench.table({"population.csv": report, "aliases.csv": aliases}, "population")
    assert found["printing_id", "grade", "population"].rows() == [(1, 9, 9), (1, 10, 1)]


def test_an_alias_that_fits_nothing_is_warned_of(bench):
    source = bench.read(FILES | {"aliases.csv": YELLOW_CHEEKS.replace("Yellow", "Blue")})
    assert "aliases that fit no card's name: 1999 Pokemon Game #58" in "".join(source.notes)


def test_a_source_may_have_no_name_that_counts(bench):
    assert bench.read({"printings.csv": None, "aliases.csv": YELLOW_CHEEKS}).names.height == 1
    unpaid = "Date,Set,Card,Grade,Price,Status\n2025-03-01,J,A,PSA 9,5,unpaid\n"
    files = {"printings.csv": None, "sales.csv": unpaid}
    assert bench.error(files).startswith("No row is left to read.")


def test_a_later_alias_moves_stored_rows_and_can_be_withdrawn(bench, tmp_path):
    def printing_of_pikachu():
        return sales_in(home).filter(price=50)["printing_id"].item()

    def delivered(aliases):
        return deliver(home, bench.write({"printings.csv": None, "aliases.csv": aliases}))

    home = tmp_path / "home"
    draft = deliver(home, bench.write(FILES))
    yellow = draft.printings.filter(variant="Yellow Cheeks")["printing_id"].item()
    own = printing_of_pikachu()
    alias = ALIAS + "Base Set,58,Pikachu,,Yellow Cheeks\n"
    delivered(alias)
    assert printing_of_pikachu() == yellow != own
    delivered(alias.replace("Yellow Cheeks", ""))
    assert printing_of_pikachu() == own


def test_finishes_join_across_tables_one_to_one(bench):
    report = "Set,Number,Card,PSA 9,PSA 10\n"
    report += "L,3,Zard-Holo,100,0\nL,3,Zard-Reverse Foil,10,0\nL,3,Zard,1,0\n"
    sales = "Date,Set,Number,Card,Finish,Grade,Price\n" + "".join(
        f"2025-03-01,L,3,Zard,{finish},PSA 9,{price}\n"
        for finish, price in {"Holo": 500, "Reverse Holo": 900, "Normal": 100}.items()
    )
    source = bench.read({"printings.csv": None, "population.csv": report, "sales.csv": sales})
    assert counted_sales(bench, source) == {500: 100, 900: 10, 100: 1}
    assert sorted(source.printings["variant"]) == ["", "", "Reverse Foil"]


@pytest.mark.parametrize("name", ["fair_value.csv", "out.parquet"])
def test_estimates_are_not_read_back_as_values(bench, tmp_path, name):
    sales = "Date,Set,Number,Card,Grade,Price\n" + "".join(
        f"2025-03-0{day},J,{card},C{card},PSA {grade},{card * grade**2}\n"
        for day in range(1, 6)
        for card in range(1, 9)
        for grade in (9, 10)[: 1 + (card > 1)]
    )
    folder = bench.write({"printings.csv": None, "sales.csv": sales})
    write_fair_values(str(folder), path := tmp_path / name, Settings(), estimates=True)
    written = pl.read_csv(path) if path.suffix == ".csv" else pl.read_parquet(path)
    assert set(written["basis"]) == {"sales", "estimate"}
    source = bench.read(path)
    from_sales = written.filter(basis="sales").sort("printing_id", "grade")
    found = bench.frame(source, "fair_value").sort("printing_id", "grade", "as_of_date")
    columns = ["printing_id", "grade", "fair_value"]
    assert found[columns].rows() == from_sales[columns].rows()
    assert source.printings.equals(bench.read(folder).printings)


@pytest.mark.parametrize("typo", ["Neo Genisis", "Neo Genasis"])
@pytest.mark.parametrize("comes_later", [False, True])
def test_a_mistyped_set_is_drafted_as_the_usual_one(tmp_path, typo, comes_later):
    header, home = "Date,Set,Number,Card,Grade,Price\n", tmp_path / "home"
    usual = "".join(f"2025-03-01,Neo Genesis,{n},Card {n},PSA 9,50\n" for n in (1, 2))
    file = tmp_path / "sales.csv"
    if comes_later:
        file.write_text(header + usual)
        deliver(home, file)
    file.write_text(header + usual * (not comes_later) + f"2025-03-02,{typo},1,Card 1,PSA 9,50\n")
    check(Home.at(home), str(file), None, tmp_path / "aliases.csv")
    drafted = pl.read_csv(tmp_path / "aliases.csv")
    assert drafted["set_name", "same_as_set_name"].rows() == [(typo, "Neo Genesis")]


def test_a_name_passes_over_the_printing_of_a_card_that_its_table_keeps_apart(bench):
    report = "Set,Number,Card,Variety,PSA 9,PSA 10\nL,3,Zard-Holo,,100,0\nL,3,Zard,Non-Holo,1,0\n"
    sales = "Date,Set,Number,Card,Grade,Price\n"
    sales += "2025-03-01,L,3,Zard-Holo,PSA 9,500\n2025-03-01,L,3,Zard,PSA 9,20\n"
    source = bench.read({"printings.csv": None, "population.csv": report, "sales.csv": sales})
    assert counted_sales(bench, source) == {500: 100, 20: 1}
