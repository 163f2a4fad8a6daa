"""Checks that the database holds each final level as the home's files have kept it."""

from collections.abc import Iterator

import polars as pl

from tcg_indices.audit.checks.differences import Difference, report_unlike, report_where


def check_final_levels(values: pl.DataFrame, kept: pl.DataFrame) -> Iterator[Difference]:
    """Compare the stored `values` of final days with the levels that were `kept` for those days."""
    rows = values.join(
        kept.select("index_id", "day", "level"), ["index_id", "day"], "full", coalesce=True
    )
    yield from report_where(rows, pl.col("value").is_null(), "the final level is missing")
    yield from report_where(
        rows, pl.col("level").is_null(), "there is a level on a final day that had none"
    )
    yield from report_unlike(rows, "exact_value", pl.col("level"), subject="the final {}")
