from datetime import date
from math import exp

import polars as pl
import pytest

from tcg_indices.markets.pricing.asking import QuoteRequest
from tcg_indices.markets.pricing.methods import METHODS
from tcg_indices.markets.pricing.pricer import Pricer
from tcg_indices.markets.pricing.state import State
from tcg_indices_tests.markets.pricing.plain import Market
from tcg_indices_tests.markets.pricing.test_released_methods import SALES
from tcg_indices_tests.sales import PRINTINGS, day, rough


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("sales", "every"), [(SALES, 150), (rough(3), 10)], ids=["years", "rough"])
def test_the_kernel_agrees_with_plain_python(sales, every, method):
    pricer = Pricer(sales, PRINTINGS, State(method))
    printings = {row["printing_id"]: row for row in PRINTINGS.to_dicts()}
    markets = {
        False: Market(METHODS[method], printings, 10),
        True: Market(METHODS[method], printings, 5),
    }
    sold = pricer.sales.with_columns(is_raw=pl.col("grader") == "RAW")
    sold = sold.rows_by_key(["sold_on", "is_raw"], named=True)
    compared = set()
    for number in range(day(0).toordinal(), sales["sold_on"].max().toordinal()):
        today = date.fromordinal(number)
        for is_raw, market in markets.items():
            market.learn(number, sold.get((today, is_raw), []))
        if number % every:
            continue
        for _, *card, grade, value, confidence, width, is_estimate in pricer.quotes(
            today, today, QuoteRequest((6, 7.5, 8, 9, 10))
        ).rows():
            basis, price, *plain = markets[card[1] == "RAW"].quote(tuple(card), grade, number)
            assert is_estimate == (basis == "estimate")
            assert value == pytest.approx(exp(price), abs=0.00501)
            assert confidence == pytest.approx(plain[0], abs=0.0501)
            assert width == pytest.approx(plain[1], abs=0.000501)
            compared.add((basis, grade % 1))
    assert len(compared) == 4
