"""Deletes the results of markets and groups that have left the home."""

from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.groups import TOKENS
from tcg_indices.steps.derived_tables import HOLDINGS, MARKS
from tcg_indices.storage.derived import Derived
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.sql import contributions, frames, level_rows, tables

_CURRENT_FIGURES = ["inception_date", "current_value", "current_divisor", "constituent_count"]
_CURRENT_FIGURES += ["last_rebalanced_at", "last_published_on", "previous_value"]
_FOLLOW_THE_LEVELS = [
    tables.index_rebalance_events,
    tables.index_constituents,
    tables.index_editions,
    tables.spells,
    tables.kept_contributions,
    tables.token_constituents,
    tables.token_contributions,
]


def withdraw(connection: sa.Connection, inputs: Inputs) -> None:
    """Delete the levels, members and rebalances of live indices that have no prices or final days.

    The removed levels are logged as restatements. The atom-days and holdings files of sets and
    groups that are gone are released too.
    """
    index = tables.indices.c
    live = frames.read(
        connection,
        sa.select(index.id, index.group_key.label("key"), index.inception_date).where(
            ~index.retired
        ),
    )
    idle = live.join(inputs.groups, "key", "anti") if inputs.manifest.horizon else live
    idle = idle.join(inputs.final_days, "key", "anti")
    if (begun := idle.drop_nulls("inception_date")).height:
        latest = inputs.table("changes").unique("key", keep="last").select("key", "cause")
        causes = begun.join(latest, "key", "left").select(
            pl.col("cause").fill_null("no prices left"), index_id="id"
        )
        withdrawn = level_rows.plan_replacement(
            connection, begun["id"].to_list(), (date.min, date.max), level_rows.NO_LEVELS
        )
        withdrawn.save(connection, causes)
    ids = idle["id"].to_list()
    for table in _FOLLOW_THE_LEVELS:
        connection.execute(table.delete().where(frames.is_among(table.c.index_id, ids)))
    connection.execute(
        tables.indices.update().where(frames.is_among(index.id, ids)),
        dict.fromkeys(_CURRENT_FIGURES),
    )
    contributions.end_editions_of_other_sets(
        connection, inputs.markets.filter(pl.col("key") != TOKENS)["set_id"].to_list()
    )

    # A share that comes back, or a shard that comes back to a basket, must find no old holdings.
    derived, shards = (
        Derived.read(connection, inputs.files),
        inputs.markets.select("shard", markets="key"),
    )
    places = (
        inputs.groups.explode("markets")
        .join(shards, "markets", "left")
        .select("share", "shard")
        .unique()
    )
    final_shards = (
        inputs.final_days.select("key", set_id="set_ids")
        .explode("set_id")
        .join(inputs.table("shards"), "set_id")
        .join(inputs.groups, "key")
    )
    places = pl.concat([places, final_shards.select(places.columns).unique()])
    in_use = {derived.folder(MARKS, share) for share in places["share"]}
    in_use |= {derived.folder(HOLDINGS, *place) for place in places.drop_nulls().iter_rows()}
    derived.unlist(connection, [MARKS, HOLDINGS], but=in_use)


def remove_unlisted_folders(connection: sa.Connection, inputs: Inputs) -> None:
    """Delete the folders of marks and holdings that the database no longer lists."""
    Derived.read(connection, inputs.files).remove_unlisted([MARKS, HOLDINGS])
