"""Simulated sources in which everything that can trouble an audit happens."""

import random
from contextlib import contextmanager

import polars as pl

from tcg_indices.audit.explain import explain
from tcg_indices.audit.verify import verify
from tcg_indices.queries.exports import Export
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database
from tcg_indices_tests import homes
from tcg_indices_tests.simulated import FAMILIES, FIRST, card_market, days

TOKENS = """
[[tokens]]
slug = "listed"
members = ["A", "B", "C", "D", "LATE"]
changes = [{ on = 2024-03-06, add = ["E"], remove = ["D"] }, { on = 2024-03-22, add = ["D"] }]
min_constituents = 3
cap = 0.4
carry_days = 1

[[tokens]]
slug = "top"
top = 4
exclude = ["BTC"]
cadence = "weekly"
min_constituents = 4
cap = 0.4
carry_days = 0

[[redenominations]]
symbol = "B"
on = 2024-03-10
ratio = 24_000

[[redenominations]]
symbol = "C"
on = 2024-03-11
ratio = 0.1
"""
SETTINGS = FAMILIES + TOKENS


def quotes(seed, length=80):
    """With gaps, a late listing, a silent week, and the redenominations of `TOKENS`."""
    chance, rows = random.Random(seed), []
    for symbol in ["A", "B", "C", "D", "E", "LATE", "BTC"]:
        price, supply = chance.uniform(1, 50), chance.uniform(1e6, 3e6)
        for nth, day in enumerate(days(length)):
            price *= chance.uniform(0.85, 1.18)
            split = {"B": 24_000 if nth >= 19 else 1, "C": 0.1 if nth >= 20 else 1}.get(symbol, 1)
            silent = 42 <= nth < 49 or (symbol == "LATE" and nth < 9)
            if not silent and (nth == 0 or chance.random() > 0.1):
                rows.append((day, symbol, price / split, price * supply))
    return pl.DataFrame(rows, ["as_of_date", "symbol", "price", "market_cap"], orient="row")


def rough(seed):
    """One print run, so that a set gives half as many indices."""
    market = card_market(seed)
    market["printings"] = market["printings"].with_columns(
        card_number="printing_id", is_first_edition=False
    )
    return market | {"quotes": quotes(seed)}


MARKET = """
[[cards]]
grades = [9, 10]
min_constituents = 2
weighting = "traded"

[[raw]]
min_constituents = 2
carry_days = 3

[[baskets]]
slug = "all"
graders = ["PSA", "BGS"]
grades = [9, 10]
cap = 0.1

[[baskets]]
slug = "largest"
top = 5
buffer = 2
min_constituents = 3
cap = 0.3
cadence = "weekly"
carry_days = 0

[[baskets]]
slug = "late"
weighting = "price"
start = 2024-03-05
carry_days = 2

[[baskets]]
slug = "ungraded"
conditions = ["NM"]
"""


def market(seed):
    """Three rough sets, of which one starts late, with sales and with ungraded prices."""
    tables = card_market(seed, sets=3)
    is_early = (pl.col("printing_id") > 299) & (pl.col("as_of_date") < days(45)[-1])
    graded = tables["fair_value"].filter(~is_early)
    raw = graded.filter(grader="BGS").with_columns(grader=pl.lit("RAW"), grade=5.0)
    sales = graded.gather_every(23).select(
        "printing_id", "grader", "grade", sold_on="as_of_date", price="fair_value"
    )
    printings = tables["printings"].with_columns(card_number="printing_id", is_first_edition=False)
    fair_value = pl.concat([graded, raw])
    return tables | {"printings": printings, "fair_value": fair_value, "sales": sales}


def steady(length=50):
    """Six cards and five tokens that are all priced every day, and a seventh card from day 6."""
    chance = random.Random(1)
    cards = pl.DataFrame({"printing_id": range(1, 8)}).with_columns(grader=pl.lit("PSA"), grade=9)
    values = cards.join(pl.DataFrame({"as_of_date": days(length)}), how="cross").filter(
        (pl.col("printing_id") < 7) | (pl.col("as_of_date") > days(5)[-1])
    )
    tokens = pl.DataFrame({"symbol": [*"ABCDE", "BTC"], "market_cap": [9, 5, 4, 3, 2, 99]})
    tokens = tokens.join(pl.DataFrame({"as_of_date": days(length)}), how="cross")

    def prices(rows):
        return pl.Series([round(chance.uniform(90, 110), 2) for _ in range(rows.height)])

    return {
        "printings": cards.select(
            "printing_id",
            set_id=1,
            set_name=pl.lit("Plain"),
            card_number="printing_id",
            card_name=pl.format("Card {}", "printing_id"),
        ),
        "fair_value": values.with_columns(fair_value=prices(values), confidence_score=81),
        "population": cards.with_columns(as_of_date=FIRST, population=pl.col("printing_id") ** 2),
        "quotes": tokens.with_columns(price=prices(tokens)),
    }


STEADY = """
[[cards]]
grades = [9]

[[cards]]
suffix = "D"
grades = [9]
cap = 0.25

[[tokens]]
slug = "five"
members = ["A", "B", "C", "D", "E"]
cadence = "monthly"
"""


def delivery(folder, tables, settings):
    """Arguments for `homes.update` or `homes.deliver`. The home is `folder / "home"`."""
    source = homes.write_source(folder / "source", **tables)
    (folder / "settings.toml").write_text(settings, encoding="utf-8")
    return {"folder": folder / "home", "source": source, "config": folder / "settings.toml"}


def filled(folder, tables, settings, **request):
    homes.update(**delivery(folder, tables, settings), **request)
    return folder / "home"


#: Edits that store the view's rows as an earlier release did, and as its retired indices keep them.
AS_ROWS = [
    "INSERT INTO tcg_kept_contributions SELECT * FROM index_constituent_contributions",
    "DELETE FROM tcg_spells",
    "DELETE FROM tcg_index_editions",
]


@contextmanager
def edited(folder, *statements):
    """The home and a connection that sees these edits, which are then undone."""
    home = Home.at(folder)
    with database.writing(home) as connection:
        for statement in statements:
            assert connection.exec_driver_sql(statement).rowcount, statement
        yield home, connection
        connection.rollback()


def verdicts(folder, slug=None):
    home = Home.at(folder)
    with database.reading(home) as connection:
        return list(verify(home, connection, slug))


def explained(folder, slug, first=None, last=None):
    home = Home.at(folder)
    with database.reading(home) as connection:
        return explain(home, connection, slug, first, last)


def indices(folder):
    with database.reading(Home.at(folder)) as connection:
        return Export(connection).indices
