"""Homes in which a release merged cards, read again."""

import os
import subprocess
import sys
from datetime import date, timedelta

import polars as pl
import pytest

from tcg_indices.steps.upgrade import upgrade_home
from tcg_indices.storage.home import Home
from tcg_indices_tests.homes import CASES, deliver, sales_in, table, update, write_source

#: Set, number, name, finish, grade and price. The first release read only Fossil rightly.
CARDS = [
    ("Legendary", "3", "Charizard", "", "PSA 9", 100),
    ("Legendary", "3", "Charizard-Holo", "", "PSA 9", 400),
    ("Legendary", "3", "Charizard-Reverse Foil", "", "PSA 9", 900),
    ("Legendary", "", "Nidoran♀", "", "PSA 9", 10),
    ("Legendary", "", "Nidoran♂", "", "PSA 9", 40),
    ("Legendary", "33", "Magikarp", "Normal", "PSA 9", 20),
    ("Legendary", "33", "Magikarp", "Reverse Holofoil", "PSA 9", 80),
    ("Legendary", "33", "Magikarp", "Normal", "CGC 10 Pristine", 300),
    ("Fossil", "1", "Aerodactyl-Holo", "", "PSA 9", 50),
    ("Fossil", "2", "Articuno", "Holo", "PSA 9", 70),
]
SCRIPT = """
import sys
from pathlib import Path
import tcg_indices
from tcg_indices.cli.run import run
from tcg_indices.delivery.deliver import Request
from tcg_indices.store.home import Home

folder = Path(sys.argv[1])
run(Home.at(folder / "home"), Request(str(folder / "source"), folder / "settings.toml"))
for name in ("printings", "values"):
    tcg_indices.open_home(folder / "home").table(name).write_parquet(folder / f"{name}.parquet")
"""


