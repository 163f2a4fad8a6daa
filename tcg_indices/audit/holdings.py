"""Checks of single members: their arithmetic, their membership, and their units over time."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from tcg_indices.audit.differences import Difference, unlike, where
from tcg_indices.audit.links import ROW, listed

#: Units before any factor. A token's population is 1 and its confidence 100.
_UNCAPPED = pl.col("population") * (pl.col("confidence") / 100).sqrt()


def arithmetic_differences(rows: pl.DataFrame, uncapped: bool) -> Iterator[Difference]:
    price = pl.col("price")
    possible = (price > 0) & (pl.col("population") > 0) & pl.col("confidence").is_between(0, 100)
    what = "price {price}, population {population} and confidence {confidence} are not eligible"
    yield from where(rows, ~possible.fill_null(False), what)
    units = pl.when(uncapped | (_UNCAPPED == 0)).then(_UNCAPPED).otherwise("units")
    yield from unlike(rows, "effective_market_cap", price * units, subject="its {}")


def weight_differences(rows: pl.DataFrame) -> Iterator[Difference]:
    size = pl.col("effective_market_cap")
    rows = rows.with_columns(share=size / size.sum().over("day"))
    yield from unlike(rows, "weight", pl.col("share"), subject="its {}")


def factors(rows: pl.DataFrame, changed: pl.DataFrame, of_tokens: bool) -> pl.DataFrame:
    """Each member's cap factor or shares on each day, and as each rebalance set them.

    `changed` holds the units of the rebalances that used these days or the pauses among them. What
    they set is null for a card with no contribution on that day.
    """
    factor = (pl.col("units") / (1 if of_tokens else _UNCAPPED)).fill_nan(None)
    known = changed.join(rows.select(*ROW, "population", "confidence"), ROW, "left")
    return pl.concat(
        [
            rows.select(*ROW, factor=factor, is_set=False).drop_nulls(),
            known.select(*ROW, factor=factor, is_set=True),
        ]
    )


def factor_differences(timeline: pl.DataFrame, of_tokens: bool) -> Iterator[Difference]:
    """Only a rebalance changes a factor. `timeline` is sorted by member, day and `is_set`."""
    same_member = pl.col("member") == pl.col("member").shift()
    rows = timeline.with_columns(before=pl.when(same_member).then(pl.col("factor").shift()))
    subject = (
        "its number of shares, before any redenomination,"
        if of_tokens
        else "the cap factor in its effective_market_cap"
    )
    rows = rows.filter(~pl.col("is_set"), pl.col("before").is_not_null())
    yield from unlike(rows, "factor", pl.col("before"), subject=subject)


def price_differences(rows: pl.DataFrame, changed: pl.DataFrame) -> Iterator[Difference]:
    both = changed.join(rows.select(*ROW, closed_at="price"), ROW).with_columns(day="as_of_date")
    yield from unlike(both, "price", pl.col("closed_at"), subject="its {} at the rebalance")


def memberships(founders: pl.Series, events: pl.DataFrame) -> pl.DataFrame:
    """A row for each time that a member comes or goes: whether it is `held` after `as_of_date`."""
    return pl.concat(
        [
            founders.to_frame().select(as_of_date=date.min, member="member", held=True),
            listed(events, "added").select("as_of_date", "member", held=True),
            listed(events, "removed").select("as_of_date", "member", held=False),
        ]
    ).sort("as_of_date", maintain_order=True)


def strangers(rows: pl.DataFrame, history: pl.DataFrame) -> Iterator[Difference]:
    held = (
        rows.select(ROW)
        .sort("day")
        .join_asof(
            history,
            left_on="day",
            right_on="as_of_date",
            by="member",
            allow_exact_matches=False,
            check_sortedness=False,
        )
    )
    yield from where(held, ~pl.col("held").fill_null(False), "it contributes, but is no member")


def change_differences(history: pl.DataFrame, units: pl.DataFrame) -> Iterator[Difference]:
    held, key = pl.col("held"), ["as_of_date", "member"]
    rows = (
        history.with_columns(was=held.shift(fill_value=False).over("member"))
        .filter(pl.col("as_of_date") > date.min)
        .join(units, key, "left")
        .with_columns(day="as_of_date")
    )
    yield from where(rows, held & pl.col("was"), "the rebalance adds it, but it was a member")
    yield from where(rows, ~held & ~pl.col("was"), "the rebalance removes it, but it was no member")
    yield from where(rows, held & pl.col("units").is_null(), "the rebalance adds it with no units")
    given = units.sort("as_of_date").join_asof(
        history, on="as_of_date", by="member", check_sortedness=False
    )
    what = "the rebalance gives it units, but it is no member"
    yield from where(given.with_columns(day="as_of_date"), ~held.fill_null(False), what)


def constituent_differences(
    history: pl.DataFrame, constituents: pl.DataFrame, day: date
) -> Iterator[Difference]:
    held = history.group_by("member").last().filter("held")
    for rows, others, what in [
        (held, constituents, "it is a member, but not among the current constituents"),
        (constituents, held, "it is among the current constituents, but is no member"),
    ]:
        yield from where(
            rows.join(others, "member", "anti").with_columns(day=day), pl.lit(True), what
        )
