"""A set's saved states of pricing, from which a new day or a late sale goes on."""

from datetime import date
from functools import cached_property

import numpy as np
import polars as pl

from tcg_indices.domain.groups import Market, set_of
from tcg_indices.domain.schemas import ATOM
from tcg_indices.markets.pricing.methods import DESCRIPTION
from tcg_indices.markets.pricing.pricer import Pricer
from tcg_indices.markets.pricing.state import State
from tcg_indices.markets.pricing.version import code_version
from tcg_indices.storage.files.derived import Derived
from tcg_indices.storage.files.inputs import Inputs, pricing_sales

#: A set keeps one state for each of this many years, from the last day computed in it.
STATE_YEARS = 3


class SavedStates:
    """A state is used only if the sales, printings and code that it came from are the same."""

    def __init__(self, inputs: Inputs, derived: Derived, market: Market) -> None:
        self._derived, self._market = derived, market
        self._method = inputs.manifest.fair_value_method
        self.printings = inputs.listed_by_set.get(set_of(market), inputs.printings.clear())
        #: Those that price the set.
        self.sales = derived.read("sales", market)
        if inputs.parts("fair_value", market):
            self.sales = self.sales.filter(pricing_sales(market, inputs.supplied))

    def pricer(self, by: date) -> Pricer:
        """From a saved state of this day or an earlier one, else from the first sale."""
        for year in range(by.year, by.year - STATE_YEARS, -1):
            saved = self._derived.read_bytes("fair_value", self._market, _name(year)) or b""
            origin, _, content = saved.partition(b"\n")
            if not origin.startswith(code_version().encode()):
                continue
            state = State.from_bytes(content)
            if state and state.day <= by and origin == self._origin(state):
                return Pricer(self.sales, self.printings, state)
        return Pricer(self.sales, self.printings, State(self._method))

    def save(self, state: State) -> None:
        content = self._origin(state) + b"\n" + state.to_bytes()
        self._derived.write_bytes("fair_value", self._market, _name(state.day.year), content)

    def _origin(self, state: State) -> bytes:
        """Another Polars may hash differently, which only costs time."""
        (sales, printings), atoms = self._hashes, state.arrays.atoms
        is_held = self.sales["sold_on"].to_physical().to_numpy() <= np.datetime64(state.day).astype(
            int
        )
        sold = atoms["printing_id"][atoms["sales"] > 0]
        has_sold = np.isin(self.printings["printing_id"].to_numpy(), sold)
        sums = sales[is_held].sum(), printings[has_sold].sum()
        return f"{code_version()} {self._method} {sums[0]:x} {sums[1]:x}".encode()

    @cached_property
    def _hashes(self) -> list[np.ndarray]:
        tables: list[pl.DataFrame] = [
            self.sales[["sold_on", *ATOM, "price"]],
            self.printings[DESCRIPTION],
        ]
        return [rows.hash_rows().to_numpy() for rows in tables]


def _name(year: int) -> str:
    return f"state-{year % STATE_YEARS}"
