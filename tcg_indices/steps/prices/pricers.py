"""The pricers of a shard's sets, each going on from a saved state or from its first sale."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from tcg_indices.domain.errors import UserError
from tcg_indices.domain.groups import Markets, Shard
from tcg_indices.domain.schemas import ATOM
from tcg_indices.markets.pricing.methods import DESCRIPTION, METHODS
from tcg_indices.markets.pricing.pricer import Pricer, RangedPrices
from tcg_indices.markets.pricing.state import State
from tcg_indices.markets.pricing.version import hash_pricing_code
from tcg_indices.steps.derived_tables import PRICING_STATES, SALES
from tcg_indices.storage.derived import Derived
from tcg_indices.storage.files.inputs import Inputs, is_priced_by_sales
from tcg_indices.storage.files.segments import Segments, is_among

#: A set keeps one state for each of this many years, from the last day computed in it.
STATE_YEARS = 3


class Pricers:
    """A pricer for each set whose fair values come from sales.

    Each resumes from a saved state, unless the sales, printings or code behind that have changed.
    """

    def __init__(
        self, inputs: Inputs, derived: Derived, shard: Shard, markets: Markets, by: date, last: date
    ) -> None:
        """Read the sales up to `last`, and start each pricer from its last state up to `by`."""
        self._manifest = inputs.manifest
        filters = is_among("set_id", markets["set_id"]), is_priced_by_sales(markets)
        columns = ["set_id", "sold_on", *ATOM, "price"]
        if METHODS[self._manifest.fair_value_method].prices_auctions:
            columns.append("sale_type")
        #: The sales that price these sets.
        self.sales = derived.segments(SALES, shard).read(date.min, last, *filters, columns=columns)
        self.by_set: dict[int, Pricer] = {}
        if self.sales.is_empty():
            return
        set_ids = self.sales["set_id"].unique().sort()
        printings = inputs.printings.filter("listed", is_among("set_id", set_ids))
        printings = printings.select("set_id", *DESCRIPTION)
        self._hashes = self._hash_sales(printings)
        states = self._load_saved_states(derived.segments(PRICING_STATES, shard), set_ids, by)
        days = {set_id: state.day for set_id, state in states.items()}
        held_through = pl.col("set_id").replace_strict(days, default=date.min, return_dtype=pl.Date)
        recent = (
            self.sales.filter(pl.col("sold_on") > min(days.values()))
            if len(days) == len(set_ids)
            else self.sales
        )
        later = recent.filter(pl.col("sold_on") > held_through)
        sales, cards = (
            rows.partition_by("set_id", as_dict=True, include_key=False)
            for rows in (later, printings)
        )
        nothing = later.clear().drop("set_id")
        for set_id in set_ids:
            state = states.get(set_id) or State(self._manifest.fair_value_method)
            self.by_set[set_id] = Pricer(
                sales.get((set_id,), nothing), cards.get((set_id,), printings.clear()), state
            )

    def prices(self, first: date, last: date) -> Iterator[RangedPrices]:
        """Advance each set's pricer through these days, and yield its fair values.

        The days must come after those of any earlier call.
        """
        for set_id, pricer in self.by_set.items():
            yield pricer.prices(set_id, first, last, self._manifest.graders)

    def states(self, day: date) -> pl.DataFrame:
        """Serialize each pricer's state as a row of `PRICING_STATES`, dated `day`.

        Every pricer must have been advanced to that day.
        """
        if not self.by_set:
            return PRICING_STATES.schema.to_frame()
        saved = [pricer.state.to_bytes() for pricer in self.by_set.values()]
        rows = pl.DataFrame({"set_id": list(self.by_set), "day": day, "state": saved})
        return rows.join(self._compute_origins(rows), "set_id", maintain_order="left")

    def _load_saved_states(
        self, stored: Segments, set_ids: pl.Series, by: date
    ) -> dict[int, State]:
        """Load each set's latest state up to `by` whose sales, printings and code are unchanged.

        It looks back three years at most. If a file is damaged, `stored` is emptied.
        """
        states: dict[int, State] = {}
        for year in range(by.year, max(0, by.year - STATE_YEARS), -1):
            lacking = set_ids.filter(~set_ids.is_in(list(states)))
            if lacking.is_empty():
                break
            days = date(year, 1, 1), min(by, date(year, 12, 31))
            try:
                rows = stored.read(*days, is_among("set_id", lacking)).unique("set_id", keep="last")
            except UserError:
                # A state only saves time, so a damaged file is passed over, and then dropped.
                stored.listed.clear()
                break
            if rows.height:
                valid = rows.join(self._compute_origins(rows), ["set_id", "origin"], "semi")
                for set_id, saved in valid["set_id", "state"].iter_rows():
                    if state := State.from_bytes(saved):
                        states[set_id] = state
        return states

    def _hash_sales(self, printings: pl.DataFrame) -> pl.DataFrame:
        """Return each sale's `set_id` and `sold_on`, with a `hash` of the sale and its printing.

        Another Polars may hash differently, which only costs time.
        """
        described = printings.select("printing_id", card=printings.hash_rows())
        sales = self.sales.join(described, "printing_id", "left")
        # The top bits go, so that sums cannot overflow.
        return sales.select("set_id", "sold_on", hash=sales.hash_rows() // 2**24)

    def _compute_origins(self, days: pl.DataFrame) -> pl.DataFrame:
        """Return a fingerprint, `origin`, of what each set's state on its `day` is computed from.

        It covers the code's version, the method, and the set's sales up to that day.
        """
        day = days["day"][0]
        if days["day"].n_unique() > 1:
            day = pl.col("set_id").replace_strict(days["set_id"], days["day"], default=None)
        code = f"{hash_pricing_code()} {self._manifest.fair_value_method} "
        sums = self._hashes.filter(pl.col("sold_on") <= day).group_by("set_id").agg(pl.sum("hash"))
        origin = pl.lit(code) + pl.col("hash").fill_null(0).cast(pl.String)
        return days.select("set_id").join(sums, "set_id", "left").select("set_id", origin=origin)
