"""Clears up after markets and groups that have left the home, which no asset works on any more."""

from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.groups import TOKENS, set_of
from tcg_indices.storage import contributions, frames, levels, tables
from tcg_indices.storage.manifest import Manifest

_STANDING = ["inception_date", "current_value", "current_divisor", "constituent_count"]
_STANDING += ["last_rebalanced_at", "last_published_on", "previous_value"]
_FOLLOW_THE_LEVELS = [
    tables.index_rebalance_events,
    tables.index_constituents,
    tables.index_editions,
    tables.spells,
    tables.kept_contributions,
    tables.token_constituents,
    tables.token_contributions,
]


def withdraw(connection: sa.Connection, manifest: Manifest) -> None:
    """An index that is not retired and has no prices left has no levels either."""
    index = tables.indices.c
    begun = sa.select(index.id, index.group_key).where(
        ~index.retired, index.inception_date.is_not(None)
    )
    computed = list(manifest.groups) if manifest.horizon else []
    idle = frames.read(connection, begun).filter(~pl.col("group_key").is_in(computed))
    for (key,), own in idle.group_by("group_key"):
        ids = own["id"].to_list()
        withdrawn = levels.replacement(connection, ids, (date.min, date.max), levels.NO_LEVELS)
        withdrawn.save(connection, _latest_cause(manifest, key))
        for table in _FOLLOW_THE_LEVELS:
            connection.execute(table.delete().where(table.c.index_id.in_(ids)))
        connection.execute(
            tables.indices.update().where(index.id.in_(ids)), dict.fromkeys(_STANDING)
        )
    contributions.keep_sets(connection, [set_of(m) for m in manifest.first_days if m != TOKENS])


def _latest_cause(manifest: Manifest, key: str) -> str:
    changes = (change for revision in reversed(manifest.history) for change in revision.changes)
    return next((change.cause for change in changes if key in change.keys), "no prices left")
