"""A stage of the planner's graph, as the arguments of `dg.asset`."""

from typing import Any

import dagster as dg

from tcg_indices.pipeline.partitions import Shape
from tcg_indices.steps.stages import STAGES, Stage
from tcg_indices.storage.files.manifest import Manifest

_ALL_EARLIER_DAYS = 36_525


def from_stage(asset: str) -> dict[str, Any]:
    """As for an empty home. `fitted` gives the asset a real home's partitions."""
    stage = STAGES[asset]
    return {
        "group_name": stage.branch,
        "backfill_policy": dg.BackfillPolicy.single_run(),
        "code_version": str(stage.version),
        **_in_time(stage, Shape.of(Manifest(), stage.branch)),
    }


def fitted(spec: dg.AssetSpec, manifest: Manifest) -> dg.AssetSpec:
    stage = STAGES[spec.key.path[-1]]
    return spec.replace_attributes(**_in_time(stage, Shape.of(manifest, stage.branch)))


def _in_time(stage: Stage, shape: Shape) -> dict[str, Any]:
    return {
        "partitions_def": shape.months if stage.is_monthly else shape.days,
        "deps": [
            dg.AssetDep(upstream, partition_mapping=_mapping(stage, upstream, shape))
            for upstream in stage.reads
        ],
    }


def _mapping(stage: Stage, upstream: str, shape: Shape) -> dg.PartitionMapping | None:
    """How far back a partition reads. Offsets count in the stage's own days or months."""
    if upstream not in STAGES:
        return None
    if upstream == stage.asset:
        # Each partition carries on from the one before.
        return dg.TimeWindowPartitionMapping(start_offset=-1, end_offset=-1)
    if upstream == "population":
        # An atom's first snapshot also counts for the days before it.
        return dg.AllPartitionMapping()
    if upstream == "sales":
        back = _ALL_EARLIER_DAYS
    elif upstream == "fair_value":
        back = shape.carry_days
    elif stage.kind == "values":
        # A level is linked to the close before it.
        back = 1
    elif stage.kind == "rebalances" and STAGES[upstream].kind == "values":
        # A rebalance may use a market day from an earlier month.
        back = shape.months_to_a_market_day
    else:
        back = 0
    return dg.TimeWindowPartitionMapping(-back, allow_nonexistent_upstream_partitions=True)
