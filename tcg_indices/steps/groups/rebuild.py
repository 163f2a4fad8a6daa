"""Contribution rows for days that `contribution_days` has pruned, made again from the inputs."""

from collections.abc import Iterator
from datetime import date
from itertools import chain

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.errors import UserError
from tcg_indices.engine.levels import weigh_contributions
from tcg_indices.steps.backlog import Plan
from tcg_indices.steps.groups.next_review import read_one_index
from tcg_indices.steps.step_graph import index_values, token_index_values
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import tables


class CannotRebuild(UserError):
    """The pruned contributions of an index cannot be computed again, or not yet."""


def rebuild_contributions(
    home: Home, connection: sa.Connection, index_id: int, first: date, last: date
) -> Iterator[pl.DataFrame]:
    """Recompute an index's contributions for these days, and yield them in blocks, oldest first.

    They have the columns of its SQL table, and are not stored. Raise `CannotRebuild` if the index
    is retired or out of date.
    """
    inputs = Inputs.of(home)
    index = connection.execute(tables.indices.select().where(tables.indices.c.id == index_id)).one()
    group = inputs.group(index.group_key)
    if index.retired or group is None:
        raise CannotRebuild(
            f"The pruned days of {index.slug} cannot be rebuilt: this home does not compute it. "
            "Ask for later days."
        )
    last = min(last, index.last_published_on or date.min)
    first = max(first, index.inception_date or date.max)
    step = token_index_values if group.holds_tokens else index_values
    if Plan.read(inputs, connection, [group.key]).current_through(step, group.key) < last:
        raise CannotRebuild(
            f"The pruned days of {index.slug} can be rebuilt once `tcg-indices run` has caught up."
        )
    alone = read_one_index(inputs, connection, group.key, index_id)
    if alone.calculation is not None and first <= last:
        final_blocks = alone.calculation.blocks(first, min(last, alone.final.through))
        final = (alone.final.levels(*days) for days in final_blocks)
        later = (block.values for block in alone.levels(first, last))
        for values in (values for values in chain(final, later) if values.height):
            held = alone.calculation.held_on(values, alone.marks)
            rows = weigh_contributions(held, values).with_columns(
                index_id=pl.lit(index_id, pl.Int64)
            )
            yield alone.tables.to_contribution_rows(rows)
