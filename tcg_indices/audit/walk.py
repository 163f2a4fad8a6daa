"""One pass over an index's contributions, a block at a time, through the replay and the checks."""

from datetime import date
from typing import Self

import polars as pl

from tcg_indices.audit import holdings, replay
from tcg_indices.audit.differences import Difference
from tcg_indices.audit.history import DAY, History


class Walk:
    """Unless it is `from_inception`, it trusts its first level and cannot tell who is a member."""

    def __init__(
        self,
        history: History,
        values: pl.DataFrame,
        events: pl.DataFrame,
        first: date,
        from_inception: bool,
        uncapped: bool,
    ) -> None:
        self.found: list[Difference] = []
        self.contributions = 0
        self.values = values.filter(pl.col("day") >= first)
        self.events = events if from_inception else events.filter(pl.col("day") >= first)
        #: The last day of the replay.
        self.close = pl.DataFrame()
        self._history, self._from_inception, self._uncapped = history, from_inception, uncapped
        self._units = history.rebalance_units().join(self.events, "as_of_date", "semi")
        self._since = first
        self._members: pl.DataFrame | None = None
        self._last_rows: list[pl.DataFrame] = []
        self._last_factors: list[pl.DataFrame] = []
        self._sums: list[pl.DataFrame] = []

    def take(self, block: pl.DataFrame) -> int:
        """Check the next block, and give its number of days."""
        days = block["day"].unique().sort()
        if self._from_inception and self._members is None:
            self._members = holdings.memberships(block.filter(day=days[0])["member"], self.events)
        used = self.events.filter(pl.col("day").is_between(self._since, days[-1]))
        self._check_members(block, self._units.join(used.select("as_of_date", "day"), "as_of_date"))
        sums = replay.day_sums(pl.concat([*self._last_rows, block]), self.events, self._units)
        self._sums.append(sums.tail(days.len()))
        self._last_rows, self._since = [block.filter(day=days[-1])], days[-1] + DAY
        self.contributions += block.height
        return days.len()

    def finished(self, is_the_end: bool) -> Self:
        """Compare the replay with what is published. At the end of history, the members too."""
        values, members = self.values, self._members
        if not self._sums:
            self.found += replay.missing_days(values, values.clear())
            return self
        base = 1000.0 if self._history.of_tokens else 100.0
        start = base if self._from_inception or values.is_empty() else values["exact_value"][0]
        days = replay.replayed(pl.concat(self._sums), start)
        self.close = days.tail(1)
        self.found += replay.missing_days(values, days)
        self.found += replay.level_differences(values, days, self._from_inception)
        if members is not None:
            self.found += holdings.change_differences(members, self._units)
        self.found += replay.event_differences(self.events, days)
        if members is not None and is_the_end:
            day = max([days["day"][-1], *self.events["as_of_date"].tail(1)])
            self.found += holdings.constituent_differences(members, self._history.members(), day)
        return self

    def _check_members(self, block: pl.DataFrame, changed: pl.DataFrame) -> None:
        of_tokens = self._history.of_tokens
        self.found += holdings.arithmetic_differences(block, self._uncapped)
        if self._members is not None:
            self.found += holdings.strangers(block, self._members)
        self.found += holdings.price_differences(block, changed)
        if not self._uncapped:
            factors = pl.concat([*self._last_factors, holdings.factors(block, changed, of_tokens)])
            factors = factors.sort("member", "day", "is_set")
            self.found += holdings.factor_differences(factors, of_tokens)
            self._last_factors = [factors.unique("member", keep="last")]
        self.found += holdings.weight_differences(block)
