"""What a card index must store so that the view gives its contributions."""

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.calendar import DAY
from tcg_indices.steps.batch import Batch
from tcg_indices.steps.final.editions import restore_editions
from tcg_indices.steps.groups.stored_groups import StoredGroups
from tcg_indices.storage.sql import contributions, member_rows
from tcg_indices.storage.sql.spells import add_spells, rewind_spells


def save_spells(batch: Batch, groups: StoredGroups, connection: sa.Connection) -> None:
    """Store what the view of contributions needs for a batch's card indices.

    That is each membership's dates and cap factor, and which editions of atom-days each index
    reads.
    """
    since, as_of = pl.col("since"), pl.col("as_of")
    is_review = pl.col("rebalanced") | (since == as_of)
    reviews = groups.marks.filter(is_review, since >= batch.first, as_of <= batch.computed_through)
    if not batch.only_adds_days:
        rewind_spells(connection, groups.ids, batch.replaced[0])
    for membership in groups.memberships(reviews, pl.col("changed") | pl.col("removed")):
        rows = groups.with_twins(membership.holdings)
        member_rows.register_atoms(
            connection, rows.filter("added", as_of.is_between(batch.first, batch.last))
        )
        add_spells(connection, rows.filter(since <= batch.computed_through))
    group = groups.group
    sets = groups.all_indices.join(groups.sets, "key").with_columns(
        carry_days=group.carry_days, weighting=pl.lit(group.weighting)
    )
    pruned_through = batch.inputs.manifest.pruned_through
    first, final_through = max(batch.first, pruned_through + DAY), groups.final.through
    # Indices follow editions by whole blocks, so the last block's final days are needed too.
    last = min(final_through, contributions.last_day_of(contributions.block_of(batch.last)))
    contributions.follow_editions(
        connection,
        sets,
        batch.replaced,
        ids=groups.ids,
        pruned_through=pruned_through,
        final_through=final_through,
        restored=list(restore_editions(connection, groups, first, last)),
    )
