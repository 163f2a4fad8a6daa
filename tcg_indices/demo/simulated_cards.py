"""Simulates the invented cards' sales, population reports and ungraded prices."""

from datetime import date

import numpy as np
import polars as pl

from tcg_indices.demo import invented_sets
from tcg_indices.demo.chance import Days, Floats, draw_walks, seed_generator
from tcg_indices.domain.atoms import CONDITIONS, RAW
from tcg_indices.domain.schemas import ATOM

_LATE_SHARE = 0.3
_CHASE_CARDS = 6
_GRADES = pl.DataFrame(
    {
        "grader": "PSA",
        "grade": [7.0, 8.0, 8.5, 9.0, 10.0],
        "grade_price": [0.4, 0.6, 0.72, 1.0, 4.5],
        "grade_supply": [0.6, 1.0, 0.05, 1.3, 0.5],
    }
)
_WILD_SHARE = 0.005


def list_printings() -> pl.DataFrame:
    """Return the demo's invented printings, with the columns of a printings table."""
    return invented_sets.invent_printings().select(
        *("printing_id", "set_id", "set_name", "card_number", "card_name", "variant"),
        pl.col("^is_.*$"),
        "release_date",
    )


def simulate_sales(days: Days) -> pl.DataFrame:
    """Return invented auction sales of the demo's released cards on the given days."""
    number = pl.int_range(1, pl.len() + 1).over("sold_on")
    return (
        pl.concat(_simulate_era_sales(atoms, days) for atoms in _list_atoms_by_era())
        .with_columns(sale_id=pl.format("{}-{}", pl.col("sold_on").dt.strftime("%Y%m%d"), number))
        .filter(_is_released(pl.col("sold_on"), days))
        .select("sold_on", *ATOM, "price", "sale_id")
        .with_columns(venue=pl.lit("Simulated auction"), currency=pl.lit("USD"))
    )


def _simulate_era_sales(atoms: pl.DataFrame, days: Days) -> pl.DataFrame:
    """Draw daily sales of one era's atoms, priced at random around their true values."""
    values = _simulate_true_values(atoms, days)
    rate = 0.055 * atoms["supply"].to_numpy() ** 0.7
    # One draw for each day, since a day's sales must not depend on how many days there are.
    draws = [_draw_sales(_name_seed("sales", atoms), day, rate) for day in days]
    day = np.repeat(np.arange(len(days)), [len(sold) for sold, _ in draws])
    sold, luck = (np.concatenate(parts) for parts in zip(*draws, strict=True))
    return atoms[sold].with_columns(sold_on=days[day], price=np.round(values[day, sold] * luck, 2))


def simulate_raw_prices(days: Days) -> pl.DataFrame:
    """Return ungraded Near Mint prices for each Sunday among the days, at half of PSA 8's."""
    guides = (
        atoms.select("set_id", *ATOM)[np.tile(np.arange(atoms.height), len(days))].with_columns(
            as_of_date=np.repeat(days, atoms.height),
            fair_value=(_simulate_true_values(atoms, days) / 2).round(2).ravel(),
        )
        for atoms in _list_atoms_by_era()
    )
    day = pl.col("as_of_date")
    return (
        pl.concat(guides)
        .filter(day.dt.weekday() == 7, _is_released(day, days), grade=8)
        .with_columns(grader=pl.lit(RAW), grade=CONDITIONS["NM"])
        .select("as_of_date", *ATOM, "fair_value")
    )


def simulate_populations(days: Days) -> pl.DataFrame:
    """Return growing PSA populations for the first of each month, in the sets that have them."""
    months = pl.DataFrame({"as_of_date": days}).select(pl.first().dt.month_start().unique().sort())
    years = (pl.col("as_of_date").cast(pl.Int64) / 365.25 - 48).clip(1)
    return (
        months.join(pl.concat(_list_atoms_by_era()), how="cross", maintain_order="left_right")
        .filter(_is_released(pl.col("as_of_date").dt.month_end(), days))
        .filter(pl.col("set_id").is_in(invented_sets.SETS_WITH_POPULATIONS))
        .select("as_of_date", *ATOM, population=(pl.col("graded_a_year") * years).ceil().cast(int))
    )


def _is_released(day: pl.Expr, days: Days) -> pl.Expr:
    """Mark the rows whose set is on sale by `day`. One set comes out 30% into the `days`."""
    release: date = days[int(len(days) * _LATE_SHARE)].item()
    return (pl.col("set_id") != invented_sets.LATE_SET) | (day >= release)


def _list_atoms_by_era() -> list[pl.DataFrame]:
    """Return the demo's atoms (printing, grader and grade), in one frame for each era."""
    return [
        _list_atoms(printings) for printings in invented_sets.invent_printings().partition_by("era")
    ]


def _name_seed(purpose: str, atoms: pl.DataFrame) -> str:
    """Name the random stream for a purpose in these atoms' era."""
    return purpose + "+" * int(atoms["era"][0])


def _list_atoms(printings: pl.DataFrame) -> pl.DataFrame:
    """Return each printing in each PSA grade, with its usual price, supply and gradings a year."""
    atoms = printings.join(_GRADES, how="cross", maintain_order="left_right")
    quirk = seed_generator(_name_seed("quirks", atoms)).lognormal(0, 0.15, (2, atoms.height))
    number = pl.col("card_number")
    is_chase = number <= _CHASE_CARDS
    card_price = pl.when(is_chase).then(900 / number**1.1).otherwise(15 + 200 / number)
    supply = (1 + 2 * is_chase) * pl.col("run_supply") * pl.col("grade_supply")
    return atoms.with_columns(
        price=card_price * pl.col("run_price") * pl.col("grade_price") * quirk[0],
        supply=supply,
        graded_a_year=45 * supply * quirk[1],
    )


def _simulate_true_values(atoms: pl.DataFrame, days: Days) -> Floats:
    """Return each atom's true price on each day, as days by atoms.

    Chase cards and top grades swing further than the rest.
    """
    cycle = 0.2 * np.sin(2 * np.pi * days.astype(np.int64) / 500)[:, None]
    swing = 0.8 + 0.4 * (atoms["card_number"] <= _CHASE_CARDS) + 0.3 * (atoms["grade"] == 10)
    moves = (cycle + draw_walks("card market", days, 1, 0.006)) * swing.to_numpy()
    daily_moves = {"set_id": 0.007, "variant": 0.005, "grade": 0.004, "card": 0.009}
    for column, daily_move in daily_moves.items():
        group = atoms[column].rank("dense").to_numpy() - 1
        moves += draw_walks(_name_seed(column, atoms), days, group.max() + 1, daily_move)[:, group]
    moves += draw_walks(_name_seed("atoms", atoms), days, atoms.height, 0.005)
    values: Floats = atoms["price"].to_numpy() * np.exp(moves)
    return values


def _draw_sales(purpose: str, day: np.datetime64, rate: Floats) -> tuple[np.ndarray, Floats]:
    """Draw a day's sales: each sold atom's index, and its price as a multiple of the true one."""
    rng = seed_generator(purpose, int(day.astype(np.int64)))
    sold = np.repeat(np.arange(len(rate)), rng.poisson(rate))
    wild = rng.choice([1, 0.1, 8], len(sold), p=[1 - 2 * _WILD_SHARE, _WILD_SHARE, _WILD_SHARE])
    return sold, rng.lognormal(0, 0.16, len(sold)) * wild
