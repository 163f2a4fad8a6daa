"""`undo` and `remove`, each as a draft."""

from datetime import date

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.groups import market_of
from tcg_indices.domain.spelling import find_nearest
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.ingest.deliveries.printings import put_printings
from tcg_indices.ingest.deliveries.regrouping import regroup
from tcg_indices.ingest.deliveries.remembering import set_settings_aside, set_source_aside
from tcg_indices.storage.files import journal
from tcg_indices.storage.files.inputs import ALL
from tcg_indices.storage.files.journal import Delivery

#: What an undo leaves as it is: these say what has been stored and computed since.
_NEVER_RESTORED = {"format", "home_id", "graders", "symbols", "replaced", "history", "deliveries"}


def undo(draft: Draft) -> None:
    """Go back to the manifest before the latest delivery that stands."""
    before, files = draft.before.manifest, draft.before.files
    if not before.undoable:
        raise InputError(
            f"There is no delivery to undo. `undo` reaches back {journal.UNDO_REACH} deliveries, "
            "and not to those of an earlier release: see `tcg-indices deliveries`."
        )
    *undoable, number = before.undoable
    undone, earlier = journal.delivery(files, number), journal.earlier(files, number)
    kept = {name: getattr(draft.manifest, name) for name in _NEVER_RESTORED}
    draft.manifest = earlier.manifest.model_copy(update={**kept, "undoable": undoable})
    draft.notes.append(_described(undone))
    for table, rows in undone.tables.items():
        came, went = rows.changed + rows.dropped, rows.changed + rows.added
        draft.counts[table].update(came=came, went=went, changed=rows.changed)
    set_source_aside(draft)
    set_settings_aside(draft)

    # The two states differ from the same days, whichever comes first.
    for change in earlier.changes:
        draft.changed(change.keys, change.day, change.cause)
    horizon = draft.manifest.horizon
    if horizon and horizon != before.horizon:
        draft.changed(draft.manifest.first_days, horizon, "")
        draft.notes.append(f"The horizon goes back from {before.horizon} to {horizon}.")
    regroup(draft, anew=True)
    draft.finish(f"delivery {number} undone")
    draft.enter("undo", undone.source, number)


def _described(undone: Delivery) -> str:
    what = undone.source or ("settings" if undone.settings_changed else "a later horizon")
    what = f"removal of {what}" if undone.action == "remove" else what
    return f"Undoing delivery {undone.number} of {undone.delivered_at:%Y-%m-%d %H:%M} UTC: {what}."


def remove(draft: Draft, slug: str) -> None:
    """Drop all that is stored of a set."""
    manifest, printings = draft.manifest, draft.part("printings", ALL)
    own = printings.filter(set_slug=(slug := slug.lower()))
    if own.is_empty():
        raise InputError(_no_such_set(slug, printings["set_slug"].unique().sort().to_list()))
    for market in map(market_of, own["set_id"].unique()):
        for table in ("fair_value", "sales", "population"):
            manifest.inputs.get(table, {}).pop(market, None)
        for days in (manifest.first_days, manifest.last_days, manifest.last_snapshots):
            days.pop(market, None)
        manifest.days_ahead.pop(market, None)
        draft.changed([market], date.min, "")
    held = draft.census.join(own, "printing_id", "semi").select("fair_value", "sales", "population")
    for table, rows in held.sum().row(0, named=True).items():
        draft.counts[table]["went"] += rows
    draft.forget(own["printing_id"])
    put_printings(draft, printings.filter(pl.col("set_slug") != slug))
    draft.notes.append(
        f'Removing the set "{own["set_name"][0]}". A source that still holds it brings it back '
        "when it is next read, and so does `tcg-indices undo`."
    )
    if manifest.source:
        # An upstream database is then read whole, so that the set never returns in part.
        manifest.source.cursor, manifest.source.named = {}, {}
    set_source_aside(draft)
    regroup(draft)
    draft.finish(f"set {slug} removed")
    draft.enter("remove", slug)


def _no_such_set(slug: str, slugs: list[str]) -> str:
    near = [known for known in slugs if slug.startswith(f"{known}-")][-1:]
    near = near or find_nearest(slug, slugs, 3, 0.4) or slugs[:3]
    way_out = f"Give a set's slug, such as {' or '.join(near)}." if near else "It has no sets."
    return f"This home has no set with the slug {slug!r}. {way_out}"
