from datetime import date, timedelta
from shutil import copytree

import polars as pl
import pytest
from fastapi.testclient import TestClient

from tcg_indices.storage.home import Home
from tcg_indices.web.app import create_app
from tcg_indices_tests.homes import update, write_source

SETTINGS = """
benchmarks = ["BTC"]

[[cards]]
grades = [8, 9, 10]

[[tokens]]
slug = "wide"
name = "Wide <i>y</i>"
members = ["AA", "BB", "CC", "DD", "EE", "FF"]
changes = [{ on = 2024-02-10, add = ["GG"], remove = ["AA"] }]

[[tokens]]
slug = "a-part"
name = "A part"
parent = "wide"
members = ["BB", "CC", "DD", "EE", "FF"]
"""
DAYS = [date(2024, 1, 1) + timedelta(n) for n in range(100)]
CARDS = ["<b>x</b>", "Flabébé", "Cinder", "Dune", "Eddy", "Fern", "Leaver", "Latecomer"]


def is_priced(day, card):
    paused = date(2024, 3, 10) <= day <= date(2024, 3, 14)
    gone, to_come = card == 7 and day > date(2024, 1, 20), card == 8 and day < date(2024, 2, 15)
    return not (paused or gone or to_come)


@pytest.fixture(scope="session")
def source(tmp_path_factory):
    """Card n starts at 10n and gains 0.1 a day. No PSA 8 is priced, nor is 10 to 14 March."""
    atoms = [
        {"printing_id": card, "grader": "PSA", "grade": grade}
        for card in range(1, 9)
        for grade in (9, 10)
    ]
    printings = [
        {"printing_id": n, "set_id": 1, "set_name": 'Émber "<u>s</u>"', "set_slug": "ember"}
        | {"card_number": str(n), "card_name": name, "is_unlimited": True}
        for n, name in enumerate(CARDS, 1)
    ]
    prices = [
        {"as_of_date": day, **atom, "fair_value": atom["printing_id"] * 10 + n / 10}
        for n, day in enumerate(DAYS)
        for atom in atoms
        if is_priced(day, atom["printing_id"])
    ]
    quotes = [
        {"as_of_date": day, "symbol": symbol, "price": place * 50 + n, "market_cap": 1e6 * place}
        for n, day in enumerate(DAYS[20:])
        for place, symbol in enumerate(["AA", "BB", "CC", "DD", "EE", "FF", "GG", "BTC"], 1)
    ]
    folder = write_source(
        tmp_path_factory.mktemp("source"),
        printings=pl.DataFrame(printings),
        fair_value=pl.DataFrame(prices),
        population=pl.DataFrame([{"as_of_date": DAYS[0], **a, "population": 100} for a in atoms]),
        quotes=pl.DataFrame(quotes),
    )
    (folder / "settings.toml").write_text(SETTINGS)
    return folder


@pytest.fixture(scope="session")
def published(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("published") / "home"
    update(folder, source, config=source / "settings.toml")
    return folder


@pytest.fixture
def copy(published, tmp_path):
    return copytree(published, tmp_path / "home")


@pytest.fixture(scope="session")
def client_of():
    return lambda folder: TestClient(create_app(Home.at(folder)))


@pytest.fixture(scope="session")
def client(client_of, published):
    with client_of(published) as client:
        yield client


@pytest.fixture
def correct(tmp_path):
    """Doubles the first card's PSA 9 price on 5 January."""

    def correct(folder):
        row = {"as_of_date": DAYS[4], "printing_id": 1, "grader": "PSA", "grade": 9}
        rows = pl.DataFrame([row | {"fair_value": 20.8}])
        update(folder, write_source(tmp_path / "correction", fair_value=rows))

    return correct
