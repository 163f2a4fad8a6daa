"""The level: the one calculation behind every backfill, daily run and recompute.

With s the last published day before t, q(s) the units at its close, and p the prices:

    level(t) = level(s) × Σ q(s)·p(t) / Σ q(s)·p(s)

Both sums add up over shards, so an index need never be in memory whole.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Annotated

import numpy as np
import polars as pl

from tcg_indices.domain.schemas import Schema
from tcg_indices.engine.market import MARKET, Array, to_lookup_array, with_weights
from tcg_indices.engine.membership import Marks
from tcg_indices.engine.positions import ROW, IndexDays, Position, Positions, sum_by_day
from tcg_indices.engine.rules import Rules

#: A move this close to `max_price_jump`, as a share of it, counts as a jump.
NEAR_A_JUMP = 1e-9

#: Each index's last published day and unrounded level, from which a calculation carries on.
ANCHORS = Schema({"index_id": pl.Int64(), "day": pl.Date(), "level": pl.Float64()})
#: A link compares a day with the last published one. `upper` and `lower` are the formula's sums.
LINKS = Schema(
    {
        "index_id": pl.Int64(),
        "day": pl.Date(),
        **dict.fromkeys(["aggregate", "upper", "lower"], pl.Float64()),
        # Over the active members: Σ size × is_fresh, and Σ size² × variance.
        **dict.fromkeys(["fresh", "variance"], pl.Float64()),
        "constituent_count": pl.Int64(),
        "divisor_adjusted_today": pl.Boolean(),
        "has_skip": pl.Boolean(),  # a member is active at only one end of the link
    }
)
LEVELS = Schema(
    {
        **LINKS,
        **dict.fromkeys(["level", "divisor", "max_price_jump"], pl.Float64()),
        **dict.fromkeys(["fresh_weight", "noise"], pl.Float64()),
        "linked_weight": pl.Float64(),  # null at inception, as the next two are
        "previous": pl.Date(),
        "move": pl.Float64(),
    }
)
#: `units` are those that the index holds, and null where a member joins only at the day's close.
#: The market's further columns stand beside these.
HELD = Schema({**MARKET, "index_id": pl.Int64(), "closing_units": pl.Float64()})
CONTRIBUTIONS = Schema({**HELD, "effective_market_cap": pl.Float64(), "weight": pl.Float64()})
Anchors = Annotated[pl.DataFrame, ANCHORS]
Links = Annotated[pl.DataFrame, LINKS]
Levels = Annotated[pl.DataFrame, LEVELS]
Held = Annotated[pl.DataFrame, HELD]
Contributions = Annotated[pl.DataFrame, CONTRIBUTIONS]


def sum_links(positions: Positions) -> Links:
    """Return, for each index and day, the two sums whose ratio is the level's move that day.

    Each row also has the day's aggregate and member count. Rows are sorted by index, then day.
    """
    market, max_jump = positions.market, positions.rules.max_price_jump
    quality = [
        to_lookup_array(market[name], False) for name in ("is_fresh", "variance") if name in market
    ]
    parts = [
        _sum_index_links(position, max_jump) | _sum_quality(position, quality)
        for position in positions
        if len(position.days)
    ]
    return _concat_parts(parts).select(LINKS.names()).cast(LINKS) if parts else LINKS.to_frame()


def sum_links_over_shards(
    read_shards: Callable[[IndexDays], Iterable[Positions]], days: IndexDays, rules: Rules
) -> Links:
    """Add up `sum_links` over all shards, for those of `days` on which each index publishes.

    If the totals show that an index is paused on a day, the shards are read again without that day.
    A day flagged `is_anchor` is never dropped.
    """
    parts = [sum_links(positions) for positions in read_shards(days)]
    sums = parts[0]
    for part in parts[1:]:
        # Two terms at a time, so that they are always added in the same order.
        sums = (
            pl.concat([sums, part])
            .group_by(ROW)
            .agg(pl.selectors.numeric().sum(), pl.selectors.boolean().any())
        )
    is_anchor = pl.col("is_anchor") if "is_anchor" in days else pl.lit(False)
    publishes = rules.publishes(pl.col("constituent_count"), pl.col("aggregate"))
    published = sums.join(days, ROW).filter(publishes | is_anchor)
    if published.height == sums.height:
        return sums.select(LINKS.names()).sort(ROW)
    # Only the sums could tell that a day was paused, and the next day links to the one before it.
    return sum_links_over_shards(read_shards, published.select(days.columns), rules)


def chain_levels(
    links: Links, marks: Marks, rules: Rules, anchors: Anchors | None = None
) -> Levels:
    """Multiply the daily links into an unrounded level and divisor for each index and day.

    An index starts at its base level, or carries on from its day and level in `anchors`. The links
    must then begin with that day, which is left out of the result.
    """
    rebalanced = marks.filter("rebalanced").select("index_id", day="used", after="aggregate")
    # After a change of cadence, a rebalance may use the same day as one that is final.
    rebalanced = rebalanced.unique(ROW, keep="last")
    link = pl.when(pl.col("lower") > 0).then(pl.col("upper") / pl.col("lower")).otherwise(1.0)
    start, variance = pl.col("level").fill_null(rules.base_level), pl.col("variance")
    closing_aggregate, is_later = pl.coalesce("after", "aggregate"), ~pl.col("is_first")
    return (
        links.join(rebalanced, ROW, "left", maintain_order="left")
        .join(
            ANCHORS.to_frame() if anchors is None else anchors, ROW, "left", maintain_order="left"
        )
        .with_columns(is_first=pl.col("index_id").is_first_distinct())
        .with_columns(
            is_anchor=pl.col("level").is_not_null(),
            # The anchor is the product's first factor, so any split of a range rounds alike.
            level=pl.when("is_first").then(start).otherwise(link).cum_prod().over("index_id"),
            linked_weight=pl.when(is_later)
            .then(pl.col("lower") / closing_aggregate.shift())
            .fill_nan(0.0),
            previous=pl.when(is_later).then(pl.col("day").shift()),
        )
        .with_columns(move=pl.when(is_later).then(pl.col("level").pct_change()))
        .filter(~pl.col("is_anchor"))
        .with_columns(
            divisor=pl.col("aggregate") / pl.col("level"),
            fresh_weight=pl.col("fresh") / pl.col("aggregate"),
            noise=pl.when(variance > 0).then(variance.sqrt() / pl.col("aggregate")),
            max_price_jump=pl.lit(rules.max_price_jump, pl.Float64),
        )
        .select(LEVELS.names())
    )


def _sum_index_links(position: Position, max_price_jump: float | None) -> dict[str, Array]:
    """Value the previous close's holdings at each day's prices and at the previous day's.

    These sums are `upper` and `lower`, and are 0 on the first day. They leave out members that are
    inactive on either day, or whose price moved by a factor of `max_price_jump` or more.
    """
    s, t = slice(None, -1), slice(1, None)
    p, active, units = position.price, position.active, position.published_units
    upper, lower = np.zeros((2, len(position.days)))
    adjusted, has_skip = np.zeros((2, len(position.days)), bool)
    # The sums run over those active at the close of s and on t. For the others on t, q is zero.
    q, was_held = np.fmax(position.closing_units[s], 0), ~np.isnan(position.closing_units[s])
    if max_price_jump:
        least = max_price_jump * (1 - NEAR_A_JUMP)
        jumped = was_held & active[t] & (np.maximum(p[t], p[s]) >= np.minimum(p[t], p[s]) * least)
        q[jumped], adjusted[t] = 0, jumped.any(axis=1)
    upper[t] = sum_by_day(q * p[t], active[t], position.active_count[t])
    lower[t] = sum_by_day(q * p[s], active[t], position.active_count[t])
    changed = (active[t] != active[s]) | (abs(units[t] - units[s]) > units[t] * 1e-12)
    adjusted[t] |= changed.any(axis=1)
    has_skip[t] = (was_held != active[t]).any(axis=1)
    return {
        "index_id": np.full(len(position.days), position.index_id),
        "day": position.days,
        "aggregate": position.aggregate,
        "upper": upper,
        "lower": lower,
        "constituent_count": position.active_count,
        "divisor_adjusted_today": adjusted,
        "has_skip": has_skip,
    }


def _sum_quality(position: Position, columns: list[Array]) -> dict[str, Array]:
    """Sum, for each day, the members' size × `is_fresh` and their size² × `variance`.

    `columns` has those two market columns. If it is empty, both sums are 0.
    """
    if not columns:
        return dict.fromkeys(["fresh", "variance"], np.zeros(len(position.days)))
    is_fresh, variance = (column.take(position.rows) for column in columns)
    size = position.price * np.fmax(position.units, 0)
    return {
        "fresh": np.einsum("dm,dm->d", size, is_fresh),
        "variance": np.einsum("dm,dm,dm->d", size, size, variance),
    }


def list_held(positions: Positions) -> Held:
    """List each index's members by day, with their prices, `units` and `closing_units`.

    A member has a row if it is active that day, or joins at that day's close.
    """
    parts = [_list_index_units(position) for position in positions]
    if not parts:
        return positions.market.clear().with_columns(HELD.to_frame())
    rows = _concat_parts(parts).fill_nan(None)
    return positions.market[rows["row"]].with_columns(rows["index_id", "units", "closing_units"])


def weigh_contributions(held: Held, levels: Levels) -> Contributions:
    """Return the active members' rows, with each one's `effective_market_cap` and `weight`.

    Only the indices and days that have a row in `levels` are included.
    """
    size = pl.col("price") * pl.col("units")
    rows = held.drop_nulls("units").join(
        levels.select(*ROW, "aggregate"), ROW, maintain_order="left"
    )
    return with_weights(rows.with_columns(effective_market_cap=size), size)


def _list_index_units(position: Position) -> dict[str, Array]:
    """List an index's units for each day and member that is active or held at the close."""
    is_held = position.active | ~np.isnan(position.closing_units)
    return {
        "index_id": np.full(is_held.sum(), position.index_id),
        "row": position.rows[is_held],
        "units": position.units[is_held],
        "closing_units": position.closing_units[is_held],
    }


def _concat_parts(parts: list[dict[str, Array]]) -> pl.DataFrame:
    """Concatenate dictionaries of like-named arrays into one frame."""
    return pl.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
