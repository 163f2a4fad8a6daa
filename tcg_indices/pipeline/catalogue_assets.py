"""The assets that have no partitions: the stored inputs, and the catalogue made from them."""

import json
from collections.abc import Callable

import dagster as dg
import sqlalchemy as sa

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.deliveries.deliver import Request, delivered, fingerprint
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.pipeline.assets import locked
from tcg_indices.pipeline.descriptions import table_metadata
from tcg_indices.steps import catalogue
from tcg_indices.storage import database, tables
from tcg_indices.storage.home import Home
from tcg_indices.storage.inputs import Inputs

GROUP = "catalogue"


def catalogue_assets(home: Home) -> list[dg.AssetsDefinition]:
    def table_asset(
        step: Callable[[sa.Connection, Inputs], int], deps: list[str], description: str
    ) -> dg.AssetsDefinition:
        @dg.asset(
            name=step.__name__,
            deps=deps,
            group_name=GROUP,
            description=description,
            kinds={"polars", "sql"},
            metadata=table_metadata(tables.metadata.tables[step.__name__]),
            code_version="1",
        )
        def asset(context: dg.AssetExecutionContext) -> dg.MaterializeResult[None]:
            with locked(home, context), database.writing(home) as connection:
                rows = step(connection, Inputs.of(home))
            return dg.MaterializeResult(metadata={"dagster/row_count": rows})

        return asset

    @dg.asset(group_name=GROUP, kinds={"parquet"}, code_version="1")
    def inputs(context: dg.AssetExecutionContext) -> dg.MaterializeResult[None]:
        """Every row delivered so far. Materializing it reads the remembered source and settings."""
        manifest = Inputs.of(home).manifest
        seen = fingerprint(manifest, manifest.source.location) if manifest.source else ""
        try:
            holder = f"Dagster run {context.run.run_id[:8]}"
            with delivered(home, Request(), holder, context.log.info) as draft:
                for note in draft.notes:
                    context.log.info(note)
                return dg.MaterializeResult(metadata=delivery_metadata(draft))
        except InputError as error:
            if manifest.history:
                with database.writing(home) as connection:
                    database.write_facts(connection, refused_source=json.dumps([seen, str(error)]))
            raise dg.Failure(str(error)) from None

    return [
        inputs,
        table_asset(catalogue.printings, ["inputs"], "One row per version of a card."),
        table_asset(catalogue.tokens, ["inputs"], "One row per token."),
        table_asset(
            catalogue.indices,
            ["printings", "tokens"],
            "One row per index: each set's print runs by grade, and the settings' token indices.",
        ),
    ]


def delivery_metadata(draft: Draft) -> dict[str, str]:
    manifest = draft.manifest
    is_new = manifest.revision != draft.before.manifest.revision
    causes = {change.cause for change in manifest.history[-1].changes} if is_new else set()
    return {
        "source": manifest.source.location if manifest.source else "",
        "horizon": str(manifest.horizon),
        "revision": manifest.revision,
        "changes": ", ".join(sorted(causes)) or "none",
    }
