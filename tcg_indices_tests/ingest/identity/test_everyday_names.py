"""Sets and cards are found under collectors' names, in whichever way a catalogue spells them."""

import polars as pl
import pytest

from tcg_indices.domain.names import labels
from tcg_indices.domain.names.set_names import list_known_sets, read_set_name
from tcg_indices.domain.schemas import PRINTINGS
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.collection import read_collection
from tcg_indices.ingest.identity.catalogue import Catalogue
from tcg_indices.ingest.identity.counterparts import find_counterparts
from tcg_indices.ingest.identity.owned_cards import match_collection
from tcg_indices.ingest.read import read_frames
from tcg_indices.ingest.report import Report
from tcg_indices.markets.cards.named_sets import is_in_named_sets
from tcg_indices_tests.homes import CASES

PARTS = ["set_name", "card_number", "card_name", "variant"]
BASE, SKIES = "1999 Pokemon Game", "2021 Pokemon Sword Shield Evolving Skies"
#: As a grader spells them, by id.
GRADED = {
    1: (BASE, "4", "Charizard", ""),
    2: (BASE, "4", "Charizard", "1st Edition"),
    3: (BASE, "4", "Charizard", "Shadowless"),
    4: (BASE, "58", "Pikachu", "Yellow Cheeks"),
    5: (BASE, "58", "Pikachu", "E3 Stamp-Red Cheeks"),
    6: ("2000 Pokemon Game Base II", "4", "Charizard", ""),
    7: ("2000 Pokemon Neo Genesis 1st Edition", "9", "Lugia", ""),
    8: ("1997 Pokemon Japanese Rocket", "6", "Dark Charizard", ""),
    9: (SKIES, "095", "Full Art/Umbreon Vmax", ""),
    10: (SKIES, "214", "Full Art/Umbreon Vmax", "Secret"),
    11: (SKIES, "215", "Full Art/Umbreon Vmax", "Secret"),
    12: (SKIES, "215", "Full Art/Umbreon Vmax", "Spanish-Secret"),
    13: ("2005 Pokemon EX Deoxys", "107", "Rayquaza", "Gold Star"),
    14: ("2016 Pokemon XY Evolutions", "13", "M Charizard EX", ""),
    15: ("2016 Pokemon XY Evolutions", "11", "Charizard", "Prerelease-Staff"),
    16: ("2016 Pokemon XY Black Star Promo", "XY121", "Charizard EX", "Red & Blue Collection"),
    17: ("2016 Pokemon XY Black Star Promo", "XY69", "Rayquaza EX", "Jumbo"),
    18: ("2000 Pokemon Rocket", "17", "Rainbow Energy", ""),
    19: ("2023 Chrome Baseball", "1", "Ada Moss", ""),
    20: ("The First Chapter", "4", "Goofy", "Holofoil"),
}
#: As TCGplayer spells them.
FETCHED = {
    101: ("Base Set", "004/102", "Charizard", "Unlimited Holofoil"),
    103: ("Base Set", "004/102", "Charizard", "Shadowless Holofoil"),
    107: ("Neo Genesis", "009/111", "Lugia", "1st Edition Holofoil"),
    108: ("Neo Genesis", "009/111", "Lugia", "Unlimited Holofoil"),
    109: ("Evolving Skies", "095/203", "Umbreon VMAX", "Holofoil"),
    111: ("Evolving Skies", "215/203", "Umbreon VMAX (Alternate Art Secret)", "Holofoil"),
    113: ("Deoxys", "107/107", "Rayquaza Star", "Holofoil"),
    114: ("Team Rocket", "06/82", "Dark Charizard", "Unlimited Holofoil"),
}


def catalogue(cards):
    rows = pl.DataFrame(
        [(n, *card) for n, card in cards.items()], ["printing_id", *PARTS], orient="row"
    )
    is_fetched, variant = pl.col("printing_id") > 100, pl.col("variant")
    return rows.with_columns(
        set_id=pl.col("set_name").rank("dense").cast(pl.Int64),
        set_slug=pl.col("set_name").str.to_lowercase().str.replace_all(" ", "-"),
        is_first_edition=variant.str.contains("1st"),
        is_shadowless=variant.str.contains("Shadowless"),
        is_unlimited=variant.str.contains("Unlimited"),
        game=pl.when(is_fetched).then(pl.lit("pokemon")),
        source_printing_id=pl.when(is_fetched).then(pl.format("tcgplayer-{}-x", "printing_id")),
    ).match_to_schema(PRINTINGS, missing_columns="insert")


def match(rows, cards=GRADED):
    names = pl.DataFrame(list(rows), dict.fromkeys(PARTS, pl.String), orient="row")
    return match_collection(names, Catalogue(catalogue(cards)), Report())


