"""The level again, from contributions and events alone. Shares no code with the engine."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from tcg_indices.audit.differences import Difference, unlike, where
from tcg_indices.audit.links import closes, links

#: The error allowed to a product of thousands of links.
DRIFT = 1e-10
NO_CONTRIBUTIONS = "there is a level, but no member contributed"


def day_sums(rows: pl.DataFrame, events: pl.DataFrame, units: pl.DataFrame) -> pl.DataFrame:
    """For each day of `rows`: its totals, those at its close, and its link to the day before."""
    price, held = pl.col("price"), pl.col("units_before")
    closing = closes(rows, events, units)
    days = rows.group_by("day").agg(aggregate=pl.col("effective_market_cap").sum(), count=pl.len())
    at_close = closing.group_by("day").agg(
        closing_aggregate=(pl.col("units") * price).sum(), closing_count=pl.len()
    )
    order = days["day"].sort()
    linked = (
        links(rows, closing, order)
        .drop_nulls(["units", "units_before"])
        .group_by("day")
        .agg(upper=(held * price).sum(), lower=(held * pl.col("price_before")).sum())
    )
    copies = rows.select("day", "member", copies=pl.col("units") * pl.col("split"))
    same = pl.col("copies").is_close(pl.col("copies_before"), rel_tol=1e-12).fill_null(False)
    adjusted = links(copies, copies, order).group_by("day").agg(adjusted=~same.all())
    for part in (at_close, linked, adjusted):
        days = days.join(part, "day", "left")
    return days.fill_null(0).sort("day")


def replayed(sums: pl.DataFrame, first_level: float) -> pl.DataFrame:
    """Chain the links of all days into a `level`."""
    lower = pl.col("lower")
    link = pl.when(lower > 0).then(pl.col("upper") / lower).otherwise(1.0)
    return sums.with_columns(
        level=first_level * link.cum_prod(),
        linked=(lower / pl.col("closing_aggregate").shift()).fill_nan(0.0),
    )


def missing_days(values: pl.DataFrame, days: pl.DataFrame) -> Iterator[Difference]:
    for rows, others, what in [
        (days, values, "the level is missing, though members contributed"),
        (values, days, NO_CONTRIBUTIONS),
    ]:
        yield from where(rows.join(others, "day", "anti"), pl.lit(True), what)


def level_differences(
    values: pl.DataFrame, days: pl.DataFrame, from_inception: bool
) -> Iterator[Difference]:
    rows = values.join(days, "day")
    yield from unlike(rows, "constituent_count", pl.col("count"))
    yield from unlike(rows, "exact_aggregate", pl.col("aggregate"))
    yield from unlike(rows, "exact_value", pl.col("level"), noise=DRIFT)
    rows = rows if from_inception else rows.drop_nulls("adjusted")
    yield from unlike(rows, "divisor_adjusted_today", pl.col("adjusted").fill_null(False))
    yield from unlike(rows, "linked_weight", pl.col("linked"), decimals=6)


def rounding_differences(values: pl.DataFrame) -> Iterator[Difference]:
    """Published figures against the unrounded ones, which the replay vouches for."""
    level, aggregate = pl.col("exact_value"), pl.col("exact_aggregate")
    for column, right, decimals in [
        ("value", level, 4),
        ("divisor", aggregate / level, 4),
        ("aggregate_effective_market_cap", aggregate, 2),
    ]:
        yield from unlike(values, column, right, decimals=decimals, noise=1e-15)


def event_differences(events: pl.DataFrame, days: pl.DataFrame) -> Iterator[Difference]:
    """An event that used a paused day finds no day here, and must have no figures."""
    rows = events.join(days, "day", "left").with_columns(day="as_of_date")
    subject = "the rebalance's {}"
    for side, aggregate in [
        ("before", pl.col("aggregate")),
        ("after", pl.col("closing_aggregate")),
    ]:
        divisor = aggregate / pl.col("level")
        yield from unlike(
            rows, f"aggregate_market_cap_{side}", aggregate, decimals=2, subject=subject
        )
        yield from unlike(
            rows, f"divisor_{side}", divisor, decimals=4, noise=DRIFT, subject=subject
        )


def standing_differences(
    index: dict[str, Any], values: pl.DataFrame, events: pl.DataFrame, close: pl.DataFrame
) -> Iterator[Difference]:
    """The row of `indices`. `close` is the last day of the replay, if there was one."""
    subject = "indices.{}"
    for column, days, named in [
        ("inception_date", values["day"], min),
        ("last_published_on", values["day"], max),
        ("last_rebalanced_at", events["as_of_date"], max),
    ]:
        right = named(days.to_list(), default=None)
        if index[column] != right:
            day = named(filter(None, [index[column], right]))
            what = f"is {index[column] or 'empty'}, and the stored rows give {right or 'none'}"
            yield Difference(day, f"{subject.format(column)} {what}")
    if values.is_empty() or index["last_published_on"] != values["day"].last():
        return
    figures = ["current_value", "previous_value", "current_divisor", "constituent_count"]
    row = (
        values.select("day", now="exact_value", before=pl.col("exact_value").shift())
        .tail(1)
        .with_columns(pl.lit(index[name], pl.Float64).alias(name) for name in figures)
    )
    yield from unlike(row, "current_value", pl.col("now"), decimals=4, subject=subject)
    yield from unlike(row, "previous_value", pl.col("before"), decimals=4, subject=subject)
    if close.height:
        row, divisor = row.join(close, "day"), pl.col("closing_aggregate") / pl.col("now")
        yield from unlike(row, "current_divisor", divisor, decimals=4, subject=subject)
        yield from unlike(row, "constituent_count", pl.col("closing_count"), subject=subject)
