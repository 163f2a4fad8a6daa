"""Contribution rows for days that `contribution_days` has pruned, made again from the inputs."""

from collections.abc import Iterator
from contextlib import nullcontext
from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.errors import UserError
from tcg_indices.engine.levels import contributions
from tcg_indices.steps.groups.stored_groups import StoredGroups
from tcg_indices.steps.plan import Plan
from tcg_indices.steps.stages import stage_of
from tcg_indices.steps.work import Work
from tcg_indices.storage.files.derived import Derived
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import tables


class CannotRebuild(UserError):
    pass


def rebuilt_contributions(
    home: Home, connection: sa.Connection, index_id: int, first: date, last: date
) -> Iterator[pl.DataFrame]:
    """Blocks of whole days, oldest first, in the columns of the index's contributions table."""
    inputs = Inputs.of(home)
    plan = Plan.read(inputs.manifest, connection)
    index = connection.execute(tables.indices.select().where(tables.indices.c.id == index_id)).one()
    group = inputs.manifest.groups.get(index.group_key)
    if index.retired or group is None:
        raise CannotRebuild(
            f"The pruned days of {index.slug} cannot be rebuilt: this home does not compute it. "
            "Ask for later days."
        )
    last = min(last, index.last_published_on or date.min)
    first = max(first, index.inception_date or date.max)
    asset = stage_of(group.holds_tokens, "values").asset
    if plan.backlog(asset, group.key).first <= last:
        raise CannotRebuild(
            f"The pruned days of {index.slug} can be rebuilt once `tcg-indices run` has caught up."
        )
    derived = Derived(inputs.files, inputs.manifest, plan.facts["database_id"])
    work = Work(lambda: nullcontext(connection), inputs, derived, asset, [group.key], first, last)
    every = StoredGroups.of(work).all_indices
    original = every.filter(index_id=index_id)["computed_as"].item()
    alone = StoredGroups(work, every.filter(index_id=original))
    if alone.calculation is not None and first <= last:
        for block in alone.levels(alone.calculation):
            rows = contributions(block.held, block.values).with_columns(
                index_id=pl.lit(index_id, pl.Int64)
            )
            yield alone.tables.contribution_rows(rows)
