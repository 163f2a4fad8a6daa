"""What users should hear about a delivery that is valid, and may still not be what they meant."""

from collections.abc import Iterator
from datetime import UTC, datetime

import polars as pl

from tcg_indices.domain.atoms import printing_name
from tcg_indices.domain.calendar import DAY
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.markets.tokens.indices import definitions
from tcg_indices.storage.inputs import ALL

NAMED = 8


def row_counts(draft: Draft, *, is_the_same_source: bool) -> Iterator[str]:
    for table, counts in draft.counts.items():
        if counts["came"] or counts["went"]:
            went = f"; {counts['went']:,} stored rows replaced or dropped" if counts["went"] else ""
            yield f"{table}: {counts['came']:,} rows new or changed{went}."
        if counts["stayed"] and is_the_same_source:
            yield (
                f"{table}: {counts['stayed']:,} stored rows from the source's own span of days are "
                "no longer in it. They still count; --replace drops them."
            )


def doubts(draft: Draft) -> Iterator[str]:
    manifest, before = draft.manifest, draft.before.manifest
    latest = max(manifest.last_days.values(), default=None)
    if (
        latest
        and latest > datetime.now(UTC).date() + DAY
        and manifest.last_days != before.last_days
    ):
        yield f"Warning: there are prices for {latest}, which is in the future."
    yield from _priced_without_population(draft)
    if manifest.settings != before.settings:
        yield from _unknown_names(draft)


def listed(names: pl.Series) -> str:
    more = f" and {len(names) - NAMED:,} more" if len(names) > NAMED else ""
    return "; ".join(names.sort().head(NAMED)) + more


def _priced_without_population(draft: Draft) -> Iterator[str]:
    """Most often a card that two spreadsheets spell differently."""
    tables = ("first_priced", "population")
    lacking = [
        draft.part("first_priced", scope).join(
            draft.part("population", scope), "printing_id", "anti"
        )
        for scope in draft.manifest.first_days
        if any(draft.parts(table, scope) != draft.before.parts(table, scope) for table in tables)
    ]
    if lacking:
        cards = (
            draft.part("printings", ALL)
            .filter("listed")
            .join(pl.concat(lacking), "printing_id", "semi")
        )
        if cards.height:
            names = cards.select(pl.format("{} ({})", printing_name(), "set_name")).to_series()
            yield (
                "Warning: these cards have prices and no population, so no index holds them. If "
                f"they have one under another spelling, make the two agree: {listed(names)}"
            )


def _unknown_names(draft: Draft) -> Iterator[str]:
    settings, tokens = draft.manifest.settings, draft.part("tokens", ALL)
    indices = definitions(settings).values()
    known_tags = {tag.lower() for tags in tokens["tags"].drop_nulls() for tag in tags}
    unknown = {
        "symbols": {change.symbol for change in settings.redenominations} - set(tokens["symbol"]),
        "tags": {tag for index in indices for tag in (*index.tags, *index.exclude_tags)}
        - known_tags,
    }
    for what, names in unknown.items():
        if names and tokens.height:
            yield f"Warning: the settings name {what} that no token has: {', '.join(sorted(names))}"
