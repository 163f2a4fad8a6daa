"""Checks of what is published for each index against its replay."""

from collections.abc import Iterator

import polars as pl

from tcg_indices.audit.checks.differences import (
    Difference,
    report_each,
    report_unlike,
    report_where,
)

#: The error allowed to a product of thousands of links.
DRIFT = 1e-10
DAY_OF_INDEX = ["index_id", "day"]
NO_CONTRIBUTIONS = "there is a level, but no member contributed"
NO_LEVEL = "the level is missing, though members contributed"


def check_levels(values: pl.DataFrame, days: pl.DataFrame) -> Iterator[Difference]:
    """Yield where the stored daily levels, counts and totals differ from the replayed `days`.

    A day that only one of the two has is a difference too.
    """
    rows = values.join(days, DAY_OF_INDEX, "full", coalesce=True)
    yield from report_where(rows, pl.col("value").is_null(), NO_LEVEL)
    yield from report_where(rows, pl.col("level").is_null(), NO_CONTRIBUTIONS)
    rows = rows.drop_nulls(["value", "level"])
    yield from report_unlike(rows, "constituent_count", pl.col("count"))
    yield from report_unlike(rows, "exact_aggregate", pl.col("aggregate"))
    yield from report_unlike(rows, "exact_value", pl.col("level"), noise=DRIFT)
    rows = rows.drop_nulls("adjusted")
    yield from report_unlike(rows, "divisor_adjusted_today", pl.col("adjusted"))
    yield from report_unlike(rows, "linked_weight", pl.col("linked"), decimals=6)


def check_rounding(values: pl.DataFrame) -> Iterator[Difference]:
    """Yield where a published level, divisor or aggregate is not its exact figure, rounded."""
    level, aggregate = pl.col("exact_value"), pl.col("exact_aggregate")
    for column, right, decimals in [
        ("value", level, 4),
        ("divisor", aggregate / level, 4),
        ("aggregate_effective_market_cap", aggregate, 2),
    ]:
        yield from report_unlike(values, column, right, decimals=decimals, noise=1e-15)


def check_ids(values: pl.DataFrame) -> Iterator[Difference]:
    """Yield where a level's `id` is not `index_id` × 100,000 + its day number."""
    yield from report_unlike(
        values, "id", pl.col("index_id") * 100_000 + pl.col("day").cast(pl.Int64)
    )


def check_events(events: pl.DataFrame, days: pl.DataFrame) -> Iterator[Difference]:
    """Yield where a rebalance's divisors and aggregates differ from the replay's.

    One that used a day with no level must have none of them.
    """
    rows = events.join(days, DAY_OF_INDEX, "left").with_columns(day="as_of_date")
    subject = "the rebalance's {}"
    for side, aggregate in [
        ("before", pl.col("aggregate")),
        ("after", pl.col("closing_aggregate")),
    ]:
        divisor = aggregate / pl.col("level")
        yield from report_unlike(
            rows, f"aggregate_market_cap_{side}", aggregate, decimals=2, subject=subject
        )
        yield from report_unlike(
            rows, f"divisor_{side}", divisor, decimals=4, noise=DRIFT, subject=subject
        )


def check_current_figures(
    indices: pl.DataFrame, values: pl.DataFrame, events: pl.DataFrame, days: pl.DataFrame
) -> Iterator[Difference]:
    """Yield where a row of `indices` disagrees with its stored levels, rebalances or replay.

    That covers its first and last dates, its last two levels, its divisor and its member count.
    """
    day, level, subject = pl.col("day"), pl.col("exact_value"), "indices.{}"
    published = values.group_by("index_id").agg(
        first=day.first(), last=day.last(), now=level.last(), before=level.shift().last()
    )
    rebalanced = events.group_by("index_id").agg(rebalanced=pl.max("as_of_date"))
    rows = indices.join(published, "index_id", "left").join(rebalanced, "index_id", "left")
    for column, right, pick_day in [
        ("inception_date", "first", pl.min_horizontal),
        ("last_published_on", "last", pl.max_horizontal),
        ("last_rebalanced_at", "rebalanced", pl.max_horizontal),
    ]:
        wrong = rows.filter(pl.col(column).ne_missing(pl.col(right)))
        expected = pl.col(right).cast(pl.String).fill_null("none")
        what = f"{subject.format(column)} is {{{column}}}, and the stored rows give {{expected}}"
        yield from report_each(
            wrong.with_columns(day=pick_day(column, right), expected=expected), what
        )
    rows = rows.filter(last_published_on=pl.col("last")).with_columns(day="last")
    yield from report_unlike(rows, "current_value", pl.col("now"), decimals=4, subject=subject)
    yield from report_unlike(rows, "previous_value", pl.col("before"), decimals=4, subject=subject)
    rows, divisor = rows.join(days, DAY_OF_INDEX), pl.col("closing_aggregate") / pl.col("now")
    yield from report_unlike(rows, "current_divisor", divisor, decimals=4, subject=subject)
    yield from report_unlike(rows, "constituent_count", pl.col("closing_count"), subject=subject)
