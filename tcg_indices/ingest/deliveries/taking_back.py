"""Turns a draft into an `undo` of the latest delivery, or into the removal of a set."""

from datetime import date
from pathlib import Path

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.groups import market_key
from tcg_indices.domain.names.games import is_fetched
from tcg_indices.domain.names.spelling import find_nearest
from tcg_indices.ingest.deliveries import earlier_formats, reopening
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.ingest.deliveries.regrouping import regroup
from tcg_indices.ingest.deliveries.remembering import set_settings_aside, set_source_aside
from tcg_indices.ingest.deliveries.tables.printings import put_printings
from tcg_indices.storage.files import journal
from tcg_indices.storage.files.journal import Delivery
from tcg_indices.storage.files.segments import is_among
from tcg_indices.storage.home import FORMAT

#: What an undo leaves as it is: these say what has been stored and computed since.
_NEVER_RESTORED = {
    "format",
    "home_id",
    "graders",
    "symbols",
    "replaced",
    "revisions",
    "deliveries",
    "logs",
}


def undo(draft: Draft, only: int | None = None) -> None:
    """Restore in the draft the inputs from before the latest delivery that is not yet undone.

    With `only`, that must be its number; if that one is already undone, only a note is added.
    Raises InputError if there is nothing to undo, or `only` cannot be undone.
    """
    before, files = draft.before.manifest, draft.stored.files
    if only is not None and [only] != before.undoable[-1:]:
        _require_undone(draft, only)
        draft.notes.append(f"Delivery {only} is already undone. No other is taken back.")
        return
    if not before.undoable:
        raise InputError(
            f"There is no delivery to undo. `undo` reaches back {journal.UNDO_REACH} deliveries, "
            "and not to those of an earlier release: see `tcg-indices deliveries`."
        )
    *undoable, number = before.undoable
    undone, earlier = journal.read_delivery(files, number), journal.read_earlier(files, number)
    restored, is_converted = earlier.manifest, earlier.manifest.format < FORMAT
    shards = draft.table("shards")
    if is_converted and restored.inputs:
        converted = earlier_formats.convert_inputs(draft, restored, Path(draft.files.root))
        # A set that was removed before the upgrade gets its shard only now.
        restored, shards = converted.manifest, converted.table("shards")
    unchanged = {name: getattr(draft.manifest, name) for name in _NEVER_RESTORED}
    draft.manifest = restored.model_copy(update={**unchanged, "undoable": undoable})
    draft.put("shards", shards)
    draft.put("changes", draft.before.table("changes"))
    draft.notes.append(_describe_undo(undone))
    for table, rows in undone.tables.items():
        came, went = rows.changed + rows.dropped, rows.changed + rows.added
        draft.counts[table].update(came=came, went=went, changed=rows.changed)
    set_source_aside(draft)
    set_settings_aside(draft)

    # The two states differ from the same days, whichever comes first.
    changes = draft.table("changes").filter(revision=earlier.revision)
    draft.outdate_each(changes, "")
    draft.outdate_each(changes.join(draft.final_days, "key", "semi"), "", final_too=True)
    reopening.outdate_unfinalized(draft)
    if is_converted or (earlier.revision and earlier.revision not in before.revisions):
        draft.outdate(draft.markets["key"], date.min, "", final_too=True)
    horizon = draft.manifest.horizon
    if horizon and horizon != before.horizon:
        draft.outdate(draft.markets["key"], horizon, "")
        draft.notes.append(f"The horizon goes back from {before.horizon} to {horizon}.")
    regroup(draft, anew=True)
    draft.finish(f"delivery {number} undone")
    draft.enter("undo", undone.source, number)


def _require_undone(draft: Draft, number: int) -> None:
    """Raise with the reason why this delivery cannot be taken back, unless it already has been."""
    manifest, files = draft.before.manifest, draft.stored.files
    if not 0 < number <= manifest.deliveries:
        raise InputError(f"There is no delivery {number}. `tcg-indices deliveries` lists them.")
    entry, *later = (
        journal.read_delivery(files, n) for n in range(number, manifest.deliveries + 1)
    )
    if entry.action == "undo":
        reason = "is itself an undo. To bring back what it took, deliver that source again"
    elif any(other.undoes and other.undoes <= number for other in later):
        return
    elif entry.action == "closing":
        reason = "only closed a period. It is undone with the delivery before it"
    elif number in manifest.undoable:
        latest = manifest.undoable[-1]
        reason = (
            f"cannot be undone while a later one stands. Begin with `tcg-indices undo --delivery "
            f"{latest}`, or deliver a correction"
        )
    else:
        reason = (
            f"is out of reach, since `undo` goes back {journal.UNDO_REACH} deliveries. Deliver a "
            "correction"
        )
    raise InputError(f"Delivery {number} {reason}.")


