"""The level: the one calculation behind every backfill, daily run and recompute."""

import polars as pl

from tcg_indices.engine.positions import ROW, Positions
from tcg_indices.engine.rules import Rules

ANCHORS = pl.Schema({"index_id": pl.Int64(), "day": pl.Date(), "level": pl.Float64()})


def levels(held: Positions, rules: Rules, anchors: pl.DataFrame | None = None) -> pl.DataFrame:
    """A row per index and published day, unrounded.

    To carry on from stored state, `anchors` gives an index's last published day and level, and
    `held` includes that day. An index with no anchor starts at its base level.
    """
    units, linked = pl.col("units"), pl.col("linked_units")
    sums = held.totalled(
        upper=linked * pl.col("price"),
        lower=linked * pl.col("price_before"),
        unchanged=(units - pl.col("units_before")).abs() <= units * 1e-12,
    )
    is_first = pl.col("index_id").diff().ne_missing(0)
    link = pl.when(pl.col("lower") > 0).then(pl.col("upper") / pl.col("lower")).otherwise(1.0)
    start = pl.col("level").fill_null(rules.base_level)
    count = pl.col("constituent_count")
    return (
        sums.join(
            ANCHORS.to_frame() if anchors is None else anchors, ROW, "left", maintain_order="left"
        )
        .with_columns(is_first=is_first)
        .with_columns(
            is_anchor=pl.col("level").is_not_null(),
            # The anchor is the product's first factor, so any split of a range rounds alike.
            level=pl.when("is_first").then(start).otherwise(link).cum_prod().over("index_id"),
            linked_weight=pl.when(~pl.col("is_first"))
            .then(pl.col("lower") / pl.col("closing_aggregate").shift())
            .fill_nan(0.0),
            divisor_adjusted_today=~pl.col("is_first")
            & ((pl.col("unchanged") != count) | (count != count.shift())),
        )
        .filter(~pl.col("is_anchor"))
        .select(
            *ROW,
            "level",
            (pl.col("aggregate") / pl.col("level")).alias("divisor"),
            "aggregate",
            "constituent_count",
            "divisor_adjusted_today",
            "linked_weight",
        )
    )


def contributions(held: Positions, values: pl.DataFrame) -> pl.DataFrame:
    """A row per active member on each day of `values`, with effective market cap and weight."""
    size = pl.col("price") * pl.col("units")
    days = held.days.join(values.select(*ROW, wanted=True), ROW, "left", maintain_order="left")
    marked = Positions(days.with_columns(pl.col("wanted").is_not_null()), held.rows)
    return (
        held.rows.drop("price_before", "units_before", "linked_units")
        .with_columns(effective_market_cap=size, weight=size / held.for_each_row("aggregate"))
        .filter(marked.for_each_row("wanted"))
    )
