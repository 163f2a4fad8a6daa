"""Rebalance events: where membership meets the level."""

import polars as pl


def rebalance_events(marks: pl.DataFrame, values: pl.DataFrame) -> pl.DataFrame:
    """A row per rebalance. Divisors and aggregates are null if the index was paused."""
    closes = values.select("index_id", "level", used="day", aggregate_before="aggregate")
    after = pl.when(pl.col("level").is_not_null()).then("aggregate")
    return (
        marks.filter("rebalanced")
        .join(closes, on=["index_id", "used"], how="left")
        .select(
            "index_id",
            "as_of",
            "used",
            "added",
            "removed",
            "aggregate_before",
            aggregate_after=after,
            divisor_before=pl.col("aggregate_before") / pl.col("level"),
            divisor_after=after / pl.col("level"),
        )
        .sort("index_id", "as_of")
    )
