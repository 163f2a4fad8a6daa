"""Checks that rebalances, spells and current constituents agree on who was a member."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from tcg_indices.audit.checks.differences import (
    Difference,
    report_each,
    report_unlike,
    report_where,
)
from tcg_indices.audit.stored_history import list_event_members
from tcg_indices.domain.calendar import DAY

MEMBER = ["index_id", "member"]
CHANGE = [*MEMBER, "as_of_date"]
NO_MEMBER = "it contributes, but is no member"
IS_FOUNDING = pl.col("first_day") == pl.col("first_day").min().over("index_id")


def list_memberships(founders: pl.DataFrame, events: pl.DataFrame) -> pl.DataFrame:
    """Return a row for each time a member joined or left, with whether it is `held` after.

    The `founders` join on `date.min`, and all others at the rebalances in `events`.
    """
    return pl.concat(
        [
            founders.select(*MEMBER, as_of_date=date.min, held=True),
            list_event_members(events, "added").select(*CHANGE, held=True),
            list_event_members(events, "removed").select(*CHANGE, held=False),
        ]
    ).sort(CHANGE, maintain_order=True)


def check_changes(memberships: pl.DataFrame, units: pl.DataFrame) -> Iterator[Difference]:
    """Yield where a rebalance contradicts the membership that went before it.

    It may not add a member twice or with no units, nor remove or give units to a non-member.
    """
    held = pl.col("held")
    rows = (
        memberships.with_columns(was=_within_member(held.shift()).fill_null(False))
        .filter(pl.col("as_of_date") > date.min)
        .join(units, CHANGE, "left")
        .with_columns(day="as_of_date")
    )
    yield from report_where(
        rows, held & pl.col("was"), "the rebalance adds it, but it was a member"
    )
    yield from report_where(
        rows, ~held & ~pl.col("was"), "the rebalance removes it, but it was no member"
    )
    yield from report_where(
        rows, held & pl.col("units").is_null(), "the rebalance adds it with no units"
    )
    what = "the rebalance gives it units, but it is no member"
    yield from report_where(
        _with_held(units, memberships).with_columns(day="as_of_date"), ~held, what
    )


def check_spells(
    spells: pl.DataFrame, memberships: pl.DataFrame, units: pl.DataFrame
) -> Iterator[Difference]:
    """Yield where spells (periods of holding a card at one cap factor) contradict rebalances.

    A spell begins where a rebalance sets units, and ends at the next or a removal. `spells` are by
    member and day, with whether the index is `uncapped` and the last day that is `known`.
    """
    first, last, known = pl.col("first_day"), pl.col("last_day"), pl.col("known")
    member, factor = pl.col("member"), pl.col("factor")
    rows = spells.with_columns(day=first, before=_within_member(last.shift()))
    ids = pl.col("printing_id") * 100_000 + pl.col("grader_id") * 1000 + pl.col("grade_id")
    yield from report_where(rows, ids != member, "its spell has the ids of another atom")
    yield from report_where(rows, first <= pl.col("before"), "it has two spells at once")
    rows = rows.filter(first <= known)
    yield from report_unlike(rows.filter("uncapped"), "factor", pl.lit(1.0), subject="its cap {}")

    begun = rows.filter(~IS_FOUNDING).with_columns(as_of_date=first - DAY)
    yield from report_where(_with_held(begun, memberships), ~pl.col("held"), NO_MEMBER)
    what = "its cap factor becomes {factor}, but no rebalance sets its units"
    yield from report_each(begun.join(units, CHANGE, "anti"), what)

    ended = spells.filter(last < known).with_columns(as_of_date=last, day=last + DAY)
    ended = ended.join(begun, CHANGE, "anti")
    what = "its spell has ended, but no rebalance removes it"
    yield from report_where(_with_held(ended, memberships), pl.col("held"), what)
    removed = memberships.filter(~pl.col("held")).join(spells, MEMBER)
    removed = removed.filter(pl.col("as_of_date").is_between(first, last, "left"))
    what = "the rebalance removes it, but its spell goes on"
    yield from report_where(
        removed.with_columns(day="as_of_date"), pl.col("as_of_date") < known, what
    )

    known_days = spells.select("index_id", "known").unique()
    set_units = units.join(known_days, "index_id").filter(pl.col("as_of_date") < known)
    set_units = set_units.join(begun.select(*CHANGE, factor), CHANGE, "left").with_columns(
        day="as_of_date"
    )
    yield from report_where(
        set_units, factor.is_null(), "the rebalance sets its units, but no spell begins"
    )
    set_units, subject = set_units.drop_nulls("closed_at"), "its {} at the rebalance"
    yield from report_unlike(set_units, "price", pl.col("closed_at"), subject=subject)
    yield from report_unlike(set_units, "units", pl.col("before_factor") * factor, subject=subject)


def check_constituents(
    memberships: pl.DataFrame, constituents: pl.DataFrame, ends: pl.DataFrame
) -> Iterator[Difference]:
    """Yield where the current constituents are not the members that the rebalances leave.

    Only the indices in `ends` are checked, and a difference is dated to their `day` there.
    """
    held = memberships.unique(MEMBER, keep="last").filter("held")
    for rows, others, what in [
        (held, constituents, "it is a member, but not among the current constituents"),
        (constituents, held, "it is among the current constituents, but is no member"),
    ]:
        yield from report_each(rows.join(others, MEMBER, "anti").join(ends, "index_id"), what)


def _within_member(earlier: pl.Expr) -> pl.Expr:
    """Return `earlier` where the previous row has the same index and member, and else null."""
    return pl.when(pl.col(name) == pl.col(name).shift() for name in MEMBER).then(earlier)


def _with_held(rows: pl.DataFrame, memberships: pl.DataFrame) -> pl.DataFrame:
    """Add `held`: whether each row's member was in its index after the close of `as_of_date`."""
    joined = rows.sort(CHANGE).join_asof(
        memberships, on="as_of_date", by=MEMBER, check_sortedness=False
    )
    return joined.with_columns(pl.col("held").fill_null(False))
