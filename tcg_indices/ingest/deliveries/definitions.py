"""Takes printings, tokens and settings into a draft: what decides which indices exist."""

from datetime import date, timedelta

import polars as pl

from tcg_indices.domain.atoms import MOST_GRADERS
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.settings import Settings
from tcg_indices.domain.slugs import slugify
from tcg_indices.ingest.deliveries import merging, rows
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.ingest.deliveries.notes import listed
from tcg_indices.markets.cards.indices import set_slugs
from tcg_indices.markets.indices import all_indices
from tcg_indices.markets.tokens import indices as tokens
from tcg_indices.markets.tokens.market import longest_carry
from tcg_indices.storage.inputs import ALL, Inputs
from tcg_indices.storage.manifest import TOKENS, new_id

SETTINGS, PRINTINGS = "settings changed", "printings changed"


def take_printings(draft: Draft, delivered: pl.DataFrame, replace: bool) -> None:
    stored = draft.part("printings", ALL)
    delivered = delivered.with_columns(set_slugs(), listed=True)
    kept = stored.join(delivered, "printing_id", "anti")
    if replace:
        kept = kept.with_columns(
            pl.col("listed") & ~pl.col("set_id").is_in(delivered["set_id"].implode())
        )
    # A set takes its newest name and keeps its first slug.
    printings = pl.concat([kept, delivered]).with_columns(pl.col("set_name").last().over("set_id"))
    slugs = pl.concat([stored, delivered]).group_by("set_id").agg(pl.col("set_slug").first())
    draft.put("printings", ALL, ALL, printings.update(slugs, on="set_id").sort("printing_id"))
    renamed = delivered.join(slugs, ["set_id", "set_slug"], "anti").select("set_id", "set_name")
    for set_id, name in renamed.unique().join(stored, ["set_id", "set_name"], "anti").iter_rows():
        draft.notes.append(f'Set {set_id} is now named "{name}". Its slugs stay as they are.')
    moves = delivered.join(stored.select("printing_id", old_set_id="set_id"), "printing_id")
    rows.move_printings(draft, moves.filter(pl.col("set_id") != pl.col("old_set_id")))


def take_tokens(draft: Draft, delivered: pl.DataFrame) -> None:
    draft.put("tokens", ALL, ALL, merging.merged_tokens(draft.part("tokens", ALL), delivered))


def settle(draft: Draft) -> None:
    """Find the indices that now exist, and from which day each family's definition differs."""
    manifest, before = draft.manifest, draft.before.manifest
    asked = {grader for family in manifest.settings.card_families for grader in family.graders}
    manifest.graders += sorted(asked - set(manifest.graders))
    if len(manifest.graders) > MOST_GRADERS:
        raise InputError(
            f"A home holds at most {MOST_GRADERS} graders, and this would make "
            f"{len(manifest.graders)}. Check the `grader` column."
        )
    if before.catalogue_revision and _definition(draft.before) == _definition(draft):
        return
    manifest.catalogue_revision = new_id()
    printings, listed_tokens = draft.part("printings", ALL), draft.part("tokens", ALL)
    new = all_indices(printings.filter("listed"), listed_tokens, manifest.settings)
    units = new["unit"].unique().sort()
    manifest.families = [unit for unit in units if unit.partition("/")[0] in manifest.first_days]
    if before.history:
        old = all_indices(
            draft.before.printings.filter("listed"), draft.before.tokens, before.settings
        )
        if (retiring := old.join(new, "slug", "anti")).height:
            draft.notes.append(f"Retired, with their rows kept: {listed(retiring['slug'])}")
        _printings_changed(draft, printings, old, new)
        _card_settings_changed(draft, before.settings, manifest.settings)
        _token_settings_changed(draft, before.settings, manifest.settings, listed_tokens)
        _retention_changed(draft, before.settings, manifest.settings)


def _definition(state: Inputs | Draft) -> object:
    manifest = state.manifest
    catalogue = [state.parts(table, ALL) for table in ("printings", "tokens")]
    return catalogue, manifest.settings, manifest.graders, set(manifest.first_days)


def _printings_changed(
    draft: Draft, printings: pl.DataFrame, old: pl.DataFrame, new: pl.DataFrame
) -> None:
    before = draft.before
    edited = merging.differing(*(p.drop("set_name") for p in (before.printings, printings)))
    if edited.is_empty():
        return
    held = [i.select("set_id", "unit", "slug", printing_id="printings") for i in (old, new)]
    moved = merging.differing(*(i.explode("printing_id") for i in held))
    moved = moved.join(new, "slug", "semi")
    for (set_id,), in_set in edited.group_by("set_id"):
        scope = str(set_id)
        priced = draft.part("first_priced", scope)
        affected = moved.filter(set_id=set_id).join(priced, "printing_id")
        for unit, day in affected.group_by("unit").agg(pl.col("as_of_date").min()).iter_rows():
            draft.units_changed([unit], day, PRINTINGS)
        # A sale is evidence for other printings, so what a printing is matters to fair values.
        sold = priced.join(in_set, "printing_id", "semi")
        if sold.height and not draft.parts("fair_value", scope):
            draft.changed(scope, sold.select(pl.col("as_of_date").min()).item(), PRINTINGS)


def _card_settings_changed(draft: Draft, old: Settings, new: Settings) -> None:
    sets = [scope for scope in draft.manifest.first_days if scope != TOKENS]
    for family in new.card_families:
        if family not in old.card_families:
            units = [f"{scope}/{slugify(family.suffix)}" for scope in sets]
            draft.units_changed(units, date.min, SETTINGS)
    if (old.longest_card_carry, old.half_grades) != (new.longest_card_carry, new.half_grades):
        draft.units_changed(sets, date.min, SETTINGS)


def _token_settings_changed(draft: Draft, old: Settings, new: Settings, now: pl.DataFrame) -> None:
    earlier, then = tokens.definitions(old), draft.before.tokens
    labels = {"name", "parent"}
    for slug, index in tokens.definitions(new).items():
        was = earlier.get(slug)
        if was is None or was.model_dump(exclude=labels) != index.model_dump(exclude=labels):
            draft.units_changed([f"{TOKENS}/{slug}"], date.min, SETTINGS)
            continue
        known = then.filter("quoted")["symbol"]
        held = [set(tokens.universe(index, t)["symbol"]) & set(known) for t in (then, now)]
        if held[0] != held[1]:
            draft.units_changed([f"{TOKENS}/{slug}"], date.min, "token tags changed")
    for slug, symbol in tokens.benchmarks(new, now).items():
        if symbol not in old.benchmarks:
            draft.units_changed([f"{TOKENS}/{slug}"], date.min, SETTINGS)
    if longest_carry(old) != longest_carry(new):
        draft.units_changed([TOKENS], date.min, SETTINGS)
    for change in set(old.redenominations) ^ set(new.redenominations):
        draft.changed(TOKENS, change.on, SETTINGS)


def _retention_changed(draft: Draft, old: Settings, new: Settings) -> None:
    horizon, kept, keep = draft.manifest.horizon, old.contribution_days, new.contribution_days
    if horizon is None or kept == keep:
        return
    if keep is None:
        first = date.min
    else:
        first = horizon - timedelta(days=keep if kept is not None and keep > kept else 0)
    draft.units_changed(draft.manifest.families, first, SETTINGS)
