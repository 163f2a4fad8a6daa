"""A released method never changes: a home would otherwise splice two methods into one series.

To pin a new method, write `quarterly_values(method)` to its file. Never write an old one again.
"""

from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tcg_indices.markets.pricing.fair_value import RANGED_VALUES, compute_fair_values
from tcg_indices.markets.pricing.methods import METHODS
from tcg_indices_tests.homes import CASES
from tcg_indices_tests.sales import PRINTINGS

CASE = CASES / "released-methods"
#: Simulated: a boom, droughts, wild and misfiled sales, half grades, raw cards and sale types.
SALES = pl.read_csv(CASE / "sales.csv", try_parse_dates=True)


def quarterly_values(method):
    values = compute_fair_values(
        SALES, PRINTINGS, date.min, date(2025, 4, 1), [("PSA", 8.5)], method
    )
    return values.filter(pl.col("as_of_date") == pl.col("as_of_date").dt.truncate("1q"))


@pytest.mark.parametrize("method", METHODS)
def test_a_method_gives_the_values_that_it_was_released_with(method):
    released = pl.read_csv(CASE / f"method-{method}.csv", schema=RANGED_VALUES)
    assert_frame_equal(quarterly_values(method), released, check_exact=True)
