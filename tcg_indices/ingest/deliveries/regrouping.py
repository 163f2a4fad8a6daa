"""Finds the index groups that a draft yields, and from which day each differs from before."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from tcg_indices.domain.atoms import MOST_GRADERS
from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.groups import TOKENS, IndexGroup, market_of
from tcg_indices.domain.rules import CardRules, TokenIndex
from tcg_indices.domain.schemas import DETAILS
from tcg_indices.ingest.deliveries import merging
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.ingest.deliveries.notes import listed
from tcg_indices.markets.indices import Catalogue, catalogue
from tcg_indices.markets.tokens import indices as tokens
from tcg_indices.storage.files.inputs import ALL
from tcg_indices.storage.files.manifest import new_id

SETTINGS, PRINTINGS = "settings changed", "printings changed"


def regroup(draft: Draft, *, anew: bool = False) -> None:
    """With `anew`, the catalogue is written again even if it seems the same."""
    manifest, before = draft.manifest, draft.before.manifest
    draft.put("census", ALL, ALL, draft.census)
    printings, listed_tokens = draft.part("printings", ALL), draft.part("tokens", ALL)
    new = catalogue(printings.filter("listed"), listed_tokens, draft.census, manifest.settings)
    manifest.groups = {
        key: group
        for key, group in new.groups.items()
        if set(group.markets) <= manifest.first_days.keys()
    }
    _note_graders(draft)
    is_redefined = (
        any(draft.parts(t, ALL) != draft.before.parts(t, ALL) for t in ("printings", "tokens"))
        or (manifest.settings, manifest.graders) != (before.settings, before.graders)
        or _outline(manifest.groups) != _outline(before.groups)
    )
    if anew or is_redefined or not before.catalogue_revision:
        manifest.catalogue_revision = new_id()
    # Whatever an earlier format computed is out of date by its code version.
    if not before.history or before.format < manifest.format:
        return
    for key, cause in _redefined(draft):
        draft.changed([key], date.min, cause)
    if manifest.pruned_through != before.pruned_through:
        _retention_changed(draft)
    if is_redefined:
        was = draft.before
        old = catalogue(was.printings.filter("listed"), was.tokens, was.census, before.settings)
        if (retiring := old.indices.join(new.indices, "slug", "anti")).height:
            draft.notes.append(f"Retired, with their rows kept: {listed(retiring['slug'])}")
        _printings_changed(draft, printings, old, new)
        for change in set(before.settings.redenominations) ^ set(manifest.settings.redenominations):
            draft.changed([TOKENS], change.on, SETTINGS)


def _outline(groups: dict[str, IndexGroup]) -> dict[str, str | None]:
    return {key: group.weighting for key, group in groups.items()}


def _note_graders(draft: Draft) -> None:
    manifest = draft.manifest
    rules = [*manifest.settings.card_families, *(g.rules for g in manifest.groups.values())]
    asked = {grader for r in rules if isinstance(r, CardRules) for grader, _ in r.graded}
    manifest.graders += sorted(asked - set(manifest.graders))
    if len(manifest.graders) > MOST_GRADERS:
        raise InputError(
            f"A home holds at most {MOST_GRADERS} graders, and this would make "
            f"{len(manifest.graders)}. Check the `grader` column."
        )


def _redefined(draft: Draft) -> Iterator[tuple[str, str]]:
    """Each group and market whose whole history is out of date, with the cause."""
    manifest, before = draft.manifest, draft.before.manifest
    regrouped = SETTINGS if manifest.settings != before.settings else "indices added or retired"
    for key, group in manifest.groups.items():
        was = before.groups.get(key)
        if was is None:
            yield key, regrouped
        elif was.method != group.method:
            by_auto = was.rules == group.rules
            yield key, f"weighting changed to {group.weighting}" if by_auto else SETTINGS
        elif isinstance(group.rules, TokenIndex) and _tags_matter(draft, group.rules):
            yield key, "token tags changed"
    # What was computed for a market before it left the home no longer counts.
    yield from (
        (market, regrouped) for market in manifest.first_days.keys() - before.first_days.keys()
    )
    other_grades = before.settings.half_grades != manifest.settings.half_grades
    for market in manifest.first_days.keys() & before.first_days.keys():
        asked = [(m.carry_days(market), m.graded(market)) for m in (manifest, before)]
        if manifest.fair_value_method != before.fair_value_method and draft.parts("sales", market):
            yield market, f"fair_value_method changed to {manifest.fair_value_method}"
        elif asked[0] != asked[1]:
            yield market, regrouped
        elif other_grades and market != TOKENS:
            yield market, SETTINGS


def _tags_matter(draft: Draft, index: TokenIndex) -> bool:
    if draft.parts("tokens", ALL) == draft.before.parts("tokens", ALL):
        return False
    then, now = draft.before.tokens, draft.part("tokens", ALL)
    quoted = set(then.filter("quoted")["symbol"])
    old, new = (set(tokens.universe(index, listing)["symbol"]) & quoted for listing in (then, now))
    return old != new


def _printings_changed(
    draft: Draft, printings: pl.DataFrame, old: Catalogue, new: Catalogue
) -> None:
    edited = merging.differing(draft.before.printings, printings)
    if edited.is_empty():
        return
    priced = draft.census.group_by("printing_id").agg(day=pl.min("first_priced")).drop_nulls()
    held = [c.indices.select("group_key", "slug", printing_id="printings") for c in (old, new)]
    moved = merging.differing(*(rows.explode("printing_id") for rows in held))
    moved = moved.join(new.indices, "slug", "semi").join(priced, "printing_id")
    for key, day in moved.group_by("group_key").agg(pl.min("day")).iter_rows():
        draft.changed([key], day, PRINTINGS)
    # A twin has no holdings of its own to carry on from.
    twins = new.indices.join(old.indices, "slug").filter(
        pl.col("same_as").ne_missing(pl.col("same_as_right"))
    )
    draft.changed(twins["group_key"].unique(), date.min, PRINTINGS)
    # A sale is evidence for other printings, so what a printing is matters to fair values.
    labels = ["set_name", "release_date", "source_printing_id", *DETAILS]
    recast = merging.differing(draft.before.printings.drop(labels), printings.drop(labels))
    sold = recast.join(priced, "printing_id").join(
        draft.census.filter(pl.col("sales") > 0), "printing_id", "semi"
    )
    for set_id, day in sold.group_by("set_id").agg(pl.min("day")).iter_rows():
        draft.changed([market_of(set_id)], day, PRINTINGS)


def _retention_changed(draft: Draft) -> None:
    """Days that were pruned may be wanted again, and those now to be pruned must go at once."""
    manifest, before = draft.manifest, draft.before.manifest
    if manifest.pruned_through < before.pruned_through:
        draft.changed(manifest.first_days, manifest.pruned_through + DAY, SETTINGS)
    elif manifest.horizon and manifest.horizon == before.horizon:
        draft.changed(manifest.first_days, manifest.horizon, SETTINGS)
