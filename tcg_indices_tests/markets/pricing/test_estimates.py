import polars as pl
import pytest

from tcg_indices.markets.pricing.asking import QuoteRequest
from tcg_indices.markets.pricing.methods import METHODS
from tcg_indices.markets.pricing.pricer import Pricer
from tcg_indices.markets.pricing.state import State
from tcg_indices_tests.markets.pricing.test_released_methods import SALES
from tcg_indices_tests.sales import PRINTINGS, day, sold

EVERY_GRADE = tuple(halves / 2 for halves in range(2, 21))


def quotes(sales, on, method=3, grades=EVERY_GRADE):
    return Pricer(sales, PRINTINGS, State(method)).quotes(day(on), day(on), QuoteRequest(grades))


def by_grade(*sales, on=100):
    rows = quotes(pl.concat(sales), on).select("grade", "fair_value", "is_estimate").rows()
    return {grade: rest for grade, *rest in rows}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("on", [20, 90, 800, 1900])
def test_no_estimate_stands_above_a_higher_grade_whatever_is_asked(method, on):
    every = quotes(SALES, on, method)
    above = pl.col("fair_value").cum_min(reverse=True).over("printing_id", "grader")
    assert every.filter("is_estimate", pl.col("fair_value") > above).is_empty()
    assert set(every.filter(grader="PSA").group_by("printing_id").len()["len"]) == {19}
    assert quotes(SALES, on, method, (7,)).join(every, every.columns, "anti").is_empty()


def test_a_higher_grades_value_caps_an_estimate_and_not_a_value():
    quoted = by_grade(sold([900] * 3, grade=6.0), sold([100] * 3, grade=8.5))
    assert (quoted[6], quoted[8.5]) == ([900, False], [100, False])
    assert quoted[7] == [quoted[8][0], True]


def test_a_half_grade_is_estimated_from_the_grade_below_and_valued_from_its_third_sale():
    assert by_grade(sold([100] * 3, grade=8.0))[8.5] == [120, True]
    assert by_grade(sold([37] * 2, grade=9.5))[9.5][1]
    assert by_grade(sold([37] * 3, grade=9.5))[9.5] == [37, False]


def test_the_best_raw_condition_has_no_grade_above_it():
    raw = [sold([1] * 9, grade=4.0, grader="RAW"), sold([9000], grade=5.0, grader="RAW")]
    assert by_grade(*raw)[5][0] > 1000


def test_a_value_goes_on_as_an_estimate_after_three_years():
    sales = sold([700] * 3, 0, grade=10.0)
    assert [by_grade(sales, on=n)[10] for n in (1095, 1096)] == [[700, False], [700, True]]
