"""The level: the one calculation behind every backfill, daily run and recompute.

With s the last published day before t, q(s) the units at its close, and p the prices:

    level(t) = level(s) × Σ q(s)·p(t) / Σ q(s)·p(s)
"""

from __future__ import annotations

from typing import Annotated

import numpy as np
import polars as pl

from tcg_indices.engine.market import MARKET, Array
from tcg_indices.engine.positions import ROW, Position, Positions, day_sums
from tcg_indices.engine.rules import Rules

ANCHORS = pl.Schema({"index_id": pl.Int64(), "day": pl.Date(), "level": pl.Float64()})
LEVELS = pl.Schema(
    {
        **ANCHORS,
        "divisor": pl.Float64(),
        "aggregate": pl.Float64(),
        "constituent_count": pl.Int64(),
        "divisor_adjusted_today": pl.Boolean(),
        "linked_weight": pl.Float64(),  # null at inception
    }
)
#: `units` are those that the index holds. The market's further columns stand beside these.
CONTRIBUTIONS = pl.Schema(
    {**MARKET, "index_id": pl.Int64(), "effective_market_cap": pl.Float64(), "weight": pl.Float64()}
)
Anchors = Annotated[pl.DataFrame, ANCHORS]
Levels = Annotated[pl.DataFrame, LEVELS]
Contributions = Annotated[pl.DataFrame, CONTRIBUTIONS]


def levels(held: Positions, rules: Rules, anchors: Anchors | None = None) -> Levels:
    """A row per index and published day, in that order, unrounded.

    To carry on from stored state, `anchors` gives an index's last published day and level, and
    `held` includes that day. An index with no anchor starts at its base level.
    """
    links = [_links(position) for position in held if len(position.days)]
    if not links:
        return LEVELS.to_frame()
    rebalanced = held.marks.filter("rebalanced").select("index_id", day="used", after="aggregate")
    is_first = pl.col("index_id").is_first_distinct()
    link = pl.when(pl.col("lower") > 0).then(pl.col("upper") / pl.col("lower")).otherwise(1.0)
    start = pl.col("level").fill_null(rules.base_level)
    closing_aggregate = pl.coalesce("after", "aggregate")
    return (
        _frame(links)
        .join(rebalanced, ROW, "left", maintain_order="left")
        .join(
            ANCHORS.to_frame() if anchors is None else anchors, ROW, "left", maintain_order="left"
        )
        .with_columns(is_first=is_first)
        .with_columns(
            is_anchor=pl.col("level").is_not_null(),
            # The anchor is the product's first factor, so any split of a range rounds alike.
            level=pl.when("is_first").then(start).otherwise(link).cum_prod().over("index_id"),
            linked_weight=pl.when(~pl.col("is_first"))
            .then(pl.col("lower") / closing_aggregate.shift())
            .fill_nan(0.0),
        )
        .filter(~pl.col("is_anchor"))
        .with_columns(divisor=pl.col("aggregate") / pl.col("level"))
        .select(LEVELS.names())
    )


def _links(position: Position) -> dict[str, Array]:
    """Each day beside the one before it. The first has no link."""
    s, t = slice(None, -1), slice(1, None)
    p, active, units = position.price, position.active, position.published_units
    upper, lower = np.zeros((2, len(position.days)))
    adjusted = np.zeros(len(position.days), bool)
    # The sums run over those active at the close of s and on t. For the others on t, q is zero.
    q = np.fmax(position.closing_units[s], 0)
    upper[t] = day_sums(q * p[t], active[t], position.active_count[t])
    lower[t] = day_sums(q * p[s], active[t], position.active_count[t])
    changed = (active[t] != active[s]) | (abs(units[t] - units[s]) > units[t] * 1e-12)
    adjusted[t] = changed.any(axis=1)
    return {
        "index_id": np.full(len(position.days), position.index_id),
        "day": position.days,
        "aggregate": position.aggregate,
        "constituent_count": position.active_count,
        "upper": upper,
        "lower": lower,
        "divisor_adjusted_today": adjusted,
    }


def contributions(held: Positions, values: Levels) -> Contributions:
    """A row per active member on each day of `values`, by index, day and member."""
    members = [_active_members(position) for position in held]
    if not members:
        return held.market.clear().with_columns(CONTRIBUTIONS.to_frame())
    rows = _frame(members).join(values.select(ROW), ROW, "semi", maintain_order="left")
    size = pl.col("price") * pl.col("units")
    return (
        held.market[rows["row"]]
        .with_columns(rows["index_id", "units"])
        .with_columns(effective_market_cap=size, weight=size / rows["aggregate"])
    )


def _active_members(position: Position) -> dict[str, Array]:
    active, counts = position.active, position.active_count
    return {
        "index_id": np.full(counts.sum(), position.index_id),
        "day": position.days.repeat(counts),
        "aggregate": position.aggregate.repeat(counts),
        "row": position.rows[active],
        "units": position.units[active],
    }


def _frame(parts: list[dict[str, Array]]) -> pl.DataFrame:
    return pl.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
