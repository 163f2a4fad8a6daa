"""What the engine needs to know about a family of indices."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import polars as pl

from tcg_indices.domain.calendar import LONGEST_PERIOD, Cadence, scheduled_dates

#: Decides each inception and rebalance. It gets a row per index, mark (`since`) and possible
#: member, with the market's columns, `active`, `lapsed` (ineligible for the whole period), and
#: `held_at_opening` (true if it was a member before the first of these marks).
#: It adds `held` and `factor`, where null leaves things as they are, and `too_few_for_cap`.
Review = Callable[[pl.DataFrame], pl.DataFrame]


@dataclass(frozen=True)
class Rules:
    review: Review
    cadence: Cadence
    base_level: float
    min_constituents: int
    extra_rebalances: tuple[date, ...] = ()

    def publishes(self, count: pl.Expr, aggregate: pl.Expr) -> pl.Expr:
        return (count >= self.min_constituents) & (aggregate > 0)

    def schedule(self, first: date, last: date) -> pl.DataFrame:
        """Each scheduled date in the range (`as_of`), with the one before it (`previous`)."""
        dates = {*scheduled_dates(self.cadence, first - LONGEST_PERIOD, last)}
        return (
            pl.DataFrame({"as_of": sorted({*dates, *self.extra_rebalances})}, {"as_of": pl.Date})
            .with_columns(previous=pl.col("as_of").shift(fill_value=date.min))
            .filter(pl.col("as_of").is_between(first, last))
        )
