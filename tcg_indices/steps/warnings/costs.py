"""What each suspect price did to the levels that people read.

A cost compares the links of an index with those that it would have had: without the jump, without
the spike, or with the member carried over its gap. All other prices and units stay as they were.
"""

from collections.abc import Iterator
from datetime import date

import numpy as np
import polars as pl

from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.rules import MOST_CARRY_DAYS
from tcg_indices.engine.positions import ROW, Position, day_sums, positions
from tcg_indices.steps.groups.calculation import Block, Calculation
from tcg_indices.steps.groups.stored_groups import StoredGroups
from tcg_indices.steps.warnings.subjects import SET, readership, severity
from tcg_indices.storage.sql import warnings

_KIND, _DAY, _SINCE, _BEFORE = map(pl.col, ["kind", "day", "since", "price_before"])
_IS_SPIKE = _KIND == "price_spike"


class Costs:
    """Is shown each block of a batch, and then gives the suspect prices again with their costs."""

    def __init__(self, groups: StoredGroups, calculation: Calculation) -> None:
        self._groups, self._calculation, work = groups, calculation, groups.work
        markets = [market for group in groups.groups for market in group.markets]
        asset = "token_quotes" if groups.holds_tokens else "fair_value"
        with work.reading() as connection:
            found = warnings.of_prices(connection, asset, markets, work.first, work.last)
        self._suspects = found.with_row_index("suspect")
        self._links: list[pl.DataFrame] = []
        if found.is_empty():
            return
        indices = groups.indices.with_columns(readership=readership())
        self._indices = indices.filter(pl.col("readership") >= SET)
        first = pl.when(_IS_SPIKE).then(_SINCE).otherwise(_DAY)
        days = self._suspects.select("suspect", "member", day=pl.date_ranges(first, _DAY))
        self._days = days.explode("day")
        earliest: date = self._days.select(_DAY.min()).item()
        if earliest < work.first:
            for block in groups.levels(calculation, earliest, work.first - DAY):
                self.see(block)

    def see(self, block: Block) -> None:
        if self._suspects.height:
            self._links += self._links_in(block)

    def warnings(self, values: pl.DataFrame) -> list[pl.DataFrame]:
        """For each suspect price and group, its cost to the index where that weighs most."""
        if not self._links:
            return []
        carry_days = self._groups.groups[0].carry_days
        links = pl.concat(self._links).join(self._suspects, "suspect").sort("suspect", "linked_on")
        costs = (
            _shares(links, carry_days)
            .join(self._suspects, "suspect")
            .filter((_KIND != "missed_move") | pl.col("is_missed"))
            .join(values.select(*ROW, "level"), ROW)
            .join(self._indices, "index_id")
            .with_columns(
                points=pl.col("level") * pl.col("share") / (1 + pl.col("share")),
                severity=severity(pl.col("share")),
            )
            .sort("severity", "slug", descending=[True, False])
            .unique(["suspect", "key"], keep="first")
        )
        return [costs.with_columns(unit="key", message=_message(carry_days))]

    def _links_in(self, block: Block) -> Iterator[pl.DataFrame]:
        linked = block.values.drop_nulls("previous").join(self._indices, "index_id", "semi")
        wanted = self._days.join(linked.select(*ROW, "previous"), "day")
        if wanted.is_empty():
            return
        asked = pl.concat([wanted.select(ROW), wanted.select("index_id", day="previous")]).unique()
        market = block.market.filter(_DAY.is_in(asked["day"].unique().implode()))
        for held in positions(market, block.members, self._calculation.feed.rules, only=asked):
            rows = held.rows.max(axis=0)
            columns = pl.DataFrame({"column": np.flatnonzero(rows >= 0)})
            columns = columns.with_columns(market["member"].gather(rows[rows >= 0]))
            yield _links(held, wanted.filter(index_id=held.index_id).join(columns, "member"))


