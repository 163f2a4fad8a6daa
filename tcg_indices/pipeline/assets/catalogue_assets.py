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
from tcg_indices.pipeline.resources import HomeResource, Materialized, label_run
from tcg_indices.pipeline.run_failures import Refused, fail_plainly
from tcg_indices.steps import catalogue_tables
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.sql import tables

_IN_GROUP: dict[str, Any] = {"group_name": "catalogue", "code_version": "1"}


@dg.asset(deps=["fetched_prices"], **_IN_GROUP, **column_metadata.describe_inputs())
def inputs(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """Deliver what is new in the remembered source and settings, and hold all rows so far."""
    manifest = Inputs.of(home.home).manifest
    with fail_plainly():
        source_state = fingerprint(manifest, manifest.source.location) if manifest.source else ""
    try:
        with delivered(
            home.home, Request(unattended=True), label_run(context), context.log.info
        ) as draft:
            for note in draft.notes:
                context.log.info(note)
            return dg.MaterializeResult(metadata=describe_delivery(draft))
    except InputError as error:
        if not manifest.is_empty:
            refusals.record(home.home, source_state, error)
        raise Refused(str(error)) from None


@dg.asset(
    deps=[inputs], **_IN_GROUP, **column_metadata.describe_tables(tables.printings, tables.sets)
)
def printings(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """Write one row per version of a card, with its set, to the database."""
    is_manual = ONLY_STALE not in context.run.tags
    return home.write_table(context, partial(catalogue_tables.write_printings, force=is_manual))


@dg.asset(deps=[inputs], **_IN_GROUP, **column_metadata.describe_tables(tables.tokens))
def tokens(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """Write one row per token to the database."""
    return home.write_table(context, catalogue_tables.write_tokens)


@dg.asset(
    deps=[inputs, printings, tokens], **_IN_GROUP, **column_metadata.describe_tables(tables.indices)
)
def indices(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """Write one row per index: each set's print runs by grade, and those that the settings name.

    An index that is no longer among them is retired.
    """
    return home.write_table(context, catalogue_tables.write_indices)


def describe_delivery(draft: Draft) -> dict[str, str]:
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
