import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tcg_indices.engine.capping import with_cap_factors
from tcg_indices_tests import reference


def capped(sizes, cap):
    rows = (
        pl.DataFrame({"size": sizes}, {"size": pl.Float64}).with_row_index().with_columns(group=1)
    )
    return with_cap_factors(rows, cap, ["group"]).sort("index")


def test_the_excess_is_shared_in_proportion_until_none_is_over():
    rows = capped([60, 30, 10], 0.4)
    assert rows["capped_weight"].to_list() == pytest.approx([0.4, 0.4, 0.2])
    assert rows["factor"].to_list() == pytest.approx([1 / 3, 2 / 3, 1])


def test_more_than_ten_rounds_still_end_within_the_cap():
    assert capped([10.0**-n for n in range(30)], 0.05)["capped_weight"].max() == pytest.approx(0.05)


def test_too_few_members_get_equal_weights_and_an_empty_one_keeps_factor_one():
    rows = capped([80, 10, 10, 0], 0.25)
    assert rows["capped_weight"].to_list() == pytest.approx([1 / 3, 1 / 3, 1 / 3, 0])
    assert rows["factor"].to_list() == pytest.approx([1 / 8, 1, 1, 1])
    assert rows["too_few_for_cap"].all()


def test_exactly_enough_members_are_not_too_few():
    rows = capped([9, 5, 2, 1], 0.25)
    assert rows["capped_weight"].to_list() == pytest.approx([0.25] * 4)
    assert not rows["too_few_for_cap"].any()


@given(
    st.lists(st.floats(0.01, 1e12) | st.just(0.0), min_size=1, max_size=40).filter(any),
    st.sampled_from([0.03, 0.1, 0.25, 0.4, 1.0]),
)
def test_capped_weights_sum_to_one_respect_the_cap_and_keep_their_order(sizes, cap):
    weights = capped(sizes, cap)["capped_weight"].to_list()
    assert sum(weights) == pytest.approx(1, abs=1e-9)
    if sum(size > 0 for size in sizes) * cap >= 1:
        assert max(weights) <= cap
    in_order = [weight for _, weight in sorted(zip(sizes, weights, strict=True))]
    assert in_order == sorted(in_order)
    by_rounds = reference.capped(dict(enumerate(sizes)), cap)
    assert weights == pytest.approx([by_rounds.get(n, 0) for n in range(len(sizes))], abs=1e-9)
