"""The rebalance_events asset: records each rebalance with the divisors on both sides of it."""

import polars as pl

from tcg_indices.engine.rebalances import rebalance_events as events_of
from tcg_indices.steps import families
from tcg_indices.steps.work import Outcome, Work
from tcg_indices.storage import levels, members


def rebalance_events(work: Work) -> Outcome:
    outcome, family = Outcome(), families.load(work)
    if family is None:
        return outcome
    members.clear_events(work.connection, family.ids, *work.cleared)
    marks = family.marks().filter("rebalanced")
    for first, last in family.blocks(work.first):
        work.advance(((last - first).days + 1) * len(work.units))
        rebalances = family.at(marks.filter(pl.col("as_of").is_between(first, last)))
        if rebalances is None:
            continue
        earliest = rebalances.marks.select(pl.col("used").min()).item()
        events = events_of(
            rebalances.marks, levels.exact(work.connection, family.ids, earliest, last)
        )
        family.tables.add_events(work.connection, events, rebalances.holdings.filter("changed"))
        outcome.count(events, "as_of")
    return outcome
