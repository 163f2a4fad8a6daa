"""The assets that have no partitions: the stored inputs, and the catalogue made from them."""

from functools import partial
from typing import Any

import dagster as dg

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.deliveries import refusals
from tcg_indices.ingest.deliveries.deliver import Request, delivered
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.ingest.deliveries.remembering import fingerprint
from tcg_indices.pipeline.assets import column_metadata
from tcg_indices.pipeline.partitions import ONLY_STALE
from tcg_indices.pipeline.resources import HomeResource, Materialized, holder
from tcg_indices.pipeline.run_failures import Refused, explained
from tcg_indices.steps import catalogue_tables
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.sql import tables

_IN_GROUP: dict[str, Any] = {"group_name": "catalogue", "code_version": "1"}


@dg.asset(deps=["fetched_prices"], **_IN_GROUP, **column_metadata.of_inputs())
def inputs(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """Every row delivered so far. Materializing it reads the remembered source and settings."""
    manifest = Inputs.of(home.home).manifest
    with explained():
        seen = fingerprint(manifest, manifest.source.location) if manifest.source else ""
    try:
        with delivered(
            home.home, Request(unattended=True), holder(context), context.log.info
        ) as draft:
            for note in draft.notes:
                context.log.info(note)
            return dg.MaterializeResult(metadata=delivery_metadata(draft))
    except InputError as error:
        if not manifest.is_empty:
            refusals.record(home.home, seen, error)
        raise Refused(str(error)) from None


@dg.asset(deps=[inputs], **_IN_GROUP, **column_metadata.in_table(tables.printings, tables.sets))
def printings(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """One row per version of a card."""
    is_asked_for = ONLY_STALE not in context.run.tags
    return home.write_table(context, partial(catalogue_tables.write_printings, force=is_asked_for))


@dg.asset(deps=[inputs], **_IN_GROUP, **column_metadata.in_table(tables.tokens))
def tokens(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """One row per token."""
    return home.write_table(context, catalogue_tables.write_tokens)


@dg.asset(deps=[inputs, printings, tokens], **_IN_GROUP, **column_metadata.in_table(tables.indices))
def indices(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """One row per index: each set's print runs by grade, and those that the settings name."""
    return home.write_table(context, catalogue_tables.write_indices)


def delivery_metadata(draft: Draft) -> dict[str, str]:
    """Return a delivery's source, horizon, revision and changes, for Dagster to show."""
    manifest = draft.manifest
    is_new = manifest.revision != draft.before.manifest.revision
    causes = manifest.causes if is_new else []
    return {
        "source": manifest.source.location if manifest.source else "",
        "horizon": str(manifest.horizon),
        "revision": manifest.revision,
        "changes": ", ".join(causes) or "none",
    }
