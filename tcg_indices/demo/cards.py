"""Two invented card sets: their printings, sales and population reports."""

from datetime import date

import numpy as np
import polars as pl

from tcg_indices.demo.chance import Days, Floats, dice, walks
from tcg_indices.domain.schemas import ATOM

# Each set's chase cards come first.
_SETS = {
    "Emberwild Origins": """Pyrovane Tidalisk Verdrake Voltmane Umbrowl Glacielle Cindercub
        Brooklet Mossnout Sparkit Duskmoth Frostoat Pebblump Gustling Thornip Mirefin Dunehop
        Lanternewt Quillback Sootpaw Reedpiper Burrowick Fernling Drizzlet Cragmite Pufflume
        Acornet Wickwisp""",
    "Starfall Tides": """Astralodon Nebulynx Coralisk Cometusk Moonjaw Aurorca Kelpup Glimmeray
        Shoalbit Novafinch Brinewick Orbitoad Spumel Starmole Lagoonie Meteorat Driftle Pearlurk
        Zenithawk Foamkin Eddyfin Twinklam Saltsnip Wavelark Ebbling""",
}
_LATE_SET, _LATE_SHARE = 2, 0.3
_CHASE_CARDS = 6
_PRINT_RUNS = pl.DataFrame(
    [
        (1, "1st Edition Shadowless", True, True, False, 7.0, 0.5),
        (1, "Shadowless", False, True, False, 2.5, 0.6),
        (1, "Unlimited", False, False, True, 1.0, 1.4),
        (2, "1st Edition", True, False, False, 1.8, 0.9),
        (2, "Unlimited", False, False, True, 0.7, 1.3),
    ],
    schema=[
        *("set_id", "variant", "is_first_edition", "is_shadowless", "is_unlimited"),
        *("run_price", "run_supply"),
    ],
    orient="row",
)
_GRADES = pl.DataFrame(
    {
        "grader": "PSA",
        "grade": [7.0, 8.0, 8.5, 9.0, 10.0],
        "grade_price": [0.4, 0.6, 0.72, 1.0, 4.5],
        "grade_supply": [0.6, 1.0, 0.05, 1.3, 0.5],
    }
)
_WILD_SHARE = 0.005


def printings() -> pl.DataFrame:
    return _printings().select(
        *("printing_id", "set_id", "set_name", "card_number", "card_name", "variant"),
        pl.col("^is_.*$"),
    )


def sales(days: Days) -> pl.DataFrame:
    atoms = _atoms()
    values = _true_values(atoms, days)
    rate = 0.055 * atoms["supply"].to_numpy() ** 0.7
    # One draw for each day, since a day's sales must not depend on how many days there are.
    draws = [_draw(day, rate) for day in days]
    day = np.repeat(np.arange(len(days)), [len(sold) for sold, _ in draws])
    sold, luck = (np.concatenate(parts) for parts in zip(*draws, strict=True))
    number = pl.int_range(1, pl.len() + 1).over("sold_on")
    return (
        atoms[sold]
        .with_columns(sold_on=days[day], price=np.round(values[day, sold] * luck, 2))
        .with_columns(sale_id=pl.format("{}-{}", pl.col("sold_on").dt.strftime("%Y%m%d"), number))
        .filter(_is_released(pl.col("sold_on"), days))
        .select("sold_on", *ATOM, "price", "sale_id")
    )


def population(days: Days) -> pl.DataFrame:
    """A report on the first of each month."""
    months = pl.DataFrame({"as_of_date": days}).select(pl.first().dt.month_start().unique().sort())
    years = (pl.col("as_of_date").cast(pl.Int64) / 365.25 - 48).clip(1)
    return (
        months.join(_atoms(), how="cross", maintain_order="left_right")
        .filter(_is_released(pl.col("as_of_date").dt.month_end(), days))
        .select("as_of_date", *ATOM, population=(pl.col("graded_a_year") * years).ceil().cast(int))
    )


def _is_released(day: pl.Expr, days: Days) -> pl.Expr:
    release: date = days[int(len(days) * _LATE_SHARE)].item()
    return (pl.col("set_id") != _LATE_SET) | (day >= release)


def _printings() -> pl.DataFrame:
    cards = pl.DataFrame(
        [
            (set_id, set_name, number, card_name)
            for set_id, (set_name, names) in enumerate(_SETS.items(), 1)
            for number, card_name in enumerate(names.split(), 1)
        ],
        schema=["set_id", "set_name", "card_number", "card_name"],
        orient="row",
    ).with_row_index("card")
    regular = cards.join(_PRINT_RUNS, on="set_id", maintain_order="left_right")
    misprint = regular.filter(card_name="Sparkit", variant="Unlimited").with_columns(
        variant=pl.lit("Inverted Stamp Error"), run_price=12.0, run_supply=0.15
    )
    return pl.concat([regular, misprint]).with_row_index("printing_id", 1)


def _atoms() -> pl.DataFrame:
    atoms = _printings().join(_GRADES, how="cross", maintain_order="left_right")
    quirk = dice("quirks").lognormal(0, 0.15, (2, atoms.height))
    number = pl.col("card_number")
    is_chase = number <= _CHASE_CARDS
    card_price = pl.when(is_chase).then(900 / number**1.1).otherwise(15 + 200 / number)
    supply = (1 + 2 * is_chase) * pl.col("run_supply") * pl.col("grade_supply")
    return atoms.with_columns(
        price=card_price * pl.col("run_price") * pl.col("grade_price") * quirk[0],
        supply=supply,
        graded_a_year=45 * supply * quirk[1],
    )


def _true_values(atoms: pl.DataFrame, days: Days) -> Floats:
    """Days by atoms. Chase cards and top grades swing further than the rest."""
    cycle = 0.2 * np.sin(2 * np.pi * days.astype(np.int64) / 500)[:, None]
    swing = 0.8 + 0.4 * (atoms["card_number"] <= _CHASE_CARDS) + 0.3 * (atoms["grade"] == 10)
    moves = (cycle + walks("card market", days, 1, 0.006)) * swing.to_numpy()
    daily_moves = {"set_id": 0.007, "variant": 0.005, "grade": 0.004, "card": 0.009}
    for column, daily_move in daily_moves.items():
        group = atoms[column].rank("dense").to_numpy() - 1
        moves += walks(column, days, group.max() + 1, daily_move)[:, group]
    moves += walks("atoms", days, atoms.height, 0.005)
    values: Floats = atoms["price"].to_numpy() * np.exp(moves)
    return values


def _draw(day: np.datetime64, rate: Floats) -> tuple[np.ndarray, Floats]:
    """The atoms that sell on a day, and each price as a multiple of the true value."""
    rng = dice("sales", int(day.astype(np.int64)))
    sold = np.repeat(np.arange(len(rate)), rng.poisson(rate))
    wild = rng.choice([1, 0.1, 8], len(sold), p=[1 - 2 * _WILD_SHARE, _WILD_SHARE, _WILD_SHARE])
    return sold, rng.lognormal(0, 0.16, len(sold)) * wild