@pytest.fixture(scope="module")
def folder(release, tmp_path_factory):
    folder = tmp_path_factory.mktemp("merged")
    cards = pl.DataFrame(CARDS, ["Set", "No", "Card", "Variance", "Grade", "Price"], orient="row")
    days = pl.DataFrame({"Date": [date(2025, 3, 1) + timedelta(day) for day in range(8)]})
    # The cards take turns, so that a merged printing's value swings.
    sales = cards.with_row_index().join(days, how="cross")
    sales = sales.filter((pl.col("Date").dt.day() + pl.col("index")) % 3 > 0).drop("index")
    population = cards.filter(Grade="PSA 9").drop("Variance", "Price").unique(maintain_order=True)
    population = population.with_columns(Date=date(2025, 3, 1), Pop=100)
    write_source(folder / "source", sales=sales, population=population)
    (folder / "settings.toml").write_text("[[cards]]\nmin_constituents = 2\ngrades = [9]\n")
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, folder],
        cwd=release,
        env={**os.environ, "PYTHONPATH": str(release)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    upgrade_home(Home.at(folder / "home"))
    return folder


@pytest.mark.parametrize(
    ("case", "columns", "prices"),
    [
        ("qualifier-column-ignored", ["Qualifier"], [400] * 3),
        ("quantity-column-ignored", ["Quantity"], [100] * 3),
        ("relisted-item-outvotes", ["Cert Number", "URL"], [1200] * 5 + [15]),
    ],
)
def test_a_stored_row_that_was_no_single_sale_is_withdrawn(tmp_path, case, columns, prices):
    source, home = CASES / "card-faults" / case, tmp_path / "home"
    sales = pl.read_csv(source / "sales.csv")
    deliver(home, write_source(tmp_path / "unread", sales=sales.drop(columns)))
    assert sales_in(home).height == sales.height
    assert f"{sales.height - len(prices)} stored ones withdrawn" in "".join(
        deliver(home, source).notes
    )
    assert sales_in(home)["price"].to_list() == prices
    assert "withdrawn" not in "".join(deliver(home, source).notes)


def test_a_refund_withdraws_its_own_sale_only(tmp_path):
    def delivered(*rows):
        sales = pl.DataFrame(rows, ["Card", "Grade", "Status"], orient="row")
        sales = sales.with_columns(Date=date(2025, 3, 1), Set=pl.lit("J"), Price=5)
        draft = deliver(tmp_path / "home", write_source(tmp_path / "source", sales=sales))
        assert draft.printings.height == 1
        return sales_in(tmp_path / "home")["grade"].to_list()

    first = [("A", "PSA 8", "paid"), ("A", "PSA 9", "paid"), ("B", "PSA 9", "unpaid")]
    assert delivered(*first, ("A", "PSA 9", "unpaid")) == [8, 9]
    assert delivered(("A", "PSA 9", "refunded")) == [8]


#: Under headings that the second release ignored. Each month is a file, and one sale a day.
UNREAD = """Date,Set,No,Card,Price,Card variant,Wear,is_sold
2025-MM-01,Vale,1,Drake,100,Normal,NM,1
2025-MM-02,Vale,1,Drake,300,Reverse Holo,NM,1
2025-MM-03,Vale,1,Drake,60,Normal,HP,1
2025-MM-04,Vale,1,Drake,900,Reverse Holo,NM,0
2025-MM-05,Vale,2,Golem,5,,NM,1
2025-MM-05,Vale,2,Golem,5,Reverse Holo,NM,1
2025-MM-06,Vale,2,Golem,5,Reverse Holo,LP,1
2025-MM-07,Vale,3,Owl,40,Reverse Holo,NM,1
"""
SECOND_SCRIPT = """
import sys
from pathlib import Path
from tcg_indices.ingest.deliveries.deliver import Request, delivered
from tcg_indices.storage.home import Home

for source in sys.argv[2:]:
    with delivered(Home.at(Path(sys.argv[1])), Request(source), "a test", print):
        pass
"""


def write_sales(folder, text):
    folder.mkdir()
    (folder / "sales.csv").write_text(text)
    return folder


def test_sales_that_the_second_release_read_without_a_column_move(releases, tmp_path):
    months = [write_sales(tmp_path / mm, UNREAD.replace("MM", mm)) for mm in ("01", "02")]
    home, fresh = tmp_path / "home", tmp_path / "fresh"
    subprocess.run(
        [sys.executable, "-c", SECOND_SCRIPT, home, *months],
        cwd=releases[2],
        env={**os.environ, "PYTHONPATH": str(releases[2])},
        check=True,
    )
    upgrade_home(Home.at(home))
    assert (sales_in(home).height, sales_in(home)["printing_id"].n_unique()) == (16, 3)
    for month in months:
        printings = [deliver(each, month).printings for each in (home, fresh)]
    assert sales_in(home).equals(sales_in(fresh)) and sales_in(home).height == 14
    assert printings[0].equals(printings[1])
    assert "moved" not in "".join(deliver(home, months[0]).notes)
    assert sales_in(home).equals(sales_in(fresh))


def test_sales_move_when_the_settings_name_a_column_and_not_otherwise(tmp_path):
    home, header = tmp_path / "home", "Date,Set,Card,Price,Kind\n"
    rows = "2025-03-01,J,A,5,\n2025-03-02,J,A,9,glossy\n"
    deliver(home, source := write_sales(tmp_path / "first", header + rows))
    (config := tmp_path / "settings.toml").write_text('[source.columns.sales]\nvariant = "Kind"')
    deliver(home, source, config=config)
    assert sales_in(home)["printing_id"].n_unique() == sales_in(home).height == 2
    deliver(home, write_sales(tmp_path / "second", header + "2025-03-01,J,A,5,glossy\n"))
    assert sales_in(home).height == 3


def test_sales_move_count_once_and_restate(folder):
    home = folder / "home"
    old_printings, old_values = (
        pl.read_parquet(folder / f"{n}.parquet") for n in ("printings", "values")
    )
    update(home)
    printings = table(home, "printings")
    assert set(old_printings["printing_id"]) <= set(printings["printing_id"])
    assert (old_printings.height, printings.height) == (6, 9)

    update(folder / "fresh", folder / "source", config=folder / "settings.toml")
    assert printings.equals(table(folder / "fresh", "printings"))
    assert sales_in(home).equals(sales_in(folder / "fresh"))
    assert sales_in(home).height == pl.read_csv(folder / "source/sales.csv").height

    values, restated = table(home, "values"), set(table(home, "restatements")["slug"])
    assert set(old_values["slug"]) <= set(values["slug"])
    assert "legendary-psa-9" in restated and "fossil-psa-9" not in restated

    count = table(home, "restatements").height
    update(home)
    assert sales_in(home).equals(sales_in(folder / "fresh"))
    assert table(home, "restatements").height == count
