"""Rebalance events: where membership meets the level."""

from typing import Annotated

import polars as pl

from tcg_indices.domain.schemas import Schema
from tcg_indices.engine.levels import Levels
from tcg_indices.engine.membership import MARK, Holdings, Marks

EVENTS = Schema(
    {
        "index_id": pl.Int64(),
        **dict.fromkeys(["as_of", "used"], pl.Date()),
        **dict.fromkeys(["added", "removed"], pl.List(pl.Int64())),
        **dict.fromkeys(["aggregate_before", "aggregate_after"], pl.Float64()),
        **dict.fromkeys(["divisor_before", "divisor_after"], pl.Float64()),
    }
)
Events = Annotated[pl.DataFrame, EVENTS]


def list_rebalances(marks: Marks, holdings: Holdings, values: Levels) -> Events:
    """Return each rebalance's added and removed members, aggregates and divisors.

    Aggregates and divisors are given before and after, and are null if the index was paused.
    """
    member = pl.col("member")
    changes = holdings.group_by(MARK).agg(
        added=member.filter("added"), removed=member.filter("removed")
    )
    closes = values.select("index_id", "level", used="day", aggregate_before="aggregate")
    after = pl.when(pl.col("level").is_not_null()).then("aggregate")
    return (
        marks.filter("rebalanced")
        .join(closes, on=["index_id", "used"], how="left")
        .join(changes, MARK, "left")
        .select(
            "index_id",
            "as_of",
            "used",
            pl.col("added", "removed").fill_null([]),
            "aggregate_before",
            aggregate_after=after,
            divisor_before=pl.col("aggregate_before") / pl.col("level"),
            divisor_after=after / pl.col("level"),
        )
        .sort("index_id", "as_of")
    )