def _links(held: Position, wanted: pl.DataFrame) -> pl.DataFrame:
    """The two sums of each wanted day's link, and the wanted member's terms in them."""
    t, member = held.days.searchsorted(wanted["day"].to_numpy()), wanted["column"].to_numpy()
    lines, line = np.unique(t, return_inverse=True)
    closing, active, count = held.closing_units[lines - 1], held.active[lines], held.active_count
    q, is_there = np.fmax(closing, 0), active | ~np.isnan(closing)
    return wanted.select("suspect", "index_id", "previous", linked_on="day").with_columns(
        upper=day_sums(q * held.price[lines], active, count[lines])[line],
        lower=day_sums(q * held.price[lines - 1], active, count[lines])[line],
        has_skip=(np.isnan(closing) == active).any(axis=1)[line] & is_there[line, member],
        linked_units=(q * active)[line, member],
        units=np.fmax(held.units[t, member], 0),
        price_s=held.price[t - 1, member],
        price_t=held.price[t, member],
    )


def _shares(links: pl.DataFrame, carry_days: int) -> pl.DataFrame:
    """By what `share` each index stands above the level that it would have had."""
    q, units, p_s, p_t = map(pl.col, ["linked_units", "units", "price_s", "price_t"])
    is_missed = ~_IS_SPIKE & (q == 0) & (units > 0) & (_gap_days() > carry_days)
    # How much each sum would differ.
    spike = [q * (_BEFORE - p_t) * (pl.col("linked_on") < _DAY)]
    spike += [q * (_BEFORE - p_s) * (pl.col("previous") >= _SINCE)]
    gap, jump = [units * p_t, units * _BEFORE], [q * (p_s - p_t), pl.lit(0.0)]
    upper, lower = (
        pl.col(name) + pl.when(_IS_SPIKE).then(a).when(is_missed).then(b).otherwise(c)
        for name, a, b, c in zip(["upper", "lower"], spike, gap, jump, strict=True)
    )
    ratio = _link(pl.col("upper"), pl.col("lower")) / _link(upper, lower)
    return (
        links.with_columns(ratio=ratio, is_missed=is_missed)
        .filter(((q > 0) | pl.col("is_missed")).any().over("suspect", "index_id"))
        .group_by("suspect", "index_id")
        .agg(pl.col("is_missed", "has_skip").any(), share=pl.col("ratio").product() - 1)
        .filter(pl.col("share").is_finite(), pl.col("share") > -1)
    )


def _link(upper: pl.Expr, lower: pl.Expr) -> pl.Expr:
    return pl.when(lower > 0).then(upper / lower).otherwise(1.0)


def _gap_days() -> pl.Expr:
    return (_DAY - _SINCE).dt.total_days() - 1


def _message(carry_days: int) -> pl.Expr:
    points, share = pl.col("points").abs(), (pl.col("share") * 100).abs()
    way = pl.when(pl.col("points") > 0).then(pl.lit("higher")).otherwise(pl.lit("lower"))
    left = pl.format("{} {} points ({}%) {}", "slug", _figure(points), _figure(share), way)
    carried = (
        pl.when(_gap_days() <= MOST_CARRY_DAYS)
        .then(pl.format("carry_days = {} would count it", _gap_days()))
        .otherwise(pl.lit("no carry_days is long enough to count it"))
    )
    skipped = f"a member was skipped meanwhile, which a carry_days above {carry_days} can avoid"
    why = pl.when("has_skip").then(pl.lit(skipped)).otherwise(pl.lit("weights changed meanwhile"))
    cost = (
        pl.when(points < 0.00005)
        .then(pl.format("{} is no different for it", "slug"))
        .when("is_missed")
        .then(pl.format("Missing that move left {}: {}", left, carried))
        .when(_IS_SPIKE)
        .then(pl.format("That left {} for good: {}", left, why))
        .otherwise(pl.format("That left {}", left))
    )
    return pl.format("{}. {}", "message", cost)


def _figure(size: pl.Expr) -> pl.Expr:
    return pl.when(size >= 0.1).then(size.round(2)).otherwise(size.round(4))
