"""What the sales say about how far to trust a market's prices."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Self, cast

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.group_rules import CardRules, Section
from tcg_indices.domain.groups import Shard
from tcg_indices.engine.carry import look_up_latest
from tcg_indices.engine.market import Market
from tcg_indices.steps.derived_tables import SALES
from tcg_indices.storage.derived import Derived
from tcg_indices.storage.files.inputs import Inputs, is_priced_by_sales
from tcg_indices.storage.files.segments import is_among

#: An atom is fresh on the day of a sale, and on so many days in all.
FRESH_DAYS = 30


@dataclass(frozen=True)
class Freshness:
    """Marks the prices of a market that rest on a recent sale, and gives their variance."""

    inputs: Inputs
    derived: Derived
    graders: Sequence[str]
    #: The grader of the atoms, or any one of theirs: raw and graded are priced apart.
    grader: str

    @classmethod
    def of(
        cls, inputs: Inputs, derived: Derived, graders: Sequence[str], rules: Section
    ) -> Self | None:
        """Return a `Freshness` for a group's rules, or None for tokens or a home with no sales."""
        if not (isinstance(rules, CardRules) and inputs.has_rows("sales")):
            return None
        return cls(inputs, derived, graders, rules.graded[0][0])

    @cached_property
    def sets_with_sales(self) -> list[int]:
        """The ids of the sets that have at least one stored sale."""
        return self.inputs.sets_with_sales.to_list()

    def add_to(self, market: Market, shard: Shard) -> Market:
        """Add `is_fresh` (sold within 30 days) and `variance` to a card market's rows.

        The variance is 0 where prices are supplied. If none of its sets has sales, nothing is
        added.
        """
        ids = market["set_id"].unique()
        if not ids.is_in(self.sets_with_sales).any():
            return market
        first, last = (cast(date, end) for end in (market["day"].min(), market["day"].max()))
        sales = self.derived.segments(SALES, shard).read(
            first - FRESH_DAYS * DAY,
            last,
            is_among("set_id", ids),
            columns=["sold_on", "printing_id", "grader", "grade"],
        )
        fresh_until = pl.col("day").cast(pl.Int64) + FRESH_DAYS
        sold = atoms.key_by_member(sales, self.graders, "sold_on").with_columns(until=fresh_until)
        sets = ids.to_frame().with_columns(grader=pl.lit(self.grader))
        estimated = sets.filter(is_priced_by_sales(self.inputs.markets))["set_id"]
        variance = 100 / pl.col("confidence_score").clip(1e-6) - 1
        return market.with_columns(
            is_fresh=pl.col("day").cast(pl.Int64) < look_up_latest(sold, "until", market),
            variance=pl.when(is_among("set_id", estimated)).then(variance).otherwise(0.0),
        )
