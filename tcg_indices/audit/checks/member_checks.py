"""Checks that events, spells and current constituents tell one story of who was a member."""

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
    """Return a row for each joining or leaving, with whether the member is `held` after it."""
    return pl.concat(
        [
            founders.select(*MEMBER, as_of_date=date.min, held=True),
            list_event_members(events, "added").select(*CHANGE, held=True),
            list_event_members(events, "removed").select(*CHANGE, held=False),
        ]
    ).sort(CHANGE, maintain_order=True)


def check_changes(history: pl.DataFrame, units: pl.DataFrame) -> Iterator[Difference]:
    """Check that each rebalance's additions, removals and units fit who was a member."""
    held = pl.col("held")
    rows = (
        history.with_columns(was=_of_the_same_member(held.shift()).fill_null(False))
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
    yield from report_where(_as_held(units, history).with_columns(day="as_of_date"), ~held, what)


def check_spells(
    spells: pl.DataFrame, history: pl.DataFrame, units: pl.DataFrame
) -> Iterator[Difference]:
    """Check that spells begin where a rebalance sets units, and end at the next or a removal.

    `spells` are in order of members and days. They have whether their index is `uncapped`, and the
    last day whose spells are `known`.
    """
    first, last, known = pl.col("first_day"), pl.col("last_day"), pl.col("known")
    member, factor = pl.col("member"), pl.col("factor")
    rows = spells.with_columns(day=first, before=_of_the_same_member(last.shift()))
    ids = pl.col("printing_id") * 100_000 + pl.col("grader_id") * 1000 + pl.col("grade_id")
    yield from report_where(rows, ids != member, "its spell has the ids of another atom")
    yield from report_where(rows, first <= pl.col("before"), "it has two spells at once")
    rows = rows.filter(first <= known)
    yield from report_unlike(rows.filter("uncapped"), "factor", pl.lit(1.0), subject="its cap {}")

    begun = rows.filter(~IS_FOUNDING).with_columns(as_of_date=first - DAY)
    yield from report_where(_as_held(begun, history), ~pl.col("held"), NO_MEMBER)
    what = "its cap factor becomes {factor}, but no rebalance sets its units"
    yield from report_each(begun.join(units, CHANGE, "anti"), what)

    ended = spells.filter(last < known).with_columns(as_of_date=last, day=last + DAY)
    ended = ended.join(begun, CHANGE, "anti")
    what = "its spell has ended, but no rebalance removes it"
    yield from report_where(_as_held(ended, history), pl.col("held"), what)
    removed = history.filter(~pl.col("held")).join(spells, MEMBER)
    removed = removed.filter(pl.col("as_of_date").is_between(first, last, "left"))
    what = "the rebalance removes it, but its spell goes on"
    yield from report_where(
        removed.with_columns(day="as_of_date"), pl.col("as_of_date") < known, what
    )

    reach = spells.select("index_id", "known").unique()
    given = units.join(reach, "index_id").filter(pl.col("as_of_date") < known)
    given = given.join(begun.select(*CHANGE, factor), CHANGE, "left").with_columns(day="as_of_date")
    yield from report_where(
        given, factor.is_null(), "the rebalance sets its units, but no spell begins"
    )
    given, subject = given.drop_nulls("closed_at"), "its {} at the rebalance"
    yield from report_unlike(given, "price", pl.col("closed_at"), subject=subject)
    yield from report_unlike(given, "units", pl.col("before_factor") * factor, subject=subject)


def check_constituents(
    history: pl.DataFrame, constituents: pl.DataFrame, ends: pl.DataFrame
) -> Iterator[Difference]:
    """Check the current constituents against the events, for each index and last day in `ends`."""
    held = history.unique(MEMBER, keep="last").filter("held")
    for rows, others, what in [
        (held, constituents, "it is a member, but not among the current constituents"),
        (constituents, held, "it is among the current constituents, but is no member"),
    ]:
        yield from report_each(rows.join(others, MEMBER, "anti").join(ends, "index_id"), what)


def _of_the_same_member(earlier: pl.Expr) -> pl.Expr:
    """Give a value of the row before, or null where that row is another member's."""
    return pl.when(pl.col(name) == pl.col(name).shift() for name in MEMBER).then(earlier)


def _as_held(rows: pl.DataFrame, history: pl.DataFrame) -> pl.DataFrame:
    """Add whether the events have each row's member `held` after its `as_of_date`."""
    found = rows.sort(CHANGE).join_asof(history, on="as_of_date", by=MEMBER, check_sortedness=False)
    return found.with_columns(pl.col("held").fill_null(False))
