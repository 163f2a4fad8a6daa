"""Contribution rows for days that `contribution_days` has pruned, made again from the inputs."""

from collections.abc import Iterator
from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.errors import UserError
from tcg_indices.engine.levels import contributions
from tcg_indices.steps import families
from tcg_indices.steps.plan import Plan
from tcg_indices.steps.values import calculated
from tcg_indices.steps.work import Work
from tcg_indices.storage import tables
from tcg_indices.storage.derived import Derived
from tcg_indices.storage.home import Home
from tcg_indices.storage.inputs import Inputs
from tcg_indices.storage.manifest import TOKENS


class CannotRebuild(UserError):
    pass


def rebuilt_contributions(
    home: Home, connection: sa.Connection, index_id: int, first: date, last: date
) -> Iterator[pl.DataFrame]:
    """Blocks of whole days, oldest first, in the columns of the index's contributions table."""
    inputs = Inputs.of(home)
    plan = Plan.read(inputs.manifest, connection)
    index = connection.execute(tables.indices.select().where(tables.indices.c.id == index_id)).one()
    unit = f"{TOKENS if index.set_id is None else index.set_id}/{index.family}"
    asset = "token_index_values" if index.set_id is None else "index_values"
    if index.retired or unit not in inputs.manifest.families:
        raise CannotRebuild(
            f"The pruned days of {index.slug} cannot be rebuilt: this home does not compute it. "
            "Ask for later days."
        )
    last = min(last, index.last_published_on or date.min)
    first = max(first, index.inception_date or date.max)
    if plan.due(asset, unit).first <= last:
        raise CannotRebuild(
            f"The pruned days of {index.slug} can be rebuilt once `tcg-indices run` has caught up."
        )
    derived = Derived(inputs.files, plan.facts["database_id"])
    family = families.load(Work(connection, inputs, derived, asset, [unit], first, last))
    if family is not None and first <= last:
        for values, held, _ in calculated(family.only(index_id)):
            yield family.tables.contribution_rows(contributions(held, values))
