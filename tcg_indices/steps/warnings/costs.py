"""What each suspect price did to the levels that people read.

A cost compares the links of an index with those that it would have had: without the jump, without
the spike, or with the member carried over its gap. All other prices and units stay as they were.
"""

from datetime import date

import polars as pl

from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.group_rules import MOST_CARRY_DAYS
from tcg_indices.engine.levels import Levels
from tcg_indices.engine.positions import ROW
from tcg_indices.steps.batch import Batch
from tcg_indices.steps.groups.calculation import Calculation
from tcg_indices.steps.groups.stored_groups import StoredGroups
from tcg_indices.steps.warnings.price_warnings import JUMP, is_price_jump
from tcg_indices.steps.warnings.subjects import SET, weigh_readership, weigh_severity
from tcg_indices.storage.sql import warnings

_KIND, _DAY, _SINCE, _BEFORE = map(pl.col, ["kind", "day", "since", "price_before"])
_IS_SPIKE = _KIND == "price_spike"


def find_cost_warnings(
    batch: Batch, groups: StoredGroups, calculation: Calculation, values: Levels
) -> list[pl.DataFrame]:
    """Return a warning for each suspect price and group that holds it, with its cost in points.

    The cost is given for the group's index where it is most severe. Only baskets, token indices and
    whole sets' indices count.
    """
    start = max(batch.first, groups.final.through + DAY)
    asset = "token_quotes" if groups.group.holds_tokens else "fair_value"
    with batch.reading() as connection:
        suspects = warnings.read_suspect_prices(connection, asset, start, batch.last)
    markets = groups.sets.select("market", "set_id").unique()
    suspects = suspects.join(markets, "market", maintain_order="left").with_row_index("suspect")
    if suspects.is_empty():
        return []
    indices = groups.indices.with_columns(readership=weigh_readership()).filter(
        pl.col("readership") >= SET
    )
    first = pl.when(_IS_SPIKE).then(_SINCE).otherwise(_DAY)
    days = suspects.select("suspect", "set_id", "member", day=pl.date_ranges(first, _DAY)).explode(
        "day"
    )
    earliest: date = days.select(_DAY.min()).item()
    earlier = (
        calculation.levels(earliest, start - DAY, groups.marks, groups.anchors_before(earliest))
        if earliest < start and not batch.is_from_the_start
        else ()
    )
    linked = pl.concat([*(block.values for block in earlier), values]).drop_nulls("previous")
    readers = calculation.sets.join(indices, "index_id", "semi").select("index_id", "set_id")
    wanted = days.join(readers, "set_id").join(
        linked.select(*ROW, "previous", "upper", "lower", "has_skip"), ROW
    )
    if wanted.is_empty():
        return []
    links = pl.concat(
        _add_member_terms(groups, calculation, in_block)
        for span in calculation.blocks(earliest, batch.last)
        if (in_block := wanted.filter(_DAY.is_between(*span))).height
    )
    carry_days, jump = groups.group.carry_days, calculation.setup.rules.max_price_jump
    costs = (
        _compute_shares(
            links.join(suspects, "suspect").sort("suspect", "linked_on"), carry_days, jump
        )
        .join(suspects, "suspect")
        .filter((_KIND != "missed_move") | pl.col("is_missed"))
        .join(values.select(*ROW, "level"), ROW)
        .join(indices, "index_id")
        .with_columns(
            points=pl.col("level") * pl.col("share") / (1 + pl.col("share")),
            severity=weigh_severity(pl.col("share")),
        )
        .sort("severity", "slug", descending=[True, False])
        .unique(["suspect", "key"], keep="first")
    )
    return [
        costs.with_columns(
            unit="key", message=_describe_cost(carry_days, groups.group.holds_tokens)
        )
    ]


def _add_member_terms(
    groups: StoredGroups, calculation: Calculation, wanted: pl.DataFrame
) -> pl.DataFrame:
    """Add a suspect member's prices and units on both days to each daily link in `wanted`."""
    both_days = pl.concat([wanted.select(ROW), wanted.select("index_id", day="previous")]).unique()
    held = calculation.held_on(both_days, groups.marks, wanted)
    at_s = held.drop_nulls("closing_units").select(
        "index_id", "member", "closing_units", previous="day", price_s="price"
    )
    at_t = held.drop_nulls("units").select(*ROW, "member", "units", price_t="price")
    is_active, was_held = pl.col("units").is_not_null(), pl.col("closing_units").is_not_null()
    return (
        wanted.join(at_s, ["index_id", "member", "previous"], "left")
        .join(at_t, [*ROW, "member"], "left")
        .select(
            *["suspect", "index_id", "previous", "upper", "lower"],
            pl.col("units", "price_s", "price_t").fill_null(0),
            linked_on="day",
            has_skip=pl.col("has_skip") & (is_active | was_held),
            linked_units=pl.when(is_active & was_held).then("closing_units").otherwise(0.0),
        )
    )


