"""The partitioned assets. Each plans its work, does it batch by batch, and reports."""

from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from datetime import date
from typing import Any

import dagster as dg
from dagster._core.execution.context.metadata_logging import (
    AssetMetadataHandle,
    OutputMetadataAccumulator,
)

from tcg_indices.pipeline import descriptions
from tcg_indices.pipeline.partitions import ONLY_STALE, Shape, days_of
from tcg_indices.steps import execute
from tcg_indices.steps.execute import Partitions
from tcg_indices.steps.plan import Plan
from tcg_indices.steps.stages import Stage
from tcg_indices.storage import database, levels, locks
from tcg_indices.storage.home import Home
from tcg_indices.storage.inputs import Inputs

#: Given an asset and its amount of work, opens a function that counts work done.
Meter = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]
Context = dg.AssetExecutionContext | dg.OpExecutionContext


def no_meter(asset: str, total: int) -> AbstractContextManager[Callable[[int], None]]:
    return nullcontext(lambda done: None)


def locked(home: Home, context: Context) -> AbstractContextManager[None]:
    return locks.writer(home, f"Dagster run {context.run.run_id[:8]}", context.log.info)


def in_one_process(home: Home, meter: Meter, stage: Stage, shape: Shape) -> dg.AssetsDefinition:
    def asset(context: dg.AssetExecutionContext) -> None:
        asked, rows = partitions_of(stage, context), Counter[date]()
        with locked(home, context):
            inputs = Inputs.of(home)
            plan = Plan.of(inputs.manifest, home)
            batches = execute.batches(plan, asked)
            with meter(stage.asset, sum(b.span.days * len(b.units) for b in batches)) as advance:
                for batch in batches:
                    rows.update(execute.execute(home, asked, batch.units, inputs, advance))
            execute.finish(home, plan, asked)
        report(home, context, asked, rows)

    declared: dg.AssetsDefinition
    declared = dg.asset(asset, deps=dependencies(stage, shape), **specification(stage, shape))
    return declared


def specification(stage: Stage, shape: Shape) -> dict[str, Any]:
    return {
        "name": stage.asset,
        "group_name": stage.branch,
        "description": descriptions.description(stage.asset),
        "metadata": descriptions.metadata(stage.asset),
        "kinds": {"polars", "sql" if stage.kind in ("values", "rebalances") else "parquet"},
        "partitions_def": shape.partitions(monthly=stage.is_monthly),
        "backfill_policy": dg.BackfillPolicy.single_run(),
        "code_version": "1",
    }


def dependencies(stage: Stage, shape: Shape) -> list[dg.AssetDep]:
    """What the asset reads. An offset counts in the asset's own days or months."""

    def back(asset: str, start: int = 0, end: int = 0) -> dg.AssetDep:
        mapping = dg.TimeWindowPartitionMapping(
            -start, -end, allow_nonexistent_upstream_partitions=True
        )
        return dg.AssetDep(asset, partition_mapping=mapping)

    prefix, market = ("", "market_cap") if stage.branch == "cards" else ("token_", "token_quotes")
    members, values = f"{prefix}constituents", f"{prefix}index_values"
    inputs, indices = dg.AssetDep("inputs"), dg.AssetDep("indices")
    # A rebalance may use a market day from an earlier month.
    reach = 3 if "quarterly" in shape.cadences else 1 if "weekly" in shape.cadences else 0
    return {
        "fair_value": [inputs, dg.AssetDep("printings")],
        "population": [inputs],
        "market_cap": [back("fair_value", shape.carry_days), back("population")],
        "token_quotes": [inputs, dg.AssetDep("tokens")],
        members: [back(market), back(members, 1, 1), indices],
        values: [back(market, 1), back(members, 1), back(values, 1, 1)],
        f"{prefix}rebalance_events": [back(members), back(values, reach)],
    }[stage.asset]


def partitions_of(stage: Stage, context: Context) -> Partitions:
    tags = context.run.tags
    return Partitions(stage.asset, *days_of(tags, monthly=stage.is_monthly), ONLY_STALE in tags)


def report(home: Home, context: Context, asked: Partitions, rows: Counter[date]) -> None:
    """Metadata for the run's partitions. Others that had to go with them are logged here."""
    written = Counter[date]()
    for day, count in rows.items():
        written[day.replace(day=1) if asked.stage.is_monthly else day] += count
    found: dict[date, dict[str, Any]] = {day: {"rows_written": n} for day, n in written.items()}
    if asked.stage.kind == "values" and found:
        with database.reading(home) as connection:
            slug, series = levels.headline(
                connection, asked.stage.branch == "tokens", min(found), max(found)
            )
        for day in series.keys() & found.keys():
            found[day][slug] = float(series[day])
    # Days past the horizon, or before a set's first price, hold nothing and must say so.
    own: dict[Any, dict[str, Any]] = {_handle(asked, None): {"rows_written": 0}}
    for day, metadata in sorted(found.items()):
        if asked.first <= day <= asked.last:
            own[_handle(asked, str(day))] = metadata
        else:
            context.log_event(dg.AssetMaterialization(asked.asset, None, metadata, str(day)))
    # All at once: `add_asset_metadata` copies everything so far for each partition.
    step = context.get_step_execution_context()
    step._metadata_accumulator = OutputMetadataAccumulator(per_output_metadata=own)


def _handle(asked: Partitions, partition: str | None) -> AssetMetadataHandle:
    return AssetMetadataHandle(asset_key=dg.AssetKey(asked.asset), partition_key=partition)