def assert_matches(expected, cards=GRADED):
    assert dict(zip(expected, match(expected, cards)["printing_id"], strict=True)) == expected


def test_each_known_set_is_found_by_its_name_its_series_and_its_codes():
    for known in list_known_sets():
        for name in known.name, f"{known.first_year} Pokemon {known.series[-1]} {known.name}":
            assert read_set_name(name).known == (known,), name
        assert all(known in read_set_name(code).known for code in known.codes), known.name


@pytest.mark.parametrize(
    ("one", "other", "is_same"),
    [
        ("Base Set", "1999 Pokemon Game", True),
        ("Base Set", "XY Base Set", False),
        ("Base Set", "Base Set 2", False),
        ("1999 Base Set", "2023 Base Set", False),
        ("SV3.5", "2023 Pokemon Mew EN-151", True),
        ("Team Rocket", "Team Rocket Returns", False),
        ("Wizards Black Star Promos", "2003 Pokemon Black Star Promo", False),
        ("OP01: Romance Dawn", "One Piece Romance Dawn", True),
        ("S6a Eevee Heroes", "2021 Pokemon Japanese Sword Shield Eevee Heroes", True),
        ("2022 Frost", "2023 Frost", False),
    ],
)
def test_two_names_are_of_one_set_or_not(one, other, is_same):
    assert read_set_name(one).may_be(read_set_name(other)) == is_same


def test_an_edition_may_stand_anywhere_and_the_trades_words_are_understood():
    assert_matches(
        {
            ("Base Set 1st Edition", "4", "Charizard", None): 2,
            ("Base Set", "4", "1st Ed. Charizard", None): 2,
            ("Base Set (Shadowless)", "4/102", "Charizard", "Holo"): 3,
            ("WOTC Base Set", "58", "Pikachu", "Unlimited"): 4,
            ("Neo Genesis", "9", "Lugia", "First Edition"): 7,
            ("Team Rocket", "6", "Dark Charizard", "JP"): 8,
            ("EVS", None, "Umbreon VMAX Rainbow Rare", None): 10,
            ("SWSH07", None, "Umbreon VMAX", "Alt Art"): 11,
            ("Evolving Skies", "215", "Umbreon VMAX", "Spanish"): 12,
            ("Deoxys", "107", "Rayquaza ☆", None): 13,
            ("Evolutions", "13", "Mega Charizard EX", None): 14,
            ("XY Promos", "121", "Charizard EX", None): 16,
            ("TR", None, "Rainbow Energy", None): 18,
            ("Lorcana The First Chapter", "4", "Goofy", "Foil"): 20,
            (None, "4/130", "Charizard", None): 6,
        }
    )


def test_no_row_takes_another_edition_language_or_version():
    rows = [
        ("Neo Genesis", "9", "Lugia", None),
        ("Neo Genesis", "9", "Lugia", "Unlimited"),
        ("Neo Genesis 1st Edition", "9", "Lugia", "Unlimited"),
        (None, "9", "Lugia", "Unlimited"),
        ("Base Set 2", "4", "Charizard", "1st Edition"),
        ("Base Set", "4/130", "Charizard", None),
        ("Japanese Base Set", "4", "Charizard", None),
        ("Team Rocket", "6", "Dark Charizard", None),
        ("Base Set", "58", "Pikachu", "Red Cheeks"),
        ("Evolving Skies", None, "Umbreon VMAX", None),
        ("Evolving Skies", "215", "Umbreon V", None),
        ("Evolving Skies", "215", "Umbreon VMAX", "Reverse Holo"),
        ("Evolutions", "11", "Charizard", None),
        ("Evolutions", "13", "Charizard EX", None),
        ("XY Promos", "XY69", "Rayquaza EX", None),
        ("Chrome Baseball", "1", "Ada Moss", "Gold"),
    ]
    assert_matches(dict.fromkeys(rows))


