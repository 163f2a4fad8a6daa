"""What the fair_value step keeps beside a set's years of rows: saved states, and last values.

A state is used only if the sales and printings that it came from are still the stored ones.
"""

from contextlib import suppress
from datetime import date

import polars as pl

from tcg_indices.domain.errors import UserError
from tcg_indices.domain.groups import Market
from tcg_indices.domain.market_frames import Prices
from tcg_indices.domain.schemas import ATOM, Printings, Sales
from tcg_indices.markets.pricing.methods import DESCRIPTION
from tcg_indices.markets.pricing.state import State
from tcg_indices.markets.pricing.version import code_version
from tcg_indices.storage.derived import Derived

ASSET = "fair_value"
#: The part with each atom's last row of each year.
LAST_VALUES = "last-values"
#: A set keeps one state for each of this many years, from the last day computed in it.
STATE_YEARS = 3


def load_state(
    derived: Derived, market: Market, sales: Sales, printings: Printings, by: date
) -> State:
    """A saved state of this day or an earlier one, else the state before any sale."""
    method = derived.manifest.fair_value_method
    for year in range(by.year, by.year - STATE_YEARS, -1):
        with suppress(UserError):
            saved = derived.read(ASSET, market, _part(year))
            day = saved["day"].item()
            if day <= by and saved["origin"].item() == _origin(method, day, sales, printings):
                return State.from_frame(saved)
    return State(method)


def save_state(
    derived: Derived, market: Market, sales: Sales, printings: Printings, state: State
) -> None:
    origin = _origin(state.method, state.day, sales, printings)
    saved = state.to_frame().with_columns(origin=pl.lit(origin))
    derived.write(ASSET, market, saved, _part(state.day.year))


def last_values(rows: Prices) -> Prices:
    """Of rows in order of day."""
    key = pl.struct("member", pl.col("day").dt.year())
    return rows.filter(key.is_last_distinct())


def _part(year: int) -> str:
    return f"state-{year % STATE_YEARS}"


def _origin(method: int, day: date, sales: Sales, printings: Printings) -> str:
    """Changes with all that a state depends on. So does another Polars, which only costs time."""
    held = sales.select("sold_on", *ATOM, "price").filter(pl.col("sold_on") <= day)
    sold = printings["printing_id"].is_in(held["printing_id"].unique().implode())
    described = printings.select(DESCRIPTION).filter(sold)
    sums = (f"{rows.hash_rows().to_numpy().sum():x}" for rows in (held, described))
    return "-".join([str(method), code_version(), *sums])
