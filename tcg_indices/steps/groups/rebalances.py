"""The rebalance_events step: records each rebalance with the divisors on both sides of it."""

from functools import partial

import polars as pl

from tcg_indices.engine.rebalance_events import list_rebalances
from tcg_indices.steps.batch import Batch
from tcg_indices.steps.groups.stored_groups import StoredGroups
from tcg_indices.storage.sql import level_rows, member_rows


def compute_rebalance_events(batch: Batch) -> None:
    """Work out the batch's rebalance events, and queue them to replace the stored ones."""
    groups = StoredGroups.of(batch)
    batch.advance(batch.day_count)
    batch.saves.append(lambda db: member_rows.clear_events(db, groups.ids, *batch.replaced))
    marks = groups.marks_between(batch.first, batch.last).filter("rebalanced")
    if marks.is_empty():
        return
    with batch.reading() as connection:
        ids, days = marks["index_id"].unique().to_list(), marks["used"].unique().to_list()
        closes = level_rows.read_exact_on(connection, ids, days)
    is_affected = pl.col("changed") | pl.col("removed")
    affected = pl.concat(shard.holdings for shard in groups.memberships(marks, is_affected))
    events = groups.with_twins(list_rebalances(marks, affected, closes))
    changed = groups.with_twins(affected.filter("changed"))
    batch.saves.append(partial(groups.tables.add_events, events=events, changed=changed))
    batch.count(events, "as_of")
