import numpy as np
import polars as pl
import pytest

from tcg_indices.markets.pricing.fair_value import compute_fair_values
from tcg_indices.markets.pricing.flat_market import measure_drift
from tcg_indices.markets.pricing.records import AUCTION, BEST_OFFER, FIXED_PRICE, UNSTATED
from tcg_indices.markets.pricing.sale_types import classify_sales
from tcg_indices_tests.sales import PRINTINGS, day, liquid, sold

WORDS = {
    AUCTION: ["Auction", " AUCTION ", "Weekly auction", "AuctionWithBIN", "Bid", "Auktion"],
    FIXED_PRICE: ["Buy It Now", "BIN", "FixedPrice", "fixed_price", "Sofort-Kaufen", "non-auction"],
    BEST_OFFER: ["Best Offer", "best_offer", "Offer accepted", "OBO"],
    UNSTATED: [None, "", " ", "-", "N/A", "Unknown", "Sold"],
}


@pytest.mark.parametrize("sale_type", WORDS)
def test_the_words_for_each_type(sale_type):
    assert set(classify_sales(pl.DataFrame({"sale_type": WORDS[sale_type]}))) == {sale_type}


def typed(sales, word):
    return sales.with_columns(sale_type=pl.lit(word, pl.String))


def last_value(*sales):
    return compute_fair_values(pl.concat(sales), PRINTINGS, day(400), day(400), method=3)[
        "fair_value"
    ][0]


@pytest.mark.parametrize("word", [None, "Auction", "Buy It Now", "Best Offer"])
def test_sales_of_one_type_give_their_price(word):
    assert last_value(typed(sold([80] * 9), word)) == 80


def test_each_type_has_its_own_premium_and_the_value_is_the_auction_price():
    prices = {"Auction": 100, "Best Offer": 105, "Buy It Now": 150}
    order = np.random.default_rng(0).choice(list(prices), 800)
    sales = pl.concat(
        typed(sold([prices[word]], start=n // 2), word) for n, word in enumerate(order)
    )
    assert last_value(sales) == pytest.approx(100, rel=0.02)


def change_of_index(sales, method):
    values = compute_fair_values(sales, PRINTINGS, day(120), day(899), method=method)
    totals = values.group_by("as_of_date").agg(pl.sum("fair_value")).sort("as_of_date")
    return totals["fair_value"][-180:].mean() / totals["fair_value"][:180].mean() - 1


@pytest.mark.parametrize("factor", [1, 1.25, 1.5])
@pytest.mark.parametrize("shares", [(0.6, 0), (0, 0.6)])
def test_the_mix_of_types_does_not_move_a_flat_market(factor, shares):
    sales = liquid(1, 900)
    days = (sales["sold_on"] - day(0)).dt.total_days().to_numpy()
    is_fixed = np.random.default_rng(1).random(len(days)) < np.interp(days, [300, 600], shares)
    mixed = sales.with_columns(
        price=pl.col("price") * np.where(is_fixed, factor, 1),
        sale_type=np.where(is_fixed, "Buy It Now", "Auction"),
    )
    assert abs(change_of_index(mixed, 3) - change_of_index(sales, 3)) < 0.03


def test_the_backtests_flat_market_tells_the_methods_apart():
    old, new = (measure_drift(liquid(0, 900), PRINTINGS, method) for method in (2, 3))
    assert (old, new) == pytest.approx((-0.6 * np.log(1.25), 0), abs=0.02)
