"""What Dagster's public API cannot say about a run, or says too slowly."""

from collections.abc import Mapping
from typing import Any

import dagster as dg
from dagster._core.execution.backfill import BulkActionsFilter, BulkActionStatus
from dagster._core.execution.context.metadata_logging import (
    AssetMetadataHandle,
    OutputMetadataAccumulator,
)

Context = dg.AssetExecutionContext | dg.OpExecutionContext


def set_partition_metadata(
    context: Context, asset: str, by_partition: Mapping[str | None, Mapping[str, Any]]
) -> None:
    """`add_asset_metadata` lists the run's partitions at each call: minutes, over eight years."""
    key = dg.AssetKey(asset)
    context.get_step_execution_context()._metadata_accumulator = OutputMetadataAccumulator(
        per_output_metadata={
            AssetMetadataHandle(asset_key=key, partition_key=partition): metadata
            for partition, metadata in by_partition.items()
        }
    )


def has_unfinished_backfill(instance: dg.DagsterInstance) -> bool:
    """Backfills have no public API."""
    return bool(instance.get_backfills(BulkActionsFilter(statuses=[BulkActionStatus.REQUESTED])))
