"""Checks of contribution rows: those that an index stores itself, and those that the view gives."""

from collections.abc import Iterator

import polars as pl

from tcg_indices.audit.checks.differences import (
    Difference,
    report_each,
    report_unlike,
    report_where,
)
from tcg_indices.audit.checks.member_checks import NO_MEMBER

ROW = ["day", "member"]
_FIGURES = ["fair_value", "population", "confidence_score", "effective_market_cap"]
SAMPLE = pl.Schema(
    {
        **dict.fromkeys(["index_id", "member"], pl.Int64()),
        "day": pl.Date(),
        **dict.fromkeys(_FIGURES, pl.Float64()),
    }
)
#: Units before any factor. A token's population is 1 and its confidence 100.
_UNCAPPED = pl.col("population") * (pl.col("confidence") / 100).sqrt()


def check_arithmetic(rows: pl.DataFrame, uncapped: bool) -> Iterator[Difference]:
    """Check that each row is eligible, and its effective market cap is price × units."""
    price = pl.col("price")
    possible = (price > 0) & (pl.col("population") > 0) & pl.col("confidence").is_between(0, 100)
    what = "price {price}, population {population} and confidence {confidence} are not eligible"
    yield from report_where(rows, ~possible.fill_null(False), what)
    units = pl.when(uncapped | (_UNCAPPED == 0)).then(_UNCAPPED).otherwise("units")
    yield from report_unlike(rows, "effective_market_cap", price * units, subject="its {}")


def check_weights(rows: pl.DataFrame) -> Iterator[Difference]:
    """Check that each weight is the member's share of its day's effective market cap."""
    size = pl.col("effective_market_cap")
    rows = rows.with_columns(share=size / size.sum().over("day"))
    yield from report_unlike(rows, "weight", pl.col("share"), subject="its {}")


def list_factors(rows: pl.DataFrame, changed: pl.DataFrame, of_tokens: bool) -> pl.DataFrame:
    """Return each member's cap factor or shares on each day, and as each rebalance set them.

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


def check_factors(timeline: pl.DataFrame, of_tokens: bool) -> Iterator[Difference]:
    """Check that only a rebalance changes a factor. The rows are by member, day and `is_set`."""
    same_member = pl.col("member") == pl.col("member").shift()
    rows = timeline.with_columns(before=pl.when(same_member).then(pl.col("factor").shift()))
    subject = (
        "its number of shares, before any redenomination,"
        if of_tokens
        else "the cap factor in its effective_market_cap"
    )
    rows = rows.filter(~pl.col("is_set"), pl.col("before").is_not_null())
    yield from report_unlike(rows, "factor", pl.col("before"), subject=subject)


def check_prices(rows: pl.DataFrame, changed: pl.DataFrame) -> Iterator[Difference]:
    """Check that each rebalance's prices are those of the contributions on its market day."""
    both = changed.join(rows.select(*ROW, closed_at="price"), ROW).with_columns(day="as_of_date")
    yield from report_unlike(both, "price", pl.col("closed_at"), subject="its {} at the rebalance")


def check_for_strangers(rows: pl.DataFrame, history: pl.DataFrame) -> Iterator[Difference]:
    """Yield a difference where a contribution comes from a non-member of the index."""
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
    yield from report_where(held, ~pl.col("held").fill_null(False), NO_MEMBER)


def check_view(
    shown: pl.DataFrame, expected: pl.DataFrame, values: pl.DataFrame
) -> Iterator[Difference]:
    """Check that the contributions view gives each expected row once, with its figures."""
    key = ["index_id", *ROW]
    shown = shown.rename({"as_of_date": "day"})
    yield from report_each(shown.filter(pl.struct(key).is_duplicated()), "the view gives it twice")
    rows = shown.join(expected, key, "full", coalesce=True).join(
        values.select("index_id", "day", "exact_aggregate"), ["index_id", "day"]
    )
    right = {name: pl.col(f"{name}_right") for name in _FIGURES}
    right["weight"] = right["effective_market_cap"] / pl.col("exact_aggregate")
    for name, figure in right.items():
        yield from report_unlike(rows, name, figure, subject="its {} in the view")


def check_atom_days(
    stored: pl.DataFrame, made: pl.DataFrame, spells: pl.DataFrame
) -> Iterator[Difference]:
    """Check stored atom-days against those `made` from the inputs, for each index holding them."""
    if stored.equals(made):
        return
    figures = [name for name in made.columns if name not in ROW]
    rows = (
        stored.join(made, ROW, "full", coalesce=True)
        .filter(pl.any_horizontal(pl.col(n).ne_missing(pl.col(f"{n}_right")) for n in figures))
        .join(spells, "member")
        .filter(pl.col("day").is_between("first_day", "last_day"))
    )
    for name in figures:
        what = f"its {name} is {{{name}}}, and the inputs give {{{name}_right}}"
        yield from report_where(rows, pl.col(name).ne_missing(pl.col(f"{name}_right")), what)
