"""What Dagster's public API cannot say about a run, or says too slowly."""

from collections.abc import Collection, Mapping

import dagster as dg
from dagster._core.errors import DagsterAssetCheckFailedError
from dagster._core.execution.context.metadata_logging import (
    AssetMetadataHandle,
    OutputMetadataAccumulator,
)
from dagster._core.storage.event_log import SqlEventLogStorage
from dagster._core.storage.event_log.schema import AssetCheckExecutionsTable

from tcg_indices.pipeline.compat.event_log import InBulk, Metadata

Context = dg.AssetExecutionContext | dg.OpExecutionContext
#: What a failed blocking check raises. It has no public name.
CheckFailed = DagsterAssetCheckFailedError


def report_partitions(
    context: Context, asset: str, metadata: Mapping[str, Metadata], requested: Collection[str]
) -> None:
    """Report each partition in `metadata` to Dagster as materialized, with its metadata.

    `requested` are those that the run was started for. Dagster's own `add_asset_metadata` lists all
    the run's partitions at each call, which takes minutes over eight years.
    """
    key, step = dg.AssetKey(asset), context.get_step_execution_context()
    log = context.instance.event_log_storage
    if requested and isinstance(log, InBulk):
        requested = [last := max(requested)]
        step.asset_partition_key_range_for_output = (  # type: ignore[method-assign]
            lambda output_name: dg.PartitionKeyRange(last, last)
        )
    others = {partition: metadata[partition] for partition in sorted(metadata.keys() - requested)}
    if isinstance(log, InBulk):
        log.further_partitions[step.run_id, key] = others
    else:
        for partition, figures in others.items():
            context.log_event(dg.AssetMaterialization(key, None, figures, partition))
    step._metadata_accumulator = OutputMetadataAccumulator(
        per_output_metadata={
            AssetMetadataHandle(asset_key=key, partition_key=partition): metadata[partition]
            for partition in requested
        }
    )


def forget_checks_planned_by_partition(context: Context, assets: Collection[str]) -> None:
    """Delete the rows in which Dagster's own event log planned our checks for each partition.

    A check answers once for a whole run, so they would pile up and read as skipped. With our own
    event log there are none.
    """
    log, checks = context.instance.event_log_storage, AssetCheckExecutionsTable
    if isinstance(log, SqlEventLogStorage) and not isinstance(log, InBulk):
        planned = (checks.c.run_id == context.run.run_id) & checks.c.partition.is_not(None)
        ours = checks.c.asset_key.in_([dg.AssetKey(asset).to_string() for asset in assets])
        with log.index_connection() as connection:
            connection.execute(checks.delete().where(planned, ours))


def has_unfinished_backfill(
    instance: dg.DagsterInstance, assets: Collection[dg.AssetKey], jobs: Collection[str]
) -> bool:
    """Tell whether a backfill of any of these assets or jobs is still going."""
    from dagster._core.execution.backfill import BulkActionsFilter, BulkActionStatus

    return any(
        any(key in assets for key in backfill.asset_selection or ()) or backfill.job_name in jobs
        for backfill in instance.get_backfills(
            BulkActionsFilter(statuses=[BulkActionStatus.REQUESTED])
        )
    )
