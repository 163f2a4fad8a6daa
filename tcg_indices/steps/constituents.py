"""The constituents asset: carries membership forward, and writes marks and holdings."""

from datetime import date

import polars as pl

from tcg_indices.domain.calendar import DAY
from tcg_indices.engine.membership import MARK, MARKS, membership
from tcg_indices.steps import families, suspects
from tcg_indices.steps.work import RERUN, Outcome, Work

AS_OF = pl.col("as_of")


def constituents(work: Work) -> Outcome:
    outcome, family = Outcome(), families.load(work)
    if family is None:
        return outcome
    from_start = work.cleared[0] == date.min and work.reaches_the_end
    stored = MARKS.to_frame().with_columns(unit=pl.lit("")) if from_start else family.marks()
    start = _start(work, stored)
    opening = family.at(stored.filter(start - DAY == AS_OF, pl.col("since") == start))
    carried_on = opening if start.day > 1 else None
    # A mark that only ended an earlier run is dropped, so any split leaves the same files.
    lasting = pl.col("rebalanced") | (pl.col("since") == AS_OF) | (AS_OF.dt.month_end() == AS_OF)
    kept = stored.filter((start > AS_OF) & lasting | (work.cleared[1] < AS_OF))
    marks, universe, found = [kept], family.universe(), []
    units = family.indices.select("index_id", "unit")

    for first, last in family.blocks(start):
        market = pl.concat(family.market(unit, first, last) for unit in work.units)
        result = membership(market, universe, family.rules, first, last, opening)
        opening = result.at(last)
        marks.append(result.marks.join(units, "index_id"))
        holdings = result.holdings
        if carried_on is not None and first == start:
            earlier = family.at(kept.filter(AS_OF.is_between(start.replace(day=1), start - DAY)))
            holdings = pl.concat([earlier.holdings, holdings] if earlier else [holdings])
        holdings = holdings.join(units, "index_id").sort(AS_OF, *MARK, "member")
        for unit in work.units:
            # Marks go first: a killed run may then lack a mark to start from, never its holdings.
            ours = pl.concat(marks).filter(unit=unit).drop("unit").sort(MARK)
            work.derived.write_marks(unit, ours)
            rows = holdings.filter(unit=unit).drop("unit")
            if work.cause == RERUN:
                outcome.differed |= not work.derived.holds("holdings", unit, rows, first, last)
            work.derived.write("holdings", unit, rows, first, last, by="as_of")
        closing = (AS_OF.dt.month_end() == AS_OF) | (last == AS_OF)
        outcome.count(result.holdings.filter("held", closing, pl.col("since") > AS_OF), "as_of")
        new = result.marks.filter(work.first <= AS_OF).join(family.indices, "index_id")
        found.append(suspects.cap_warnings(new))
        work.advance(((last - max(first, work.first)).days + 1) * len(work.units))
    work.warn(found)
    return outcome


def _start(work: Work, marks: pl.DataFrame) -> date:
    """The day after the latest mark that every unit can carry on from."""
    earlier = marks.filter(work.first > AS_OF)
    closed = earlier.filter(work.first - DAY == AS_OF, pl.col("since") == work.first)
    if closed.height and closed["unit"].n_unique() == earlier["unit"].n_unique():
        return work.first
    return work.first.replace(day=1)
