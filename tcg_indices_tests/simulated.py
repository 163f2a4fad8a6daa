"""Small, rough, simulated markets from a seed."""

import random
from datetime import date, timedelta

import polars as pl

FIRST = date(2024, 2, 20)
FAMILIES = """
[[cards]]
min_constituents = 2
grades = [9, 10]

[[cards]]
suffix = "W"
cadence = "weekly"
carry_days = 2
cap = 0.3
min_constituents = 3
grades = [9, 10]

[[cards]]
suffix = "Q"
cadence = "quarterly"
min_constituents = 2
graders = ["PSA", "BGS"]
grades = [9]
"""
BASKETS = """
[[cards]]
min_constituents = 2
grades = [9]
weighting = "traded"

[[baskets]]
slug = "all"
min_constituents = 2
grades = [9, 10]
carry_days = 3
weighting = "traded"

[[baskets]]
slug = "top"
top = 5
buffer = 2
cap = 0.3
cadence = "weekly"
min_constituents = 3
carry_days = 0

[[baskets]]
slug = "set-2-cards"
sets = ["*2"]
cards = ["card 0", "card 1"]
weighting = "price"
min_constituents = 2
start = 2024-02-25
"""


def days(count, first=FIRST):
    return [first + timedelta(days=n) for n in range(count)]


def printings(sets=1, cards=3):
    rows = [
        (set_id * 100 + 2 * card + first, set_id, f"Set {set_id}", str(card), f"Card {card}", first)
        for set_id in range(1, sets + 1)
        for card in range(cards)
        for first in (False, True)
    ]
    names = ["printing_id", "set_id", "set_name", "card_number", "card_name", "is_first_edition"]
    return pl.DataFrame(rows, names, orient="row")


def card_market(seed, *, sets=1, length=80, constant_prices=False):
    """Gaps short and long, silent days, late starters, zero confidence, vanishing populations."""
    chance = random.Random(seed)
    catalogue = printings(sets)
    silent = {day for day in days(length) if chance.random() < 0.15}
    start = chance.randrange(length)
    silent |= set(days(length)[start : start + chance.choice([0, 9, 35])])
    silent -= {FIRST, days(length)[-1]}
    values, snapshots = [], []
    for printing in catalogue["printing_id"]:
        for atom in [(printing, "PSA", 9.0), (printing, "PSA", 10.0), (printing, "BGS", 9.0)]:
            price, confidence = round(chance.lognormvariate(4, 1.5), 2) + 1, 80
            priced, flips = chance.random() < 0.7, chance.choice([0.01, 0.04, 0.3])
            for day in days(length):
                priced ^= chance.random() < flips
                if not constant_prices:
                    price = round(price * chance.uniform(0.9, 1.11), 2)
                if chance.random() < 0.1:
                    confidence = chance.choice([0, 10, 55, 100])
                if priced and day not in silent:
                    values.append((day, *atom, price, confidence))
            for day in chance.sample(days(length + 20), chance.choice([0, 1, 2, 3, 4, 4])):
                snapshots.append((day, *atom, chance.choice([0, 1, 7, 40, 90, 500])))
    key = ["as_of_date", "printing_id", "grader", "grade"]
    return {
        "printings": catalogue,
        "fair_value": pl.DataFrame(values, [*key, "fair_value", "confidence_score"], orient="row"),
        "population": pl.DataFrame(snapshots, [*key, "population"], orient="row"),
    }


def with_sales(tables, seed):
    """The market with sales, which only give `traded` its copies."""
    sold = tables["fair_value"].sample(fraction=0.1, with_replacement=True, seed=seed)
    sales = sold.drop("confidence_score").rename({"as_of_date": "sold_on", "fair_value": "price"})
    return {**tables, "sales": sales}


def flat_cards(prices_by_day, population=100):
    """One set in PSA 9: a list of prices for each day, with None where an atom has none."""
    rows = [
        (day, n + 1, "PSA", 9, float(price))
        for day, prices in prices_by_day.items()
        for n, price in enumerate(prices)
        if price is not None
    ]
    key = ["as_of_date", "printing_id", "grader", "grade"]
    values = pl.DataFrame(rows, [*key, "fair_value"], orient="row")
    atoms = values.select(key[1:]).unique().sort("printing_id")
    return {
        "printings": atoms.select(
            "printing_id",
            set_id=1,
            set_name=pl.lit("Plain"),
            card_number="printing_id",
            card_name=pl.format("Card {}", "printing_id"),
        ),
        "fair_value": values,
        "population": atoms.with_columns(as_of_date=min(prices_by_day), population=population),
    }
