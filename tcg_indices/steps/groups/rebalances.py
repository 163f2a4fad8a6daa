"""The rebalance_events asset: records each rebalance with the divisors on both sides of it."""

from functools import partial

import polars as pl

from tcg_indices.domain.groups import Kind
from tcg_indices.engine.rebalances import rebalance_events as events_of
from tcg_indices.steps.groups.stored_groups import StoredGroups
from tcg_indices.steps.work import Outcome, Work
from tcg_indices.storage.sql import levels, members


def rebalance_events(work: Work) -> Outcome:
    outcome, groups = Outcome(), StoredGroups.of(work)
    work.advance(((work.last - work.first).days + 1) * len(work.keys))
    if groups.groups[0].kind is Kind.BENCHMARK:
        return outcome
    outcome.saves.append(lambda db: members.clear_events(db, groups.ids, *work.replaced))
    marks = groups.marks.filter("rebalanced", pl.col("as_of").is_between(work.first, work.last))
    if marks.height:
        with work.reading() as connection:
            ids, days = marks["index_id"].unique().to_list(), marks["used"].unique().to_list()
            closes = levels.exact_on(connection, ids, days)
        events = groups.with_twins(events_of(marks, closes))
        changed = groups.with_twins(groups.holdings_at(marks, pl.col("changed")))
        outcome.saves.append(partial(groups.tables.add_events, events=events, changed=changed))
        outcome.count(events, "as_of")
    return outcome