def test_a_row_whose_style_is_another_numbers_gets_suggestions_and_no_card():
    cards = GRADED | {
        21: (SKIES, "094", "Umbreon V", ""),
        22: (SKIES, "188", "Full Art/Umbreon V", ""),
        23: (SKIES, "189", "Full Art/Umbreon V", ""),
    }
    rows = [
        ("Evolving Skies", "188", "Umbreon V", "Alt Art"),
        (SKIES, "188", "Umbreon V Alternate Art", None),
        (None, "188", "Umbreon V", "Alt Art"),
        ("Evolving Skies", "94", "Umbreon V", "Full Art"),
        ("Evolving Skies", "215", "Umbreon VMAX", "Rainbow Rare"),
        ("Evolving Skies", "95", "Umbreon VMAX", "Secret"),
    ]
    matched = match(rows, cards)
    assert matched["printing_id"].to_list() == [None] * len(rows)
    assert [matched["likely"][row][:2].to_list() for row in (0, 4)] == [[23, 22], [10, 11]]
    assert_matches(
        {
            ("Evolving Skies", "189", "Umbreon V", "Alt Art"): 23,
            ("Evolving Skies", "188", "Umbreon V", "Full Art"): 22,
            ("Evolving Skies", "188", "Umbreon V", None): 22,
            ("Evolving Skies", "214", "Umbreon VMAX", "Rainbow Rare"): 10,
            ("Evolutions", "13", "M Charizard EX", "Full Art"): 14,
        },
        cards,
    )


def test_the_same_words_find_a_shops_cards():
    assert_matches(
        {
            ("1999 Pokemon Game", "4", "Shadowless Charizard", None): 103,
            ("Neo Genesis 1st Edition", "9", "Lugia", None): 107,
            ("Neo 1", "9", "Lugia", None): 108,
            ("Evolving Skies", None, "Moonbreon", None): 111,
            ("EX Deoxys", "107", "Rayquaza", "Gold Star"): 113,
            ("Japanese Team Rocket", "6", "Dark Charizard", None): None,
        },
        FETCHED,
    )


def test_a_card_that_is_both_fetched_and_the_users_own_has_a_counterpart():
    printings = catalogue(GRADED | FETCHED)
    counterparts = dict(find_counterparts(printings, printings["printing_id"]).rows())
    pairs = {1: 101, 3: 103, 7: 107, 9: 109, 11: 111, 13: 113}
    assert counterparts == pairs | {fetched: own for own, fetched in pairs.items()}
    assert find_counterparts(printings, pl.Series([111, 108])).rows() == [(111, 11)]
    rows = [("Base Set", "4", "Charizard", None), ("Neo Genesis", "9", "Lugia", None)]
    assert match(rows, GRADED | FETCHED)["printing_id"].to_list() == [1, 108]


def test_an_id_from_another_home_gives_way_to_the_names():
    rows = pl.DataFrame(
        {"printing_id": [7, 7], "set_name": ["Base Set 2", "Neo"], "card_name": ["Charizard", "?"]}
    )
    assert match_collection(rows, Catalogue(catalogue(GRADED)), Report())[
        "printing_id"
    ].to_list() == [6, 7]


@pytest.mark.parametrize(
    ("wanted", "ids"),
    [
        ("Base Set", [1, 2, 3, 4, 5]),
        ("base set shadowless", [3]),
        ("Neo Genesis", [7]),
        ("Neo Genesis Unlimited", []),
        ("Team Rocket", [18]),
        ("Japanese Team Rocket", [8]),
        ("WOTC", [1, 2, 3, 4, 5, 6, 7, 18]),
        ("XY era", [14, 15, 16, 17]),
        ("evolutions", []),
        ("Base*", []),
    ],
)
def test_a_basket_takes_sets_by_name_but_a_slug_stays_a_slug(wanted, ids):
    printings = catalogue(GRADED)
    assert printings.filter(is_in_named_sets([wanted], printings))["printing_id"].to_list() == ids


def test_collectors_rows_find_their_cards_in_a_real_market(shared):
    sales = pl.read_parquet(shared / "data/market/sales.parquet").drop("grade", "price")
    named = sales.unique(PARTS, maintain_order=True).with_columns(grade=9, price=1)
    printings = read_frames({"sales": named}, SourceOptions()).printings
    folders = shared / "cases/names", CASES / "names"
    rows = pl.concat(pl.read_csv(f / "collection.csv", infer_schema=False) for f in folders)
    matched = read_collection(rows.drop("right_id"), printings, SourceOptions()).rows
    assert matched["printing_id"].to_list() == rows["right_id"].cast(pl.Int64).to_list()


def test_labels_are_in_everyday_words():
    shown = catalogue(GRADED).select("printing_id", labels.full_label())
    assert [dict(shown.rows())[n] for n in (2, 7, 8, 9, 19)] == [
        "Charizard #4 · 1st Edition, Base Set (1999)",
        "Lugia #9, Neo Genesis 1st Edition (2000)",
        "Dark Charizard #6, Japanese Team Rocket (1997)",
        "Umbreon VMAX #095 · Full Art, Evolving Skies (2021)",
        "Ada Moss #1, 2023 Chrome Baseball",
    ]
    assert labels.label_index(f"{BASE} · PSA 9") == "Base Set (1999) · PSA 9"
