"""A simulated market in which no price moves, but the mix of sale types does."""

import numpy as np
import polars as pl

from tcg_indices.domain.schemas import ATOM, Printings, Sales
from tcg_indices.markets.pricing.pricer import Pricer
from tcg_indices.markets.pricing.state import State

_NOISE = 0.2
_FIXED_PRICE_FACTOR = 1.25
#: The share of fixed prices in the first third of the sales. It falls to none in the second.
_FIXED_PRICE_SHARE = 0.6


def simulate_flat_market(sales: Sales) -> pl.DataFrame:
    """Replace the sales' prices with noise around each atom's median, its `true_price`.

    Fixed-price sales, which fetch 25% more, fall from 60% of the sales to none. The seed is fixed.
    """
    sales = sales.sort("sold_on", *ATOM).with_columns(true_price=pl.median("price").over(ATOM))
    random, progress = np.random.default_rng(0), np.linspace(0, 1, sales.height)
    share = np.interp(progress, [1 / 3, 2 / 3], [_FIXED_PRICE_SHARE, 0])
    is_fixed = random.random(sales.height) < share
    factor = random.lognormal(0, _NOISE, sales.height) * np.where(is_fixed, _FIXED_PRICE_FACTOR, 1)
    return sales.with_columns(
        price=pl.col("true_price") * factor,
        sale_type=pl.Series(["Auction", "Buy It Now"]).gather(is_fixed.astype(int)),
    )


def measure_drift(sales: Sales, printings: Printings, method: int) -> float | None:
    """Return how far fair values drift, in logs, in a simulated market whose prices are flat.

    That is the mean of value over true price in the last quarter of the sales, less that in the
    first quarter. It is None with too few sales.
    """
    pricer = Pricer(simulate_flat_market(sales), printings, State(method))
    pricer.advance(pricer.sales["sold_on"][-1])
    miss = pl.when(~pl.col("is_estimate")).then(pl.col("fair_value") / pl.col("true_price")).log()
    quarter = pricer.sales.height // 4
    drift: float | None = (
        pricer.forecasts().select(miss.tail(quarter).mean() - miss.head(quarter).mean()).item()
    )
    return drift
