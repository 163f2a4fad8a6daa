"""The level: the one calculation behind every backfill, daily run and recompute."""

import polars as pl

from tcg_indices.engine.membership import Membership
from tcg_indices.engine.rules import Rules

ROW = ["index_id", "day"]
ANCHORS = pl.Schema({"index_id": pl.Int64(), "day": pl.Date(), "level": pl.Float64()})


def positions(market: pl.DataFrame, members: Membership, rules: Rules) -> pl.DataFrame:
    """What each index holds on each day that it publishes, with the market's columns.

    `units` are held during the day and `closing_units` after any rebalance that used it. Either is
    null for a row that is not a member at that time.
    """
    marks = members.marks.sort("since").select("index_id", "since", "used")
    held = members.holdings.filter("held").select("index_id", "member", "since", "factor").lazy()
    calendar = (
        market.select(pl.col("day").unique().sort())
        .join(marks.select(pl.col("index_id").unique()), how="cross", maintain_order="left")
        .join_asof(
            marks.drop("used"),
            left_on="day",
            right_on="since",
            by="index_id",
            check_sortedness=False,
        )
        .join_asof(
            marks.rename({"since": "closing"}),
            left_on="day",
            right_on="used",
            by="index_id",
            check_sortedness=False,
        )
        .select(*ROW, "since", "closing")
    )
    rows = (
        market.lazy()
        .filter(pl.col("units").is_not_null())
        .join(held.select("index_id", "member").unique(), on="member")
        .join(calendar.lazy(), on=ROW)
        .join(held, on=["index_id", "member", "since"], how="left")
        .join(
            held.rename({"since": "closing", "factor": "closing_factor"}),
            on=["index_id", "member", "closing"],
            how="left",
        )
        .with_columns(
            units=pl.col("units") * pl.col("factor"),
            closing_units=pl.col("units") * pl.col("closing_factor"),
        )
        .drop("since", "closing", "factor", "closing_factor")
        .filter(pl.col("units").is_not_null() | pl.col("closing_units").is_not_null())
        .collect()
    )
    size = pl.col("price") * pl.col("units")
    return rows.filter(rules.publishes(pl.col("units").count(), size.sum()).over(ROW))


def levels(held: pl.DataFrame, rules: Rules, anchors: pl.DataFrame | None = None) -> pl.DataFrame:
    """A row per index and published day, unrounded.

    To carry on from stored state, `anchors` gives an index's last published day and level, and
    `held` includes the positions of that day. An index with no anchor starts at its base level.
    """
    anchors = ANCHORS.to_frame() if anchors is None else anchors
    is_first = pl.col("index_id").diff().ne_missing(0)
    link = pl.when(pl.col("lower") > 0).then(pl.col("upper") / pl.col("lower")).otherwise(1.0)
    start = pl.col("level").fill_null(rules.base_level)
    count = pl.col("constituent_count")
    return (
        _sums(held)
        .join(anchors, on=ROW, how="left")
        .sort(ROW)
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


def _sums(held: pl.DataFrame) -> pl.DataFrame:
    """Each day's aggregate, and the two sums of its link to the last published day."""
    price, units = pl.col("price"), pl.col("units")
    days = held.select(ROW).unique().sort(ROW).with_row_index("nth")
    follows = (pl.col("nth") == pl.col("nth").shift() + 1) & (
        pl.col("member") == pl.col("member").shift()
    )
    linked = pl.when(follows & units.is_not_null()).then(pl.col("closing_units").shift())
    # Prices and units are per original unit; `split` says how many of today's that has become.
    copies = units * pl.col("split") if "split" in held else units
    return (
        held.lazy()
        .join(days.lazy(), on=ROW)
        .sort("member", "nth")
        .select(
            "nth",
            aggregate=units * price,
            closing_aggregate=pl.col("closing_units") * price,
            upper=linked * price,
            lower=linked * price.shift(),
            constituent_count=units.is_not_null(),
            unchanged=follows & copies.is_close(copies.shift(), rel_tol=1e-12),
        )
        .group_by("nth")
        .sum()
        .join(days.lazy(), on="nth")
        .collect()
    )


def contributions(held: pl.DataFrame, values: pl.DataFrame) -> pl.DataFrame:
    """A row per active member and published day, with its effective market cap and weight."""
    size = pl.col("price") * pl.col("units")
    return (
        held.filter(pl.col("units").is_not_null())
        .join(values.select(*ROW, "aggregate"), on=ROW)
        .with_columns(effective_market_cap=size, weight=size / pl.col("aggregate"))
        .drop("aggregate", "closing_units")
    )