def _describe_undo(undone: Delivery) -> str:
    """Return the message that says which delivery is being undone, and what it brought."""
    what = undone.source or ("settings" if undone.settings_changed else "a later horizon")
    what = f"removal of {what}" if undone.action == "remove" else what
    return f"Undoing delivery {undone.number} of {undone.delivered_at:%Y-%m-%d %H:%M} UTC: {what}."


def remove(draft: Draft, name: str) -> None:
    """Drop one set's printings, prices, sales and populations from the draft, and journal that.

    `name` is the set's slug, or `SLUG:ID`. Raises InputError unless exactly one set fits it.
    """
    manifest, printings = draft.manifest, draft.printings
    dropped = _find_set(printings, name := name.lower())
    for shard, ids in draft.by_shard(dropped["set_id"]):
        for table in ("fair_value", "sales", "population"):
            segments = draft.segments(table, shard)
            nothing = segments.table.schema.to_frame()
            segments.replace(date.min, date.max, nothing, is_among("set_id", ids))
            draft.put_segments(shard, segments)
    keys = dropped.select(market_key().unique())
    draft.put("markets", draft.markets.join(keys, "key", "anti", maintain_order="left"))
    draft.outdate(keys["key"], date.min, "")
    held = draft.census.join(dropped, "printing_id", "semi").select(
        "fair_value", "sales", "population"
    )
    for table, rows in held.sum().row(0, named=True).items():
        draft.counts[table]["went"] += rows
    draft.put("census", draft.census.join(dropped, "printing_id", "anti", maintain_order="left"))
    put_printings(draft, printings.join(dropped, "set_id", "anti", maintain_order="left"))
    draft.notes.append(
        f'Removing the set "{dropped["set_name"][0]}". A source that still holds it brings it back '
        "when it is next read, and so does `tcg-indices undo`."
    )
    if manifest.source:
        # An upstream database is then read whole, so that the set never returns in part.
        manifest.source.cursor, manifest.source.named = {}, {}
    set_source_aside(draft)
    regroup(draft)
    draft.finish(f"set {name} removed")
    draft.enter("remove", name)


def _find_set(printings: pl.DataFrame, name: str) -> pl.DataFrame:
    """Return the printings of the one set that a slug or `SLUG:ID` names.

    Raises InputError, with what to type instead, if no set fits or several do.
    """
    slug, full_name = name.partition(":")[0], pl.format("{}:{}", "set_slug", "set_id")
    chosen = printings.filter((pl.col("set_slug") == name) | (full_name == name))
    if chosen["set_id"].n_unique() == 1:
        return chosen
    by_set = printings.filter(set_slug=slug).group_by(full_name)
    sets = by_set.agg(pl.first("set_name"), is_fetched=is_fetched().any())
    if sets.is_empty():
        slugs = printings["set_slug"].unique().sort().to_list()
        raise InputError(_describe_unknown_set(slug, slugs))
    commands = "".join(
        f"\n  tcg-indices remove {choice}    drops {'the fetched' if fetched else 'your own'} "
        f'set "{set_name}"'
        for choice, set_name, fetched in sets.sort("is_fetched", "set_slug").rows()
    )
    problem = "No set is named" if chosen.is_empty() else "Several sets have the slug"
    raise InputError(f"{problem} {name!r}, so nothing was removed. Choose one:{commands}")


def _describe_unknown_set(slug: str, slugs: list[str]) -> str:
    """Return the message that no set has this slug, with similar slugs to try."""
    near = [known for known in slugs if slug.startswith(f"{known}-")][-1:]
    near = near or find_nearest(slug, slugs, 3, 0.4) or slugs[:3]
    way_out = f"Give a set's slug, such as {' or '.join(near)}." if near else "It has no sets."
    return f"This home has no set with the slug {slug!r}. {way_out}"
