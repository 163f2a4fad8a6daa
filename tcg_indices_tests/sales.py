"""Simulated sales, for the tests of pricing."""

from datetime import date, timedelta

import numpy as np
import polars as pl

from tcg_indices.domain import schemas

PRINTINGS = pl.DataFrame(
    [
        (n, 1, "Set", str(n // 2), "Card", "", n % 2 == 0, False, False, *[None] * 8)
        for n in range(40)
    ],
    schemas.PRINTINGS,
    orient="row",
)


def day(number):
    return date(2020, 1, 1) + timedelta(int(number))


def sold(prices, every=7, start=0, printing=1, grade=9.0, grader="PSA"):
    rows = [
        (day(start + n * every), printing, grader, grade, float(price), None, None, None)
        for n, price in enumerate(prices)
    ]
    return pl.DataFrame(rows, schemas.SALES, orient="row")


def rough(seed, days=60, grader="PSA"):
    """Crowded days, half grades, two graders, types of sale, equal prices and wild ones."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(1, 400))
    return pl.DataFrame(
        {
            "sold_on": [day(n) for n in rng.integers(0, days, size)],
            "printing_id": rng.integers(2, 5, size),
            "grader": rng.choice([grader, "BGS"], size, p=[0.8, 0.2]),
            "grade": rng.choice([9, 9.5, 10], size),
            "price": rng.lognormal(9, 0.3, size).round(-2)
            * rng.choice([1, 30], size, p=[0.9, 0.1]),
            "sale_type": rng.choice(["Auction", "Buy It Now", "Best Offer", ""], size),
        }
    )


def liquid(seed, days, step_on=None):
    """Ten sales a day of 80 atoms, each a quarter off its price, which may rise 30% on one day."""
    rng = np.random.default_rng(seed)
    when, atom = rng.integers(0, days, 10 * days), rng.integers(0, 80, 10 * days)
    price = rng.lognormal(4, 0.5, 40)[atom // 2] * (1 + 2 * (atom % 2))
    price *= rng.lognormal(0, 0.25, len(atom)) * np.where(when >= (step_on or days), 1.3, 1)
    return pl.DataFrame(
        {
            "sold_on": [day(n) for n in when],
            "printing_id": atom // 2,
            "grader": "PSA",
            "grade": 9.0 + atom % 2,
            "price": price.round(2),
        }
    )
