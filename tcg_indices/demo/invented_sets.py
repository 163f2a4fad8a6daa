"""Six invented card sets. Some characters return in later sets, as in any card game."""

from datetime import date

import polars as pl

# Each set's chase cards come first.
_SETS = {
    ("Emberwild Origins", date(1999, 1, 9)): """Pyrovane Tidalisk Verdrake Voltmane Umbrowl
        Glacielle Cindercub Brooklet Mossnout Sparkit Duskmoth Frostoat Pebblump Gustling Thornip
        Mirefin Dunehop Lanternewt Quillback Sootpaw Reedpiper Burrowick Fernling Drizzlet Cragmite
        Pufflume Acornet Wickwisp""",
    ("Starfall Tides", date(2024, 11, 8)): """Astralodon Nebulynx Coralisk Cometusk Moonjaw Aurorca
        Kelpup Glimmeray Shoalbit Novafinch Brinewick Orbitoad Spumel Starmole Lagoonie Meteorat
        Driftle Pearlurk Zenithawk Foamkin Eddyfin Twinklam Saltsnip Wavelark Ebbling""",
    ("Thornwood Hollow", date(1999, 6, 16)): """Bramblord Verdrake Fernling Acornet Thornip
        Burrowick Quillback Sparkit Reedpiper Mirefin Wickwisp Pufflume""",
    ("Ashen Legion", date(2000, 4, 24)): """Dark_Pyrovane Dark_Tidalisk Sootpaw Cragmite Umbrowl
        Dunehop Lanternewt Dark_Voltmane Slagmaw Embergrub Smokit Charmite""",
    ("Frostspire", date(2003, 5, 12)): """Crystal_Pyrovane Glacielle Rimehorn Frostoat Sleetle
        Drizzlet Snowlet Hailpup Floewick Tundrill Icicub Shiverin""",
    ("Neon Circuit", date(2016, 11, 2)): """Pyrovane_EX Voltmane_EX Sparkit Tidalisk_EX Nebulynx
        Dynamole Ohmkin Fusefin Amperat Gridlet Coilark Bytewing""",
}
#: The set whose first sale comes some months into the simulation.
LATE_SET = 2
#: Each era has its own seeds, so that a new one changes no row of a demo that exists already.
ERAS = [[1, 2], [3, 4, 5, 6]]
#: The others have no population report, and so are weighted by their sales.
SETS_WITH_POPULATIONS = [1, 2]
_PRINT_RUNS = pl.DataFrame(
    [
        (1, "1st Edition Shadowless", True, True, False, 7.0, 0.5),
        (1, "Shadowless", False, True, False, 2.5, 0.6),
        (1, "Unlimited", False, False, True, 1.0, 1.4),
        (2, "1st Edition", True, False, False, 1.8, 0.9),
        (2, "Unlimited", False, False, True, 0.7, 1.3),
        (3, "", False, False, False, 0.6, 1.1),
        (4, "", False, False, False, 0.9, 1.0),
        (5, "", False, False, False, 2.2, 0.7),
        (6, "", False, False, False, 0.3, 1.6),
    ],
    schema=[
        *("set_id", "variant", "is_first_edition", "is_shadowless", "is_unlimited"),
        *("run_price", "run_supply"),
    ],
    orient="row",
)


def invent_printings() -> pl.DataFrame:
    """Return the demo's printings, each with its `era` and its print run's price and supply.

    `run_price` and `run_supply` are multiples of the usual.
    """
    cards = pl.DataFrame(
        [
            (set_id, set_name, released, number, card_name.replace("_", " "))
            for set_id, ((set_name, released), names) in enumerate(_SETS.items(), 1)
            for number, card_name in enumerate(names.split(), 1)
        ],
        schema=["set_id", "set_name", "release_date", "card_number", "card_name"],
        orient="row",
    ).with_row_index("card")
    regular = cards.join(_PRINT_RUNS, on="set_id", maintain_order="left_right")
    misprint = regular.filter(card_name="Sparkit", variant="Unlimited").with_columns(
        variant=pl.lit("Inverted Stamp Error"), run_price=12.0, run_supply=0.15
    )
    every = pl.concat([regular, misprint])
    eras = (every.filter(pl.col("set_id").is_in(sets)) for sets in ERAS)
    numbered = (rows.with_columns(era=era) for era, rows in enumerate(eras))
    return pl.concat(numbered).with_row_index("printing_id", 1)
