import polars as pl
import pytest

from tcg_indices_tests.desk import DAYS, Desk, in_set
from tcg_indices_tests.simulated import flat_cards

CARDS = flat_cards({DAYS[0]: [10, 20, 30, 40, 50]})


def raw_sets(*games):
    sets = [in_set(CARDS, number, f"Set {number}") for number in range(1, len(games) + 1)]
    printings = pl.concat(
        each["printings"].with_columns(game=pl.lit(game, pl.String))
        for each, game in zip(sets, games, strict=True)
    )
    prices = pl.concat(each["fair_value"] for each in sets).drop("grader", "grade")
    return {"printings": printings, "fair_value": prices}


def sizes_of_baskets(desk):
    baskets = desk.inputs.table("indices").filter(scope_type="basket")
    return dict(baskets.select("slug", pl.col("printings").list.len()).rows())


@pytest.mark.parametrize(
    ("games", "sizes"),
    [
        (["pokemon"] * 5, {"market-raw": 25}),
        (["pokemon"] * 5 + [None], {"market-raw": 30}),
        (["pokemon"] * 3 + ["Pokémon"] * 2 + ["lorcana"], {"market-raw": 30, "pokemon-raw": 25}),
    ],
)
def test_each_of_several_games_with_five_sets_gets_a_basket(tmp_path, games, sizes):
    (desk := Desk(tmp_path)).deliver(**raw_sets(*games))
    assert sizes_of_baskets(desk) == sizes


def test_a_basket_chooses_games_by_any_of_their_names(tmp_path):
    settings = '[[baskets]]\nslug = "b"\nconditions = ["NM"]\ngames = ["MTG", "digimon"]'
    games = "magic", "Magic: The Gathering", "Digimon", "pokemon", None
    (desk := Desk(tmp_path)).deliver(settings, **raw_sets(*games))
    assert sizes_of_baskets(desk) == {"b": 15}
