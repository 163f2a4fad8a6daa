"""The engine alone beside its peers: one cap-weighted index, from frames in memory.

Runs in the peers' environment, and prints each one's best time as JSON. Every contender gets the
data in its own preferred shape before the clock starts, and must give the same levels.
"""

import json
import logging
import sys
import time
from datetime import date, timedelta

import numpy as np
import pandas as pd
import polars as pl

from tcg_indices.domain.rules import CardFamily
from tcg_indices.engine.levels import levels
from tcg_indices.engine.membership import membership
from tcg_indices.engine.positions import positions
from tcg_indices.markets.cards.reviews import rules_for

MEMBERS, DAYS = 1600, 1000
FIRST = date(2021, 1, 1)
LAST = FIRST + timedelta(days=DAYS - 1)

chance = np.random.default_rng(1)
PRICES = 50 * np.exp(chance.normal(0, 0.02, (DAYS, MEMBERS)).cumsum(axis=0))
UNITS = chance.integers(10, 5000, MEMBERS).astype(float)
TABLE = pd.DataFrame(PRICES, pd.date_range(FIRST, LAST), [f"M{n}" for n in range(MEMBERS)])


def target_weights():
    caps = (TABLE * UNITS)[TABLE.index.is_month_end | (TABLE.index[0] == TABLE.index)]
    return caps.div(caps.sum(axis=1), axis=0)


def ours():
    market = pl.DataFrame(
        {
            "day": np.repeat(TABLE.index.to_numpy().astype("datetime64[D]"), MEMBERS),
            "member": np.tile(np.arange(MEMBERS), DAYS),
            "price": PRICES.ravel(),
            "units": np.tile(UNITS, DAYS),
        }
    )
    universe = pl.DataFrame({"index_id": np.ones(MEMBERS, int), "member": np.arange(MEMBERS)})
    rules = rules_for(CardFamily())

    def run():
        members = membership(market, universe, rules, FIRST, LAST)
        return levels(positions(market, members, rules), rules)["level"].to_numpy()

    return run


def numpy_product():
    return lambda: PRICES @ UNITS


def vectorbt():
    import vectorbt as vbt

    def run():
        portfolio = vbt.Portfolio.from_orders(
            TABLE,
            target_weights().reindex(TABLE.index),
            size_type="targetpercent",
            group_by=True,
            cash_sharing=True,
            call_seq="auto",
            init_cash=1e9,
            freq="D",
        )
        return portfolio.value().to_numpy()

    run()  # compiles
    return run


def bt():
    import bt

    def run():
        steps = [bt.algos.WeighTarget(target_weights()), bt.algos.Rebalance()]
        test = bt.Backtest(bt.Strategy("index", steps), TABLE, integer_positions=False)
        test.run()
        return test.strategy.prices.to_numpy()[1:]

    return run


def py_beacon_kit():
    from beacon.data import DataFetcher, MarketData, ReferenceData
    from beacon.index import IndexCalculator, IndexDefinition, MarketCapWeighted

    logging.getLogger("beacon").setLevel(logging.ERROR)
    names = list(TABLE.columns)
    rows = {
        "IDENTIFIER": np.tile(names, DAYS),
        "DATE": np.repeat(TABLE.index, MEMBERS),
        "CLOSE": PRICES.ravel(),
        "SHARES_OUTSTANDING": np.tile(UNITS, DAYS),
    }
    listings = {"IDENTIFIER": names, "NAME": names, "CURRENCY": "USD", "EXCHANGE": "XNYS"}
    data = DataFetcher(
        MarketData.from_dataframe(pd.DataFrame(rows)),
        ReferenceData.from_dataframe(pd.DataFrame({**listings, "DATE_FROM": "2020-01-01"})),
    )
    definition = IndexDefinition(
        index_id="X",
        index_name="X",
        base_date=str(FIRST),
        base_value=100.0,
        currency="USD",
        eligibility_rules=[],
        weighting_scheme=MarketCapWeighted(),
        rebalancing_frequency="MONTHLY",
        calendar="24/7",
        universe_identifiers=names,
    )
    return lambda: IndexCalculator(definition, data).run(end_date=str(LAST)).index_levels.to_numpy()


def best_time(prepare):
    run, expected, times = prepare(), PRICES @ UNITS, []
    found = run()
    np.testing.assert_allclose(found / found[0], expected / expected[0], rtol=1e-8)
    while len(times) < 9 and sum(times) < 8:
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times)


if __name__ == "__main__":
    contenders = [ours, numpy_product, vectorbt, py_beacon_kit, bt]
    chosen = [c for c in contenders if c.__name__ in sys.argv[1:]] or contenders
    print(json.dumps({contender.__name__: best_time(contender) for contender in chosen}))
