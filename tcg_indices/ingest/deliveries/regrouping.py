"""Finds the indices and groups that a draft yields, and from which day each differs from before."""

from datetime import date

import polars as pl

from tcg_indices.domain.atoms import MOST_GRADERS, encode_grades
from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.group_rules import CardRules, TokenIndex
from tcg_indices.domain.groups import TOKENS, Groups, Kind, market_key, split_by_rules
from tcg_indices.ingest.deliveries import horizons, reopening
from tcg_indices.ingest.deliveries.checks.notes import format_names
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.ingest.deliveries.tables import merging
from tcg_indices.markets.index_list import find_indices, list_groups
from tcg_indices.markets.pricing.methods import DESCRIPTION
from tcg_indices.markets.tokens import token_indices as tokens
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.files.manifest import make_id

SETTINGS, PRINTINGS = "settings changed", "printings changed"
_CHANGE_NO_FIGURE = {"name", "parent", "max_level_move"}
_CATALOGUE = ("printings", "tokens", "indices")


def regroup(draft: Draft, *, anew: bool = False) -> None:
    """Work out the draft's indices and groups, and mark for recomputing all that are redefined.

    Retired indices get a note. With `anew`, the catalogue gets a new revision even if it is the
    same.
    """
    manifest, before = draft.manifest, draft.before.manifest
    update_groups(draft)
    is_redefined = (
        any(manifest.tables.get(name) != before.tables.get(name) for name in _CATALOGUE)
        or (manifest.settings, manifest.graders) != (before.settings, before.graders)
        or not draft.groups["key"].equals(draft.before.groups["key"])
    )
    if anew or is_redefined or not before.catalogue_revision:
        manifest.catalogue_revision = make_id()
    if before.is_empty:
        return
    regrouped = SETTINGS if manifest.settings != before.settings else "indices added or retired"
    _outdate_changed_groups(draft, regrouped)
    _outdate_changed_markets(draft, regrouped)
    if draft.census is not draft.before.census:
        _outdate_fresh_weights(draft)
    horizons.outdate_cards_between_horizons(draft)
    if manifest.pruned_through != before.pruned_through:
        _apply_retention(draft)
    if is_redefined and not anew:
        reopening.keep_former_printings(draft)
    if is_redefined:
        retiring = draft.before.table("indices").join(draft.table("indices"), "slug", "anti")
        if retiring.height:
            draft.notes.append(f"Retired, with their rows kept: {format_names(retiring['slug'])}")
        _outdate_changed_printings(draft)
        for change in set(before.settings.redenominations) ^ set(manifest.settings.redenominations):
            draft.outdate([TOKENS], change.on, SETTINGS)


def update_groups(draft: Draft) -> None:
    """Store in the draft the indices and groups that its printings, tokens and settings yield.

    Each market gets the longest `carry_days` and all the `grades` that its groups need.
    """
    printings, settings = draft.printings.filter("listed"), draft.manifest.settings
    draft.put("indices", indices := find_indices(printings, draft.tokens, draft.census, settings))
    draft.put("groups", groups := list_groups(indices, draft.markets))
    _register_graders(draft, groups)

    needs = [draft.markets.select("key", "carry_days", "grades").clear()]
    for _, rules, own in split_by_rules(groups):
        pairs = rules.graded if isinstance(rules, CardRules) else []
        codes = pl.Series([encode_grades(pairs, draft.manifest.graders)], dtype=pl.List(pl.Int64))
        carry_days = pl.lit(getattr(rules, "carry_days", 0), pl.Int64)
        keys = own.select(key="markets").explode("key")
        needs.append(keys.with_columns(carry_days=carry_days, grades=pl.lit(codes).first()))
    most = (
        pl.concat(needs)
        .explode("grades")
        .group_by("key")
        .agg(pl.max("carry_days"), pl.col("grades").drop_nulls().unique().sort())
    )
    markets = draft.markets.drop("carry_days", "grades").join(most, "key", "left")
    filled = pl.col("carry_days").fill_null(0), pl.col("grades").fill_null([])
    draft.put("markets", markets.with_columns(filled).sort("key"))


def _register_graders(draft: Draft, groups: Groups) -> None:
    """Add the graders that the settings ask for to the manifest's list, or refuse too many."""
    manifest = draft.manifest
    rules = [*manifest.settings.card_families, *(rules for _, rules, _ in split_by_rules(groups))]
    wanted = {grader for r in rules if isinstance(r, CardRules) for grader, _ in r.graded}
    manifest.graders += sorted(wanted - set(manifest.graders))
    if len(manifest.graders) > MOST_GRADERS:
        raise InputError(
            f"A home holds at most {MOST_GRADERS} graders, and this would make "
            f"{len(manifest.graders)}. Check the `grader` column."
        )


