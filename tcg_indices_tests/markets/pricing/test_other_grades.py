from datetime import date

import numpy as np
import polars as pl
import pytest

from tcg_indices.markets.pricing import records
from tcg_indices.markets.pricing.asking import QuoteRequest
from tcg_indices.markets.pricing.fair_value import compute_fair_values
from tcg_indices.markets.pricing.pricer import REASONS, Pricer, with_range, with_verdicts
from tcg_indices.markets.pricing.state import State
from tcg_indices_tests.sales import PRINTINGS, day, sold

USUAL = {8: 300, 9: 450, 10: 1300}


def steady(grade, count, start=0, factor=1.0, every=7):
    prices = USUAL[grade] * factor * np.resize([1, 1.06, 0.94], count)
    return sold(prices, every, start, grade=float(grade))


def values(*sales, method=3):
    """Of the PSA 10, from day 70 on."""
    found = compute_fair_values(pl.concat(sales), PRINTINGS, day(70), day(400), method=method)
    return found.filter(printing_id=1, grade=10)["fair_value"] / USUAL[10]


def set_aside(*sales):
    pricer = Pricer(pl.concat(sales), PRINTINGS, State(3))
    pricer.advance(day(999))
    judged = with_verdicts(pl.concat(sales), pricer.state).drop_nulls("set_aside")
    return judged.select("price", "set_aside").rows()


@pytest.mark.parametrize(("count", "every"), [(5, 0), (9, 1), (8, 7), (40, 0)])
def test_a_run_of_misfiled_sales_moves_no_value(count, every):
    right = [steady(8, 30), steady(9, 30), steady(10, 10), steady(10, 5, start=150)]
    misfiled = sold([100] * count, every, start=72, grade=10.0)
    assert values(*right, misfiled, method=1).min() < 0.2
    assert values(*right, misfiled).is_between(0.95, 1.05).all()
    assert set_aside(*right, misfiled) == [(100, REASONS[records.DOUBTED])] * count


@pytest.mark.parametrize("factor", [0.1, 0.5, 2, 8])
def test_a_jump_in_all_grades_is_believed_as_soon_as_with_no_doubt(factor):
    sales = [steady(g, 10) for g in USUAL] + [steady(g, 8, 70, factor) for g in USUAL]
    assert values(*sales)[49] == pytest.approx(factor, rel=0.2)
    assert REASONS[records.DOUBTED] not in dict(set_aside(*sales)).values()


@pytest.mark.parametrize(("factor", "days"), [(6, 35), (0.1, 95)])
def test_a_jump_in_one_grade_is_believed_once_it_has_lasted(factor, days):
    sales = [steady(8, 40), steady(9, 40), steady(10, 10), steady(10, 30, 70, factor)]
    assert values(*sales)[days - 15] == pytest.approx(1, rel=0.05)
    assert values(*sales)[days] == pytest.approx(factor, rel=0.2)
    assert set_aside(*sales) == []


def test_a_card_that_sells_seldom_is_not_held_to_its_old_price():
    old = [steady(9, 6), steady(10, 6)]
    found = values(*old, steady(10, 5, start=80, factor=0.1, every=50))
    assert found[220] == pytest.approx(0.1, rel=0.25)


def test_a_value_goes_part_of_the_way_before_the_vote_turns():
    sales = [steady(10, 5, every=15), steady(10, 5, start=200, factor=6, every=30)]
    steps = {method: values(*sales, method=method).pct_change().max() + 1 for method in (1, 3)}
    assert steps[3] < 4 < steps[1]
    assert values(*sales)[-1] == pytest.approx(6, rel=0.15)


def test_sales_that_agree_give_their_price_whatever_the_other_grades_fetch():
    assert set(values(steady(9, 30, factor=20), sold([1300] * 9, grade=10.0)).round(1)) == {1}


def estimates(*sales, grades=(7, 8, 9, 10)):
    pricer = Pricer(pl.concat(sales), PRINTINGS, State(3))
    quotes = with_range(pricer.quotes(day(200), day(200), QuoteRequest(estimates=grades)))
    return quotes.filter("is_estimate", printing_id=1)


@pytest.mark.parametrize("ratio", [1.5, 3, 8])
def test_an_estimate_follows_the_steps_between_the_sets_grades(ratio):
    others = [
        sold([20 * n * factor] * 6, start=n, printing=n, grade=grade)
        for n in range(2, 20)
        for grade, factor in [(9.0, 1), (10.0, ratio)]
    ]
    [found] = estimates(*others, sold([500] * 3, start=100)).filter(grade=10).to_dicts()
    assert found["fair_value"] == pytest.approx(500 * ratio, rel=0.1)
    assert found["low"] < 500 * ratio < found["high"]
    assert found["confidence_score"] < 34


def test_an_estimate_also_counts_the_atoms_own_few_sales():
    alone = estimates(sold([100] * 3)).filter(grade=10)["fair_value"].item()
    found = estimates(sold([100] * 3), sold([900] * 2, start=20, grade=10.0)).filter(grade=10)
    assert 1.5 * alone < found["fair_value"].item() < 900


def test_which_grades_get_an_estimate():
    sales = [sold([100] * 3), sold([10], grade=3.0), sold([5], grade=4.0, grader="RAW")]
    assert estimates(*sales, grades=(8, 9)).select("grader", "grade").rows() == [
        ("PSA", 3),
        ("PSA", 8),
        *[("RAW", condition) for condition in range(1, 6)],
    ]
    assert estimates(*sales, grades=()).is_empty()


def test_shining_tyranitar_keeps_its_value(market_set):
    sales, printings = market_set("2002 Pokemon Neo Destiny")
    card = printings.filter(card_number="113", variant="")["printing_id"].item()
    found = compute_fair_values(sales, printings, date(2024, 5, 1), date(2024, 9, 1))
    assert found.filter(printing_id=card, grade=10)["fair_value"].is_between(1100, 1500).all()


def test_shining_fates_does_not_drop(market_set):
    sales, printings = market_set("2021 Pokemon Sword Shield Shining Fates")

    def worst_day(method):
        found = compute_fair_values(
            sales, printings, date(2024, 7, 25), date(2024, 9, 1), method=method
        )
        copies = sales.group_by("printing_id", "grade").len()
        held = found.filter(pl.col("grade") >= 7).join(copies, ["printing_id", "grade"])
        worth = (pl.col("fair_value") * pl.col("len")).sum()
        return (
            held.group_by("as_of_date")
            .agg(worth)
            .sort("as_of_date")["fair_value"]
            .pct_change()
            .min()
        )

    assert worst_day(1) < -0.1
    assert worst_day(3) > -0.03
