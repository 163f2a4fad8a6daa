from datetime import date

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from tcg_indices.domain import schemas
from tcg_indices.markets.pricing.asking import QuoteRequest
from tcg_indices.markets.pricing.fair_value import RANGED_VALUES, compute_fair_values
from tcg_indices.markets.pricing.pricer import Pricer, with_range, with_verdicts
from tcg_indices.markets.pricing.state import State
from tcg_indices_tests.homes import CASES
from tcg_indices_tests.sales import PRINTINGS, day, liquid, rough, sold


def on(number, *sales, printing=1, grade=9.0, half_grades=()):
    """The atom's (fair value, confidence) that day, or None."""
    values = compute_fair_values(pl.concat(sales), PRINTINGS, day(number), day(number), half_grades)
    rows = values.filter(printing_id=printing, grade=grade).select("fair_value", "confidence_score")
    return rows.row(0) if rows.height else None


seeds, days = st.integers(0, 2**32), st.integers(-2, 70)


@settings(max_examples=25, deadline=None)
@given(seeds, days, days, st.sampled_from([1, 2, 3]))
def test_a_days_rows_depend_only_on_the_sales_up_to_it(seed, one, other, method):
    sales, half = rough(seed), [("PSA", 9.5)]
    first, last = day(min(one, other)), day(max(one, other))
    whole = compute_fair_values(sales, PRINTINGS, day(-10), day(100), half, method)
    known = sales.filter(pl.col("sold_on") <= last).sample(fraction=1, shuffle=True, seed=seed)
    catalogue = PRINTINGS.join(known, on="printing_id", how="semi").reverse()
    assert_frame_equal(
        compute_fair_values(known, catalogue, first, last, half, method),
        whole.filter(pl.col("as_of_date").is_between(first, last)),
        check_exact=True,
    )


@settings(max_examples=15, deadline=None)
@given(seeds)
def test_values_are_sound_and_asking_for_a_half_grade_changes_no_other(seed):
    plain = compute_fair_values(rough(seed), PRINTINGS, day(0), day(70))
    asked = compute_fair_values(
        rough(seed), PRINTINGS, day(0), day(70), [("PSA", 9.5), ("PSA", 9.0)]
    )
    assert_frame_equal(asked.remove(grader="PSA", grade=9.5), plain, check_exact=True)
    assert asked.schema == RANGED_VALUES
    assert not asked.select("as_of_date", *schemas.ATOM).is_duplicated().any()
    assert asked["fair_value"].is_between(100, 1e7).all(ignore_nulls=False)
    assert ((asked["low"] < asked["fair_value"]) & (asked["fair_value"] < asked["high"])).all()
    assert asked["confidence_score"].is_between(0.1, 100).all(ignore_nulls=False)


@pytest.mark.parametrize("prices", [[], [5], [5, 6], [0, 0, 0, 5]])
def test_too_few_sales_give_an_empty_table(prices):
    values = compute_fair_values(sold(prices), PRINTINGS, day(0), day(99))
    assert_frame_equal(values, RANGED_VALUES.to_frame())


def test_a_value_begins_with_the_third_sale_and_lasts_three_years():
    values = compute_fair_values(sold([80, 80, 80]), PRINTINGS, day(0), day(2000))
    assert values["as_of_date"].to_list() == [day(n) for n in range(14, 14 + 3 * 365 + 1)]
    assert set(values["fair_value"]) == {80}


@pytest.mark.parametrize("every", [0, 7, 400])
@pytest.mark.parametrize("count", [3, 4, 12])
@pytest.mark.parametrize("factor", [0.01, 0.1, 0.3, 3, 10, 1000])
def test_one_wild_sale_barely_moves_a_value(factor, count, every):
    for position in {0, 1, count - 1}:
        prices = np.resize([100.0, 102, 98], count)
        prices[position] *= factor
        assert on(count * every, sold(prices, every))[0] == pytest.approx(100, rel=0.07)


@pytest.mark.parametrize("position", [0, 1, 5])
def test_a_wild_sale_leaves_other_atoms_alone(position):
    prices = [500] * 6
    prices[position] = 20
    assert on(50, sold([100] * 3), sold(prices, start=15, grade=10))[0] == 100


@pytest.mark.parametrize("price", [10, 50, 200, 1000])
def test_a_lasting_change_is_followed(price):
    assert on(300, sold([100] * 20 + [price] * 12))[0] == pytest.approx(price, rel=0.05)


def test_a_busy_days_dearest_sales_do_not_count_as_its_latest():
    assert on(0, sold(np.linspace(70, 130, 200), every=0))[0] == pytest.approx(100, rel=0.04)


def test_an_atom_in_a_drought_follows_its_set_and_more_so_its_card():
    rising = 100 * 1.01 ** np.arange(70)
    quiet = [sold([100] * 3, every=0, printing=n) for n in (1, 19)]
    others = [sold(rising, every=3, printing=n, grade=8) for n in range(10)]
    same_card, other_card = (on(210, *quiet, *others, printing=n)[0] for n in (1, 19))
    assert 120 < other_card < same_card < rising[-1]


def test_confidence_reflects_number_recency_and_agreement():
    _, usual = on(35, sold([90, 110] * 3))
    assert on(35, sold([90, 110] * 6, start=-42))[1] > usual
    assert on(200, sold([90, 110] * 3))[1] < usual
    assert on(35, sold([70, 140] * 3))[1] < usual


