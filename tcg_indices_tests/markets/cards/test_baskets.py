from datetime import date

import polars as pl
import pytest

import tcg_indices
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.group_rules import Basket
from tcg_indices.domain.settings import parse_settings
from tcg_indices.markets.cards import basket_members
from tcg_indices_tests.simulated import flat_cards

PRINTINGS = pl.DataFrame(
    [
        (1, "1999 Base", "1999-base", "Charizard-Holo", "1st Edition", None, "base1-4"),
        (2, "2000 Rocket", "2000-rocket", "Dark Charizard", "", None, None),
        (3, "Jungle", "jungle", "Charizardite", "Reverse Foil", date(1999, 6, 16), None),
        (4, "Promo (2002)", "promo-2002", "Farfetch’d Flabébé", "", None, None),
        (5, "1997 Japanese Fossil", "1997-japanese-fossil", "リザードン ex", "", None, None),
        (6, "1999 Base", "1999-base", "Nidoran♀", "", date(2004, 1, 1), None),
    ],
    [
        "printing_id",
        "set_name",
        "set_slug",
        "card_name",
        "variant",
        "release_date",
        "source_printing_id",
    ],
    orient="row",
).with_columns(
    set_id=pl.col("set_slug").rank("dense"),
    game=pl.lit(None, pl.String),
    is_first_edition=False,
    is_shadowless=False,
)


@pytest.mark.parametrize(
    ("tests", "chosen"),
    [
        ({}, [1, 2, 3, 4, 5, 6]),
        ({"cards": ["charizard"]}, [1, 2]),
        ({"cards": ["Charizard Dark"]}, []),
        ({"cards": ["farfetchd FLABEBE"]}, [4]),
        ({"cards": ["リザードン"]}, [5]),
        ({"cards": ["リサートン", "Nidoran♂", "?"]}, []),
        ({"cards": ["("]}, []),
        ({"cards": ["Nidoran"]}, [6]),
        ({"variants": ["reverse-foil", "1st"]}, [1, 3]),
        ({"sets": ["*-base", "jungle", "promo"]}, [1, 3, 6]),
        ({"sets": ["j.ngle", "(jungle)*"]}, []),
        ({"exclude_sets": ["*japanese*"], "years": [1990, 1999]}, [1, 3]),
        ({"printings": ["base1-4", 2, "3"]}, [1, 2, 3]),
    ],
)
def test_a_printing_must_pass_every_test(tests, chosen):
    found = basket_members.select_printings(Basket(slug="b", **tests), PRINTINGS)
    assert found["printing_id"].to_list() == chosen


def test_a_selector_that_matches_nothing_is_named_with_the_nearest():
    basket = Basket(
        slug="b", cards=["Charizard", "Nidorn"], sets=["jungel", "*base"], printings=[1, 77]
    )
    sets, cards, ids = basket_members.describe_unmatched(basket, PRINTINGS)
    assert '"jungel" matches nothing. The nearest: jungle' in sets
    assert '"Nidorn" matches nothing. The nearest: Nidoran♀' in cards
    assert ids.endswith("the id 77.")


@pytest.mark.parametrize(
    ("basket", "message"),
    [
        ({"top": 4}, "could never publish"),
        ({"top": 9, "buffer": 10}, "buffer = 10"),
        ({"conditions": ["NM"], "grades": [9]}, "not both"),
        ({"conditions": ["Mint?"]}, "one of NM, LP"),
        ({"years": [2003, 1999]}, "earlier one first"),
        ({"card": ["Mew"]}, "Did you mean `cards`"),
        ({"weighting": "equal"}, "'traded'"),
    ],
)
def test_a_basket_that_cannot_work_is_refused(basket, message):
    with pytest.raises(InputError, match=message):
        parse_settings({"baskets": [{"slug": "b", **basket}]})


def test_the_buffer_keeps_a_member_that_slips_a_little():
    prices = {
        date(2024, 1, 30): [50, 40, 30, 20, 10],
        date(2024, 1, 31): [50, 40, 30, 35, 10],  # the third is now fourth, and stays
        date(2024, 2, 29): [50, 40, 30, 35, 35],  # now fifth, and a tie goes to the lower id
    }
    basket = {"slug": "b", "top": 3, "buffer": 1, "min_constituents": 3}
    events = tcg_indices.compute(flat_cards(prices), {"baskets": [basket]})["rebalances"]
    changes = events.filter(slug="b").select("constituents_added", "constituents_removed")
    assert changes.rows() == [(None, None), ("4:PSA:9", "3:PSA:9")]