def _compute_shares(
    links: pl.DataFrame, carry_days: int, max_price_jump: float | None
) -> pl.DataFrame:
    """Return the `share` by which each suspect price left each index above its level without it.

    Flags say whether the move was missed across a gap, or was kept out by `max_price_jump`.
    """
    q, units, p_s, p_t = map(pl.col, ["linked_units", "units", "price_s", "price_t"])
    is_missed = ~_IS_SPIKE & (q == 0) & (units > 0) & (_count_gap_days() > carry_days)
    is_left_out = (q > 0) & is_price_jump(p_s, p_t, max_price_jump)
    is_held, q = q > 0, q * ~is_left_out
    # How much each sum would differ.
    spike = [q * (_BEFORE - p_t) * (pl.col("linked_on") < _DAY)]
    spike += [q * (_BEFORE - p_s) * (pl.col("previous") >= _SINCE)]
    gap, jump = [units * p_t, units * _BEFORE], [q * (p_s - p_t), pl.lit(0.0)]
    upper, lower = (
        pl.col(name) + pl.when(_IS_SPIKE).then(a).when(is_missed).then(b).otherwise(c)
        for name, a, b, c in zip(["upper", "lower"], spike, gap, jump, strict=True)
    )
    ratio = _divide_sums(pl.col("upper"), pl.col("lower")) / _divide_sums(upper, lower)
    return (
        links.with_columns(ratio=ratio, is_missed=is_missed, is_left_out=is_left_out)
        .filter((is_held | pl.col("is_missed")).any().over("suspect", "index_id"))
        .group_by("suspect", "index_id")
        .agg(
            pl.col("is_missed", "has_skip", "is_left_out").any(),
            share=pl.col("ratio").product() - 1,
        )
        .filter(pl.col("share").is_finite(), pl.col("share") > -1)
    )


def _divide_sums(upper: pl.Expr, lower: pl.Expr) -> pl.Expr:
    """Divide `upper` by `lower`, giving 1 where `lower` is not positive."""
    return pl.when(lower > 0).then(upper / lower).otherwise(1.0)


def _count_gap_days() -> pl.Expr:
    """Count the days between a price and the one before it, excluding both."""
    return (_DAY - _SINCE).dt.total_days() - 1


def _describe_cost(carry_days: int, of_tokens: bool) -> pl.Expr:
    """Extend each warning's message with what the price did to the index, and why."""
    guard = f"max_price_jump = {JUMP} would have kept it out"
    guard = "max_level_move holds such a level for review" if of_tokens else guard
    points, share = pl.col("points").abs(), (pl.col("share") * 100).abs()
    way = pl.when(pl.col("points") > 0).then(pl.lit("higher")).otherwise(pl.lit("lower"))
    left = pl.format("{} {} points ({}%) {}", "slug", _round_cost(points), _round_cost(share), way)
    carried = (
        pl.when(_count_gap_days() <= MOST_CARRY_DAYS)
        .then(pl.format("carry_days = {} would count it", _count_gap_days()))
        .otherwise(pl.lit("no carry_days is long enough to count it"))
    )
    skipped = f"a member was skipped meanwhile, which a carry_days above {carry_days} can avoid"
    why = pl.when("has_skip").then(pl.lit(skipped)).otherwise(pl.lit("weights changed meanwhile"))
    cost = (
        pl.when(pl.col("is_left_out") & (points < 0.00005))
        .then(pl.format("max_price_jump kept it out of {}, where its weight follows it", "slug"))
        .when(points < 0.00005)
        .then(pl.format("{} is no different for it", "slug"))
        .when("is_missed")
        .then(pl.format("Missing that move left {}: {}", left, carried))
        .when(_IS_SPIKE)
        .then(pl.format("That left {} for good: {}", left, why))
        .when(_KIND == "price_jump")
        .then(pl.format("That left {}: {}", left, pl.lit(guard)))
        .otherwise(pl.format("That left {}", left))
    )
    return pl.format("{}. {}", "message", cost)


def _round_cost(size: pl.Expr) -> pl.Expr:
    """Round a figure to two decimals, or to four if it is below 0.1."""
    return pl.when(size >= 0.1).then(size.round(2)).otherwise(size.round(4))