def _outdate_changed_groups(draft: Draft, regrouped: str) -> None:
    """Mark all history for recomputing in each group that is new, or has other rules or weighting.

    So too where its token tags changed. `regrouped` is the cause to log for a new or moved group.
    """
    both = _describe_methods(draft.groups).join(
        _describe_methods(draft.before.groups), "key", "left"
    )
    retagged = [
        own["key"][0]
        for _, rules, own in split_by_rules(draft.groups.filter(kind=Kind.TOKENS.value))
        if isinstance(rules, TokenIndex) and _tags_matter(draft, rules)
    ]
    cause = (
        pl.when(pl.col("method_right").is_null())
        .then(pl.lit(regrouped))
        .when(pl.col("method") != pl.col("method_right"))
        .then(pl.lit(SETTINGS))
        .when(pl.col("weighting").ne_missing(pl.col("weighting_right")))
        .then(pl.format("weighting changed to {}", "weighting"))
        .when(pl.col("share") != pl.col("share_right"))
        .then(pl.lit(regrouped))
        .when(pl.col("key").is_in(pl.Series(retagged, dtype=pl.String).implode()))
        .then(pl.lit("token tags changed"))
    )
    draft.outdate_each(both.filter(cause.is_not_null()).with_columns(day=date.min), cause)


def _describe_methods(groups: Groups) -> pl.DataFrame:
    """Return each group's `weighting`, and as `method` those of its rules that decide figures."""
    methods = {
        own["rules"][0]: f"{kind} {rules.model_dump_json(exclude=_CHANGE_NO_FIGURE)}"
        for kind, rules, own in split_by_rules(groups)
    }
    method = pl.col("rules").replace_strict(methods, default=None, return_dtype=pl.String)
    return groups.select("key", "weighting", "share", method=method)


def _outdate_changed_markets(draft: Draft, regrouped: str) -> None:
    """Outdate all days of markets that are new or whose carry, grades or method changed."""
    manifest, before = draft.manifest, draft.before.manifest
    compared, known = ["key", "carry_days", "grades"], draft.before.markets
    draft.start_afresh(draft.markets.join(known, "key", "anti")["key"], regrouped)
    differing = draft.markets.join(known, "key", "semi").join(known, compared, "anti")["key"]
    cards = draft.markets.filter(pl.col("key") != TOKENS)
    if manifest.fair_value_method != before.fair_value_method:
        sold = cards.join(draft.rows("sales", columns=["set_id"]), "set_id", "semi")["key"]
        draft.outdate(sold, date.min, f"fair_value_method changed to {manifest.fair_value_method}")
    draft.outdate(differing, date.min, regrouped)


def _outdate_fresh_weights(draft: Draft) -> None:
    """Mark all history for recomputing in each group that gains its first sales or loses its last.

    Its fresh weight is blank without sales.
    """

    def with_sales(inputs: Inputs) -> set[str]:
        """Return the keys of the groups that read a set with sales."""
        keys = inputs.sets_with_sales.cast(pl.String).implode()
        read = inputs.groups.select("key", "markets").explode("markets")
        return set(read.filter(pl.col("markets").is_in(keys))["key"])

    if draft.has_rows("sales") or draft.before.has_rows("sales"):
        draft.outdate(
            sorted(with_sales(draft) ^ with_sales(draft.before)), date.min, "sales changed"
        )


def _tags_matter(draft: Draft, index: TokenIndex) -> bool:
    """Return whether changed tags give this index other tokens among those already quoted."""
    then, now = draft.before.tokens, draft.tokens
    if then is now:
        return False
    quoted = set(then.filter("quoted")["symbol"])
    old, new = (
        set(tokens.select_tokens(index, listing)["symbol"]) & quoted for listing in (then, now)
    )
    return old != new


def _outdate_changed_printings(draft: Draft) -> None:
    """Mark for recomputing what changed printings affect, from each printing's first price.

    That is the groups whose indices gain or lose one, and the sets in which a sold one is described
    differently. An index that starts or stops being a copy of another is redone whole.
    """
    if draft.printings is draft.before.printings:
        return
    old, new = draft.before.table("indices"), draft.table("indices")
    priced = draft.census.group_by("printing_id").agg(day=pl.min("first_priced")).drop_nulls()
    held = [rows.select("slug", key="group_key", printing_id="printings") for rows in (old, new)]
    edited = merging.find_differences(*held)
    moved = merging.find_differences(
        *(edited.filter(gained=sign).drop("gained").explode("printing_id") for sign in (-1, 1))
    )
    moved = moved.join(new, "slug", "semi").join(priced, "printing_id")
    draft.outdate_each(moved.group_by("key").agg(pl.min("day")), PRINTINGS)
    # A twin has no holdings of its own to carry on from.
    twins = new.join(old, "slug").filter(pl.col("same_as").ne_missing(pl.col("same_as_right")))
    draft.outdate(twins["group_key"].unique(), date.min, PRINTINGS)
    # A sale is evidence for other printings, so what a printing is matters to fair values.
    sold = priced.join(draft.census.filter(pl.col("sales") > 0), "printing_id", "semi")
    recast = merging.find_differences(
        *(
            rows.select(*DESCRIPTION, "set_id", "listed").join(sold, "printing_id")
            for rows in (draft.before.printings, draft.printings)
        )
    )
    draft.outdate_each(recast.group_by(market_key()).agg(pl.min("day")), PRINTINGS)


def _apply_retention(draft: Draft) -> None:
    """Mark days for recomputing after a change in how long contributions are kept.

    For longer, those are the pruned days. For shorter, it is the last day, so that a run prunes.
    """
    manifest, before = draft.manifest, draft.before.manifest
    if manifest.pruned_through < before.pruned_through:
        draft.outdate(draft.markets["key"], manifest.pruned_through + DAY, SETTINGS, final_too=True)
    elif manifest.horizon and manifest.horizon == before.horizon:
        draft.outdate(draft.markets["key"], manifest.horizon, SETTINGS, final_too=True)
