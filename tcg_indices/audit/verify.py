"""Puts each index's stored rows through the replay and the checks, a set at a time."""

from collections.abc import Callable

import polars as pl
import sqlalchemy as sa

from tcg_indices.audit.index_batch import Batch
from tcg_indices.audit.input_facts import Evidence
from tcg_indices.audit.own_rows import walk_own_rows
from tcg_indices.audit.reach import Verdict
from tcg_indices.audit.set_walk import SetWalk, find_holders
from tcg_indices.queries.exports import Export
from tcg_indices.storage.home import Home


def verify(
    home: Home,
    connection: sa.Connection,
    slug: str | None = None,
    advance: Callable[[int], None] = lambda days: None,
) -> list[Verdict]:
    """Replay one index or all, and return a verdict on each. `advance` counts replayed days."""
    indices = Export(connection, slug).indices
    evidence, verdicts = Evidence.of(home, connection), list[Verdict]()

    def finish(batch: Batch) -> None:
        for reach in batch.reaches:
            history = reach.history
            if history.is_benchmark:
                found = evidence.benchmark_differences(history, reach.values, reach.current_through)
                batch.found.differences += (each._replace(index_id=reach.id) for each in found)
            elif history.has_own_rows:
                walk_own_rows(batch, reach)
        verdicts.extend(batch.verdicts())
        advance(batch.values.height)

    # Baskets take their share of each set while that set's own indices are replayed.
    without_a_set = Batch(connection, evidence, indices.filter(pl.col("set_id").is_null()))
    baskets = find_holders(without_a_set)
    for (set_id,), own in indices.drop_nulls("set_id").group_by("set_id", maintain_order=True):
        batch = Batch(connection, evidence, own)
        readers = [*find_holders(batch)[set_id], *baskets.pop(set_id, [])]
        SetWalk(connection, evidence, set_id, readers).run()
        without_a_set.found.add_up()
        finish(batch)
    while baskets:
        SetWalk(connection, evidence, *baskets.popitem()).run()
        without_a_set.found.add_up()
    if without_a_set.reaches:
        finish(without_a_set)
    return sorted(verdicts, key=lambda verdict: verdict.slug)
