"""The constituents asset: carries membership forward, and writes marks and holdings."""

from contextlib import suppress
from datetime import date

import polars as pl

from tcg_indices.domain.calendar import DAY, years
from tcg_indices.domain.errors import UserError
from tcg_indices.engine import membership
from tcg_indices.engine.membership import MARK, Membership
from tcg_indices.steps.groups.stored_groups import HOLDINGS, MARKS, StoredGroups
from tcg_indices.steps.warnings.levels import membership_warnings
from tcg_indices.steps.work import RERUN, Outcome, Work

AS_OF, SINCE = pl.col("as_of"), pl.col("since")
#: Any other mark only ended a run. The next one drops it, so every split leaves the same files.
_LASTING = pl.col("rebalanced") | (SINCE == AS_OF) | (AS_OF.dt.month_end() == AS_OF)


def constituents(work: Work) -> Outcome:
    outcome, groups = Outcome(), StoredGroups.of(work)
    if groups.calculation is None:
        return outcome
    keys = groups.indices.select("index_id", "key")
    marks = membership.MARKS.to_frame().join(keys, "index_id")
    if not (work.is_from_the_start and work.is_to_the_end):
        marks = groups.marks
    start = work.first if work.is_from_the_start else _start(work.first, marks)
    if work.is_from_the_start:
        marks = marks.filter(start <= AS_OF)
    opening = groups.at(marks.filter(start - DAY == AS_OF, start == SINCE))

    found = []
    for first, last in years(start, work.last):
        blocks = list(groups.calculation.memberships(first, last, opening))
        opening = blocks[-1].at(last)
        new = pl.concat(block.marks for block in blocks).join(keys, "index_id")
        holdings = pl.concat(block.holdings for block in blocks).join(keys, "index_id")
        if work.cause == RERUN:
            outcome.differed |= not _is_stored(groups, new, holdings)
        is_the_end = last == work.last and work.is_to_the_end
        kept = marks.filter(_LASTING & (first > AS_OF) | (False if is_the_end else last < AS_OF))
        marks = pl.concat([kept, new])
        if (
            same_year := kept.filter(
                AS_OF.dt.year() == first.year, (first > AS_OF) | (work.replaced[1] < AS_OF)
            )
        ).height:
            holdings = pl.concat([groups.holdings_at(same_year).join(keys, "index_id"), holdings])
        _write(work, first.year, marks, holdings)

        closing = (AS_OF.dt.month_end() == AS_OF) | (last == AS_OF)
        outcome.count(
            holdings.filter("held", closing, SINCE > AS_OF, AS_OF.is_between(first, last)), "as_of"
        )
        found += membership_warnings(groups, Membership(new.filter(work.first <= AS_OF), holdings))
        work.advance(((last - max(first, work.first)).days + 1) * len(work.keys))
    outcome.warn(work, found)
    return outcome


def _start(first: date, marks: pl.DataFrame) -> date:
    """The day after the latest mark that every group can carry on from."""
    earlier = marks.filter(first > AS_OF)
    closed = earlier.filter(first - DAY == AS_OF, first == SINCE)
    if closed.height and closed["key"].n_unique() == earlier["key"].n_unique():
        return first
    return first.replace(day=1)


def _is_stored(groups: StoredGroups, marks: pl.DataFrame, holdings: pl.DataFrame) -> bool:
    order = [*MARK, "member"]
    with suppress(UserError):
        stored = groups.holdings_at(marks) if marks.height else holdings.drop("key")
        return stored.sort(order).equals(holdings.drop("key").sort(order))
    return False


def _write(work: Work, year: int, marks: pl.DataFrame, holdings: pl.DataFrame) -> None:
    marks, holdings = marks.sort(MARK), holdings.sort(AS_OF, *MARK, "member")
    for key in work.keys:
        # Marks go first: a killed run may then lack a mark to start from, never its holdings.
        work.derived.write(HOLDINGS, key, marks.filter(key=key).drop("key"), MARKS)
        work.derived.write(HOLDINGS, key, holdings.filter(key=key).drop("key"), year)
