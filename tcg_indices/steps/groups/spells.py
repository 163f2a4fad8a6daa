"""What a card index must store so that the view gives its contributions."""

from collections.abc import Callable

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain import atoms
from tcg_indices.domain.groups import set_of
from tcg_indices.steps.groups.stored_groups import StoredGroups
from tcg_indices.storage.sql import contributions, members

_CHANGES = pl.Schema(
    {"index_id": pl.Int64(), "member": pl.Int64(), "first_day": pl.Date(), "factor": pl.Float64()}
)


def save_spells(groups: StoredGroups) -> Callable[[sa.Connection], None]:
    work, manifest = groups.work, groups.work.inputs.manifest
    end = max(work.last, work.through or work.last)
    reviews = groups.marks.filter(pl.col("rebalanced") | (pl.col("since") == pl.col("as_of")))
    changes = _changes(groups, reviews.filter(pl.col("since").is_between(work.first, end)))
    added = groups.with_twins(reviews.filter(pl.col("as_of").is_between(work.first, work.last)))
    read = [
        (group.key, set_of(market), group.carry_days, group.weighting)
        for group in groups.groups
        for market in group.markets
    ]
    columns = {"key": pl.String, "set_id": pl.Int64, "carry_days": pl.Int64, "weighting": pl.String}
    sets = groups.all_indices.join(pl.DataFrame(read, columns, orient="row"), "key")

    def save(connection: sa.Connection) -> None:
        members.register_atoms(connection, added)
        if changes.height or not work.only_adds_days:
            contributions.write_spells(connection, groups.ids, work.replaced[0], changes)
        contributions.follow_editions(
            connection, sets, work.replaced, ids=groups.ids, pruned_through=manifest.pruned_through
        )

    return save


def _changes(groups: StoredGroups, reviews: pl.DataFrame) -> pl.DataFrame:
    """Each member that these inceptions and rebalances gave a cap factor, or removed."""
    found = [_CHANGES.to_frame()]
    for _, marks in reviews.group_by(pl.col("as_of").dt.year()):
        changed = groups.holdings_at(marks, pl.col("changed"))
        removed = marks.select("index_id", member="removed", first_day="since")
        found.append(changed.select("index_id", "member", "factor", first_day="since"))
        found.append(removed.explode("member").drop_nulls())
    sets = groups.work.inputs.printings.select("printing_id", "set_id")
    rows = groups.with_twins(pl.concat(found, how="diagonal"))
    return (
        rows.with_columns(atoms.ids(pl.col("member"))[0])
        .join(sets, "printing_id")
        .drop("printing_id")
    )
