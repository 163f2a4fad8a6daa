"""Clears up after markets and groups that have left the home, which no asset works on any more."""

from datetime import date

import sqlalchemy as sa

from tcg_indices.domain.groups import TOKENS, set_of
from tcg_indices.storage.files.manifest import Manifest
from tcg_indices.storage.sql import contributions, frames, levels, tables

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
    is_idle = ~index.retired & index.group_key.not_in(manifest.groups if manifest.horizon else [])
    begun = sa.select(index.id, index.group_key).where(is_idle, index.inception_date.is_not(None))
    for (key,), own in frames.read(connection, begun).group_by("group_key"):
        ids, all_days = own["id"].to_list(), (date.min, date.max)
        withdrawn = levels.replacement(connection, ids, all_days, levels.NO_LEVELS)
        withdrawn.save(connection, _latest_cause(manifest, key))
    idle = sa.select(index.id).where(is_idle)
    for table in _FOLLOW_THE_LEVELS:
        connection.execute(table.delete().where(table.c.index_id.in_(idle)))
    connection.execute(tables.indices.update().where(is_idle), dict.fromkeys(_STANDING))
    contributions.keep_sets(connection, [set_of(m) for m in manifest.first_days if m != TOKENS])


def _latest_cause(manifest: Manifest, key: str) -> str:
    changes = (change for revision in reversed(manifest.history) for change in revision.changes)
    return next((change.cause for change in changes if key in change.keys), "no prices left")
