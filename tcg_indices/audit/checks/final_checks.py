"""Checks the database's final (frozen) levels against their copies in the home's files."""

from collections.abc import Iterator

import polars as pl

from tcg_indices.audit.checks.differences import Difference, report_unlike, report_where


def check_final_levels(values: pl.DataFrame, from_files: pl.DataFrame) -> Iterator[Difference]:
    """Yield where the database's final levels are missing, extra or unlike those in files."""
    rows = values.join(
        from_files.select("index_id", "day", "level"), ["index_id", "day"], "full", coalesce=True
    )
    yield from report_where(rows, pl.col("value").is_null(), "the final level is missing")
    yield from report_where(
        rows, pl.col("level").is_null(), "there is a level on a final day that had none"
    )
    yield from report_unlike(rows, "exact_value", pl.col("level"), subject="the final {}")
