"""Takes printings into a draft."""

from collections.abc import Collection

import polars as pl

from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.ingest.deliveries.tables import dated_rows, merging
from tcg_indices.ingest.deliveries.tables.shards import assign_shards
from tcg_indices.markets.cards.card_indices import make_set_slugs


def take_printings(
    draft: Draft, delivered: pl.DataFrame, replace: bool, absent: Collection[str] = ()
) -> None:
    """Merge delivered printings into the draft. With `replace`, unlist the others of their sets.

    A renamed set keeps its slug, with a note. A printing that changes set takes its rows along.
    """
    stored = draft.printings
    delivered = merging.fill_from_stored(
        delivered, stored, ["printing_id"], {*absent} - {"set_slug"}
    )
    delivered = delivered.with_columns(make_set_slugs(), listed=True)
    others = stored.join(delivered, "printing_id", "anti")
    if replace:
        others = others.with_columns(
            pl.col("listed") & ~pl.col("set_id").is_in(delivered["set_id"].implode())
        )
    # A set takes its newest name and keeps its first slug.
    printings = pl.concat([others, delivered]).with_columns(
        pl.col("set_name").last().over("set_id")
    )
    slugs = pl.concat([stored, delivered]).group_by("set_id").agg(pl.col("set_slug").first())
    put_printings(draft, printings.update(slugs, on="set_id").sort("printing_id"))
    renamed = delivered.join(slugs, ["set_id", "set_slug"], "anti").select("set_id", "set_name")
    for set_id, name in renamed.unique().join(stored, ["set_id", "set_name"], "anti").iter_rows():
        draft.notes.append(f'Set {set_id} is now named "{name}". Its slugs stay as they are.')
    moves = delivered.join(stored.select("printing_id", old_set_id="set_id"), "printing_id")
    dated_rows.move_printings(draft, moves.filter(pl.col("set_id") != pl.col("old_set_id")))


def put_printings(draft: Draft, printings: pl.DataFrame) -> None:
    """Store these as all of the draft's printings, count the change, and give new sets shards."""
    listed = (rows.filter("listed") for rows in (draft.printings, printings))
    draft.counts["printings"].update(
        merging.count_differences(merging.find_differences(*listed), ["printing_id"])
    )
    draft.put("printings", printings)
    assign_shards(draft)
