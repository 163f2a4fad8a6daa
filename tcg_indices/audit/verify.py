"""Puts each index's stored rows through the replay and the checks, a set at a time."""

from collections.abc import Callable

import polars as pl
import sqlalchemy as sa

from tcg_indices.audit.audited_index import Verdict
from tcg_indices.audit.index_batch import IndexBatch
from tcg_indices.audit.input_facts import InputFacts
from tcg_indices.audit.own_rows import walk_own_rows
from tcg_indices.audit.set_walk import SetWalk, find_holders
from tcg_indices.queries.exports import Export
from tcg_indices.storage.home import Home


def verify(
    home: Home,
    connection: sa.Connection,
    slug: str | None = None,
    advance: Callable[[int], None] = lambda days: None,
) -> list[Verdict]:
    """Replay one index, or all, from the stored rows, and return a verdict on each.

    A verdict names the first day that differs, if any. `advance` is called with each batch's number
    of levels, to show progress. Nothing is written.
    """
    indices = Export(connection, slug).indices
    facts, verdicts = InputFacts.of(home, connection), list[Verdict]()

    def finish(batch: IndexBatch) -> None:
        """Check the batch's benchmarks and row-stored indices, then collect its verdicts."""
        for audited in batch.audited_indices:
            history = audited.history
            if history.is_benchmark:
                differences = facts.check_benchmark(
                    history, audited.values, audited.current_through
                )
                batch.findings.differences += (
                    each._replace(index_id=audited.id) for each in differences
                )
            elif history.has_own_rows:
                walk_own_rows(batch, audited)
        verdicts.extend(batch.make_verdicts())
        advance(batch.values.height)

    # Baskets take their share of each set while that set's own indices are replayed.
    without_a_set = IndexBatch(connection, facts, indices.filter(pl.col("set_id").is_null()))
    baskets = find_holders(without_a_set)
    for (set_id,), of_set in indices.drop_nulls("set_id").group_by("set_id", maintain_order=True):
        batch = IndexBatch(connection, facts, of_set)
        readers = [*find_holders(batch)[set_id], *baskets.pop(set_id, [])]
        SetWalk(connection, facts, set_id, readers).run()
        without_a_set.findings.add_up()
        finish(batch)
    while baskets:
        SetWalk(connection, facts, *baskets.popitem()).run()
        without_a_set.findings.add_up()
    if without_a_set.audited_indices:
        finish(without_a_set)
    return sorted(verdicts, key=lambda verdict: verdict.slug)
