"""What the engine needs to know about a family of indices."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from typing import Annotated, TypeVar

import polars as pl

from tcg_indices.domain.calendar import LONGEST_PERIOD, Cadence, list_scheduled_dates
from tcg_indices.domain.schemas import Schema
from tcg_indices.engine.market import Array

#: A row per index, mark (`since`) and possible member, each mark's in order of members. The
#: market's columns stand beside these, from the member's last eligible day.
CANDIDATES = Schema(
    {
        "index_id": pl.Int64(),
        "since": pl.Date(),
        "member": pl.Int64(),
        "active": pl.Boolean(),  # eligible on the market day that the mark uses
        "lapsed": pl.Boolean(),  # ineligible since the previous scheduled date, or longer
        "held_at_opening": pl.Boolean(),  # a member before the first of these marks
    }
)
#: The same rows and columns, in any order, and these. Null leaves things as they are.
DECISIONS = Schema({"held": pl.Boolean(), "factor": pl.Float64(), "too_few_for_cap": pl.Boolean()})

Candidates = Annotated[pl.DataFrame, CANDIDATES]
#: Picks the few of one shard's candidates that a review must compare with other shards' candidates.
Shortlist = Callable[[Candidates], pl.DataFrame]
#: Decides each inception and rebalance for one shard's candidates, given all shards' shortlists.
Review = Callable[[Candidates, pl.DataFrame], Annotated[pl.DataFrame, DECISIONS]]
Column = TypeVar("Column", pl.Expr, Array)


@dataclass(frozen=True)
class Rules:
    """How some indices choose their members, when they rebalance, and when they publish."""

    review: Review
    cadence: Cadence
    base_level: float
    min_constituents: int
    extra_rebalances: tuple[date, ...] = ()
    #: The units to publish, where they differ from the market's `units`. A change in these sets
    #: `divisor_adjusted_today`.
    published_units: pl.Expr | None = None
    shortlist: Shortlist | None = None
    #: A price that moves by this factor or more, up or down, is left out of that day's link.
    max_price_jump: float | None = None

    def publishes(self, count: Column, aggregate: Column) -> Column:
        """Test which days get a level: they need enough members and a positive aggregate."""
        return (count >= self.min_constituents) & (aggregate > 0)

    def without_decisions(self) -> "Rules":
        """Return rules under which no index begins and none rebalances."""
        return replace(self, cadence="never", extra_rebalances=(), min_constituents=2**31)

    def schedule(self, first: date, last: date) -> pl.DataFrame:
        """Return each rebalance date in the range as `as_of`, with the `previous` one.

        They are the cadence's dates and the extra ones. With none before it, `previous` is
        `date.min`.
        """
        dates = {*list_scheduled_dates(self.cadence, first - LONGEST_PERIOD, last)}
        return (
            pl.DataFrame({"as_of": sorted({*dates, *self.extra_rebalances})}, {"as_of": pl.Date()})
            .with_columns(previous=pl.col("as_of").shift(fill_value=date.min))
            .filter(pl.col("as_of").is_between(first, last))
        )
