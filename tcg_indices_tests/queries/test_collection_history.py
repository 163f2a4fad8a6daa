from datetime import date, timedelta

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcg_indices.queries.collection.history import add_index_levels, compute_daily_levels

DAYS = [date(2024, 1, 1) + timedelta(n) for n in range(6)]


def calculated(prices, lots):
    """`prices` has a list of days for each card, and a lot is a card, its copies and its day."""
    atom = {"grader": "PSA", "grade": 9.0}
    frames = [
        pl.DataFrame(
            {"as_of_date": DAYS[: len(days)], "printing_id": card, **atom, "fair_value": days},
            schema_overrides={"printing_id": pl.Int64, "fair_value": pl.Float64},
            strict=False,
        ).drop_nulls()
        for card, days in enumerate(prices)
    ]
    copies = pl.DataFrame(
        [(card, count, None if day is None else DAYS[day]) for card, count, day in lots],
        {"printing_id": pl.Int64, "quantity": pl.Int64, "acquired_on": pl.Date},
        orient="row",
    ).with_columns(grader=pl.lit("PSA"), grade=9.0)
    return compute_daily_levels(copies, frames, DAYS[len(prices[0]) - 1])


def test_buying_a_card_moves_the_value_and_not_the_level():
    found = calculated([[100, 110, 110, 121], [900, 500, 1000, 900]], [(0, 2, None), (1, 1, 2)])
    assert found["value"].to_list() == [200, 220, 1220, 1142]
    assert found["level"].to_list() == [100, 110, 110, round(110 * 1142 / 1220, 4)]


def test_a_card_keeps_its_last_value_and_joins_when_it_first_has_one():
    found = calculated([[10, None, None, 20], [None, None, 30, 30]], [(0, 1, 1), (1, 1, None)])
    assert found["as_of_date"][0] == DAYS[1]
    assert found["value", "level"].rows() == [(10, 100), (40, 100), (50, 125)]


LOTS = st.lists(
    st.tuples(st.integers(0, 2), st.integers(1, 9), st.none() | st.integers(0, 5)), min_size=1
)
PRICES = st.lists(st.none() | st.integers(1, 500), min_size=6, max_size=6)


@settings(max_examples=25)
@given(LOTS)
def test_with_constant_prices_the_level_is_constant(lots):
    assert set(calculated([[7] * 6, [300] * 6, [0.35] * 6], lots)["level"]) == {100}


@settings(max_examples=40)
@given(st.lists(PRICES, min_size=3, max_size=3), LOTS)
def test_each_day_agrees_with_the_rule_worked_by_hand(prices, lots):
    def worth(held_on, priced_on):
        def price(card, day):
            return next((p for p in reversed(prices[card][: day + 1]) if p), None)

        held = [(c, n) for c, n, day in lots if (day or 0) <= held_on and price(c, held_on)]
        return sum(count * price(card, priced_on) for card, count in held)

    level, expected = 100, []
    for day in range(6):
        if expected:
            level *= worth(day - 1, day) / worth(day - 1, day - 1)
        if worth(day, day):
            expected.append((worth(day, day), pytest.approx(level, abs=1e-4)))
    assert calculated(prices, lots)["value", "level"].rows() == expected


def test_an_index_that_begins_later_meets_the_level_on_its_first_day():
    ours = calculated([[10, 20, 30, 40]], [(0, 1, None)])
    index = pl.DataFrame({"as_of_date": DAYS[1:3], "value": [50.0, 55.0]})
    assert add_index_levels(ours, index)["against"].to_list() == [None, 200, 220, None]
