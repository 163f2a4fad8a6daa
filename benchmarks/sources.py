"""The benchmarks' inputs: the real Base Set where it is at hand, and seeded simulated sets."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl

SHARED = Path(__file__).resolve().parents[2] / "shared/data"
REAL = SHARED / "base-set"
RUNS = {
    "Unlimited": (False, False, True),
    "Second Print": (False, False, True),
    "Shadowless": (False, True, False),
    "1st Edition": (True, True, False),
}
Tables = dict[str, pl.DataFrame]


def base_set() -> tuple[str, Tables]:
    if not REAL.exists():
        return "a simulated set", simulated_set(cards=53, days=2918, last=date(2024, 9, 10))
    tables = {"fair_value": pl.read_parquet(REAL / "fair_value.parquet")}
    for name in ("printings", "population"):
        tables[name] = pl.read_csv(
            REAL / f"{name}.csv", try_parse_dates=True, infer_schema_length=None
        )
    return "the real Base Set", tables


def simulated_set(cards: int, days: int, last: date) -> Tables:
    """Four print runs in four grades: 25 indices."""
    chance = np.random.default_rng(7)
    rows = [
        (str(card), f"Card {card}", run, *flags)
        for card in range(cards)
        for run, flags in RUNS.items()
    ]
    names = [
        "card_number",
        "card_name",
        "variant",
        "is_first_edition",
        "is_shadowless",
        "is_unlimited",
    ]
    printings = pl.DataFrame(rows, names, orient="row").with_columns(
        printing_id=pl.int_range(1, pl.len() + 1), set_id=1, set_name=pl.lit("Simulated")
    )
    grades = pl.DataFrame({"grader": "PSA", "grade": [7, 8, 9, 10]})
    atoms = printings.select("printing_id").join(grades, how="cross")
    dates = pl.select(as_of_date=pl.date_range(last - timedelta(days - 1), last))
    walk = chance.normal(0, 0.01, (days, atoms.height)).cumsum(axis=0) + chance.normal(
        4, 1, atoms.height
    )
    values = dates.join(atoms, how="cross", maintain_order="left_right").with_columns(
        fair_value=np.exp(walk).round(2).ravel(),
        confidence_score=chance.integers(20, 100, walk.size),
    )
    population = atoms.with_columns(
        as_of_date=last, population=chance.integers(1, 2000, atoms.height)
    )
    return {"printings": printings, "fair_value": values, "population": population}


def simulated_market(printings: int, sets: int, days: int) -> Tables:
    """Return daily prices of ungraded cards that each have two finishes, in sets of one size."""
    chance, number, last = np.random.default_rng(7), pl.int_range(printings), date(2025, 10, 26)
    card, set_id = number // 2, number * sets // printings + 1
    listed = pl.select(
        printing_id=number + 1,
        set_id=set_id,
        set_name=pl.format("Simulated {}", set_id),
        card_number=card.cast(pl.String),
        card_name=pl.format("Card {}", card),
        variant=pl.when(number % 2 == 0).then(pl.lit("Normal")).otherwise(pl.lit("Foil")),
    )
    dates = pl.select(as_of_date=pl.date_range(last - timedelta(days - 1), last))
    walk = chance.normal(0, 0.02, (days, printings)).cumsum(axis=0) + chance.normal(0, 2, printings)
    values = dates.join(listed.select("printing_id"), how="cross", maintain_order="left_right")
    prices = np.exp(walk).round(2).clip(0.01).ravel()
    return {
        "printings": listed,
        "fair_value": values.with_columns(condition=pl.lit("NM"), fair_value=prices),
    }


def write(folder: Path, tables: Tables) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        rows.write_parquet(folder / f"{name}.parquet")
    return folder
