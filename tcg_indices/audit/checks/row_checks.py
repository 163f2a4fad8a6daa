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
    """Yield where a contribution's figures are impossible, or its size is not price × units.

    Price and population must be above 0, and confidence from 0 to 100. In an `uncapped` index the
    units must be population × √(confidence / 100).
    """
    price = pl.col("price")
    possible = (price > 0) & (pl.col("population") > 0) & pl.col("confidence").is_between(0, 100)
    what = "price {price}, population {population} and confidence {confidence} are not eligible"
    yield from report_where(rows, ~possible.fill_null(False), what)
    units = pl.when(uncapped | (_UNCAPPED == 0)).then(_UNCAPPED).otherwise("units")
    yield from report_unlike(rows, "effective_market_cap", price * units, subject="its {}")


def check_weights(rows: pl.DataFrame) -> Iterator[Difference]:
    """Yield where a weight is not the member's share of that day's effective market cap."""
    size = pl.col("effective_market_cap")
    rows = rows.with_columns(share=size / size.sum().over("day"))
    yield from report_unlike(rows, "weight", pl.col("share"), subject="its {}")


def list_factors(rows: pl.DataFrame, changed: pl.DataFrame, of_tokens: bool) -> pl.DataFrame:
    """Return each member's `factor` on each day, and as each rebalance set it (`is_set`).

    It is a card's cap factor or a token's number of shares. `changed` has the units that the
    rebalances set. The factor that one set is null for a card with no contribution that day.
    """
    factor = (pl.col("units") / (1 if of_tokens else _UNCAPPED)).fill_nan(None)
    rebalanced = changed.join(rows.select(*ROW, "population", "confidence"), ROW, "left")
    return pl.concat(
        [
            rows.select(*ROW, factor=factor, is_set=False).drop_nulls(),
            rebalanced.select(*ROW, factor=factor, is_set=True),
        ]
    )


def check_factors(timeline: pl.DataFrame, of_tokens: bool) -> Iterator[Difference]:
    """Yield where a member's cap factor or shares change without a rebalance setting them.

    `timeline` is from `list_factors`, sorted by member, day and `is_set`.
    """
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
    """Yield where a rebalance's price differs from the member's contribution on the day used."""
    both = changed.join(rows.select(*ROW, closed_at="price"), ROW).with_columns(day="as_of_date")
    yield from report_unlike(both, "price", pl.col("closed_at"), subject="its {} at the rebalance")


def check_for_non_members(rows: pl.DataFrame, memberships: pl.DataFrame) -> Iterator[Difference]:
    """Yield a difference where a contribution comes from one that was no member that day.

    A member counts from the day after it joined, through the day on which it was removed.
    """
    held = (
        rows.select(ROW)
        .sort("day")
        .join_asof(
            memberships,
            left_on="day",
            right_on="as_of_date",
            by="member",
            allow_exact_matches=False,
            check_sortedness=False,
        )
    )
    yield from report_where(held, ~pl.col("held").fill_null(False), NO_MEMBER)


def check_view(
    view_rows: pl.DataFrame, expected: pl.DataFrame, values: pl.DataFrame
) -> Iterator[Difference]:
    """Yield where the SQL view of contributions repeats, lacks or misstates an expected row."""
    key = ["index_id", *ROW]
    view_rows = view_rows.rename({"as_of_date": "day"})
    yield from report_each(
        view_rows.filter(pl.struct(key).is_duplicated()), "the view gives it twice"
    )
    rows = view_rows.join(expected, key, "full", coalesce=True).join(
        values.select("index_id", "day", "exact_aggregate"), ["index_id", "day"]
    )
    right = {name: pl.col(f"{name}_right") for name in _FIGURES}
    right["weight"] = right["effective_market_cap"] / pl.col("exact_aggregate")
    for name, figure in right.items():
        yield from report_unlike(rows, name, figure, subject="its {} in the view")


def check_atom_days(
    stored: pl.DataFrame, derived: pl.DataFrame, spells: pl.DataFrame
) -> Iterator[Difference]:
    """Yield where the database's daily prices and counts differ from those in derived files.

    A difference is reported for each index whose `spells` show that it held the atom that day.
    """
    if stored.equals(derived):
        return
    figures = [name for name in derived.columns if name not in ROW]
    rows = (
        stored.join(derived, ROW, "full", coalesce=True)
        .filter(pl.any_horizontal(pl.col(n).ne_missing(pl.col(f"{n}_right")) for n in figures))
        .join(spells, "member")
        .filter(pl.col("day").is_between("first_day", "last_day"))
    )
    for name in figures:
        what = f"its {name} is {{{name}}}, and the inputs give {{{name}_right}}"
        yield from report_where(rows, pl.col(name).ne_missing(pl.col(f"{name}_right")), what)