def test_a_half_grade_is_evidence_for_the_grade_below_and_an_atom_only_on_request():
    sales = sold([120] * 3, grade=8.5)
    assert on(14, sales, grade=8)[0] == 100
    assert on(14, sales, grade=8.5) is None
    assert on(14, sales, grade=8.5, half_grades=[("BGS", 8.5)]) is None
    assert on(14, sales, grade=8.5, half_grades=[("PSA", 8.5)])[0] == 120


def test_a_half_grades_premium_is_learned_from_the_set():
    known = [sold([100] * 3, printing=5), sold([250] * 6, start=20, printing=5, grade=9.5)]
    assert on(99, *known, sold([50] * 3, start=70, grade=9.5))[0] == 20


def test_method_1_gives_the_values_that_were_first_released():
    case = CASES / "fair-value-method-1"
    sales = pl.read_csv(case / "sales.csv", try_parse_dates=True)
    expected = pl.read_csv(case / "fair_value.csv", schema=schemas.FAIR_VALUE)
    found = compute_fair_values(sales, PRINTINGS, date.min, day(400), [("PSA", 9.5)], method=1)
    found = found.filter(pl.col("as_of_date").dt.day() == 1).drop("low", "high")
    assert_frame_equal(found, expected, check_exact=True)


@settings(max_examples=15, deadline=None)
@given(seeds, days)
def test_a_saved_state_goes_on_as_if_it_had_never_stopped(seed, stop):
    sales, asked = rough(seed), QuoteRequest(estimates=(8, 8.5, 9))
    whole, stopped = Pricer(sales, PRINTINGS, State(3)), Pricer(sales, PRINTINGS, State(3))
    stopped.advance(day(stop))
    resumed = Pricer(sales, PRINTINGS, State.from_bytes(stopped.state.to_bytes()))
    assert resumed.sales.height == (sales["sold_on"] > day(stop)).sum()
    found, expected = (one.quotes(day(stop), day(70), asked) for one in (resumed, whole))
    assert_frame_equal(found, expected, check_exact=True)
    assert_frame_equal(with_verdicts(sales, resumed.state), with_verdicts(sales, whole.state))


@pytest.mark.parametrize("method", [1, 2, 3])
def test_raw_and_graded_sales_leave_each_other_alone(method):
    graded = rough(1).with_columns(pl.col("sold_on").dt.offset_by("9d"))
    raw = rough(2).with_columns(grader=pl.lit("RAW"), grade=pl.col("grade").floor() - 5)

    def values(*sales):
        found = compute_fair_values(pl.concat(sales), PRINTINGS, day(0), day(90), method=method)
        assert found.height
        return found.sort("as_of_date", *schemas.ATOM)

    apart = pl.concat([values(graded), values(raw)]).sort("as_of_date", *schemas.ATOM)
    assert_frame_equal(values(graded, raw), apart, check_exact=True)


def log_index(sales, first, last, method=3):
    values = compute_fair_values(sales, PRINTINGS, day(first), day(last), method=method)
    totals = values.group_by("as_of_date").agg(pl.sum("fair_value"), pl.len()).sort("as_of_date")
    assert set(totals["len"]) == {80}
    return np.log(totals["fair_value"].to_numpy())


@pytest.mark.parametrize("seed", range(3))
def test_a_flat_market_gives_a_flat_index(seed):
    new, old = (log_index(liquid(seed, 900), 170, 899, method) for method in (3, 1))
    assert new.std() < 0.025
    assert abs(new[-200:].mean() - new[:200].mean()) < 0.03
    assert np.diff(new).std() * 365**0.5 < 0.13
    assert np.diff(new).std() < 0.45 * np.diff(old).std()


def test_a_real_step_is_mostly_in_the_index_within_two_weeks():
    indices = np.array([log_index(liquid(seed, 400, step_on=300), 200, 399) for seed in range(8)])
    shares = (indices[:, 100:] - indices[:, :100].mean(1, keepdims=True)) / np.log(1.3)
    assert shares[:, 13].min() > 0.5
    assert shares[:, 13].mean() > 0.7
    assert shares.mean(0).max() < 1.25
    assert shares[:, -30:].mean() == pytest.approx(1, abs=0.1)


def test_values_stop_moving_soon_after_the_sales_end():
    index = log_index(liquid(0, 320, step_on=300), 335, 700)
    assert np.ptp(index) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("noise", [0.4, 1, 2])
def test_ranges_hold_four_sales_in_five_however_noisy_the_market(noise):
    sales = liquid(0, 600)
    usual = pl.col("price").median().over(schemas.ATOM)
    sales = sales.with_columns(price=usual * (pl.col("price") / usual) ** noise)
    values = compute_fair_values(sales, PRINTINGS, day(200), day(600))
    eve = values.with_columns(sold_on=pl.col("as_of_date").dt.offset_by("1d"))
    tested = sales.join(eve, ["sold_on", *schemas.ATOM])
    assert 0.78 < tested["price"].is_between(tested["low"], tested["high"]).mean() < 0.82


def test_a_forecast_is_the_quote_of_the_day_before():
    sales = rough(5).filter(pl.col("grade") != 9.5)
    pricer = Pricer(sales, PRINTINGS, State(3))
    quotes = pricer.quotes(day(0), day(70), QuoteRequest(estimates=(9, 10)))
    eve = quotes.with_columns(pl.col("as_of_date").dt.offset_by("1d")).rename(
        {"as_of_date": "sold_on"}
    )
    expected = pricer.sales.join(eve, ["sold_on", *schemas.ATOM], "left", maintain_order="left")
    assert set(expected["is_estimate"]) == {None, True, False}
    assert_frame_equal(with_range(pricer.forecasts()), with_range(expected), check_exact=True)
