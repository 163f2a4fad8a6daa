"""The engine's work, by the fastest way that we found in each other library.

Each takes the simulated history, and gives the function that is timed. The libraries live in an
environment of their own, so each is imported only when it is asked for.
"""

import logging

import numpy as np


def _tables(history):
    """Prices for each day, and units for the first day and each month's end."""
    import pandas as pd

    days = pd.DatetimeIndex(history.days).as_unit("ns")
    names = [f"M{n}" for n in range(history.prices.shape[1])]
    prices, units = (pd.DataFrame(matrix, days, names) for matrix in history[1:])
    return prices, units[days.is_month_end | (days == days[0])]


def vectorbt(history):
    """Orders by amount from unlimited cash, and the return on what is held.

    Target weights with shared cash give the same levels, but then it sorts all orders every day.
    """
    import vectorbt as vbt

    prices, units = _tables(history)
    amounts = units.reindex(prices.index).to_numpy()

    def run():
        portfolio = vbt.Portfolio.from_orders(
            prices,
            amounts,
            size_type="targetamount",
            group_by=True,
            init_cash=np.inf,
            freq="D",
            max_orders=units.size,
            fillna_close=False,
            ffill_val_price=False,
        )
        return np.append(1, 1 + portfolio.asset_returns().to_numpy()[1:]).cumprod()

    return run


def bt(history):
    import bt

    prices, units = _tables(history)
    caps = units * prices.loc[units.index]
    weights = caps.div(caps.sum(axis=1), axis=0)

    def run():
        strategy = bt.Strategy("index", [bt.algos.WeighTarget(weights), bt.algos.Rebalance()])
        test = bt.Backtest(strategy, prices, integer_positions=False)
        test.run()
        return test.strategy.prices.to_numpy()[1:]

    return run


def py_beacon_kit(history):
    """It also keeps each member's weight on each day, which cannot be turned off."""
    import pandas as pd
    from beacon.data import DataFetcher, MarketData, ReferenceData
    from beacon.index import IndexCalculator, IndexDefinition, MarketCapWeighted

    logging.getLogger("beacon").setLevel(logging.ERROR)
    prices, units = _tables(history)
    names, days = list(prices.columns), prices.index
    rows = {
        "IDENTIFIER": np.tile(names, len(days)),
        "DATE": days.repeat(len(names)),
        "CLOSE": history.prices.ravel(),
        "SHARES_OUTSTANDING": history.units.ravel(),
    }
    listed = (units > 0).idxmax()[units.any()]
    listings = {"IDENTIFIER": listed.index, "NAME": listed.index, "DATE_FROM": listed.to_numpy()}
    data = DataFetcher(
        MarketData.from_dataframe(pd.DataFrame(rows)),
        ReferenceData.from_dataframe(
            pd.DataFrame({**listings, "CURRENCY": "USD", "EXCHANGE": "X"})
        ),
    )
    definition = IndexDefinition(
        index_id="X",
        index_name="X",
        base_date=str(history.days[0]),
        base_value=100.0,
        currency="USD",
        eligibility_rules=[],
        weighting_scheme=MarketCapWeighted(),
        rebalancing_frequency="MONTHLY",
        rebalance_day_rule="LAST_BUSINESS_DAY",
        calendar="24/7",
        universe_identifiers=names,
    )
    last = str(history.days[-1])
    return lambda: IndexCalculator(definition, data).run(end_date=last).index_levels.to_numpy()


PEERS = {peer.__name__: peer for peer in (vectorbt, py_beacon_kit, bt)}
