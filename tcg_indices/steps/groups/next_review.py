"""Runs an index's review ahead of its schedule, to see who would join and leave. Stores nothing."""

from contextlib import nullcontext
from dataclasses import replace

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.calendar import DAY
from tcg_indices.engine.membership import Holdings, keep_last_marks
from tcg_indices.steps.groups.stored_groups import StoredGroups
from tcg_indices.storage.derived import Derived
from tcg_indices.storage.files.inputs import Inputs


def read_one_index(
    inputs: Inputs, connection: sa.Connection, group_key: str, index_id: int
) -> StoredGroups:
    """Load an index's stored group, narrowed to that index, or to its original if it is a twin."""
    derived = Derived.read(connection, inputs.files)
    group = StoredGroups.read(inputs, derived, lambda: nullcontext(connection), [group_key])
    original = group.all_indices.filter(index_id=index_id)["computed_as"].item()
    return replace(group, all_indices=group.all_indices.filter(index_id=original))


def review_now(index: StoredGroups) -> Holdings:
    """Return the holdings that a rebalance at the last close would add or remove, storing nothing.

    The review is dated the next day. That day has no prices yet, so it uses those of the close.
    """
    calculation, closing = index.calculation, keep_last_marks(index.marks)
    assert calculation is not None and closing.height == 1
    day = closing["as_of"].item() + DAY
    rules = calculation.setup.rules
    rules = replace(rules, extra_rebalances=(*rules.extra_rebalances, day))
    changes: list[Holdings] = []
    replace(calculation, setup=replace(calculation.setup, rules=rules)).mark(
        day,
        day,
        closing,
        lambda _, holdings: changes.append(holdings.filter(pl.col("added") | pl.col("removed"))),
    )
    return pl.concat(changes)
