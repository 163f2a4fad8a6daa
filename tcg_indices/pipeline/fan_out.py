"""The same partitioned assets, with a step for each share of their work, for workers to take."""

import json
from collections import Counter
from collections.abc import Iterator
from datetime import date
from typing import Any

import dagster as dg

from tcg_indices.pipeline.compat.run_records import forget_checks_planned_by_partition
from tcg_indices.pipeline.partitions import parse_run_tags
from tcg_indices.pipeline.resources import HomeResource
from tcg_indices.pipeline.run_failures import fail_plainly
from tcg_indices.steps import driver
from tcg_indices.steps.batching import find_batches
from tcg_indices.steps.step_graph import STEPS
from tcg_indices.storage.files.store import Files

HANDOVER = "handover"
#: A step takes longer to start than a small share takes. So past a few steps, shares go together.
MOST_STEPS = 32


class Handover(dg.IOManager):
    """Passes lists of shares and row counts between steps, through the workers' storage."""

    def __init__(self, files: Files) -> None:
        self._files = files

    def handle_output(self, context: dg.OutputContext, obj: Any) -> None:
        """Store a step's output as a JSON file, for later steps of the run to read."""
        self._files.write_bytes(self._name_file(context), json.dumps(obj).encode())

    def load_input(self, context: dg.InputContext) -> Any:
        """Read back the JSON that the upstream step stored as its output."""
        assert context.upstream_output is not None
        return json.loads(self._files.read_bytes(self._name_file(context.upstream_output)) or b"")

    @staticmethod
    def _name_file(output: dg.OutputContext) -> str:
        """Return the path of an output's file, made from its run, step and mapping key."""
        step = output.step_key.replace("[", ".").replace("]", "")
        return f"{HANDOVER}/{output.run_id}/{step.partition('.')[0]}/{step}.{output.mapping_key}"


def spread_over_workers(asset: dg.AssetsDefinition) -> dg.AssetsDefinition:
    """Turn an asset into one that plans its shares, computes each as a step, and reports them."""
    spec = asset.get_asset_spec()
    name = spec.key.path[-1]
    ins = {
        f"after_{dep.asset_key.path[-1]}": dg.AssetIn(
            dep.asset_key, partition_mapping=dep.partition_mapping, dagster_type=dg.Nothing
        )
        for dep in spec.deps
    }

    @dg.op(
        name=f"plan_{name}",
        ins={upstream: dg.In(dg.Nothing) for upstream in ins},
        out=dg.DynamicOut(io_manager_key=HANDOVER),
    )
    def plan(
        context: dg.OpExecutionContext, home: HomeResource
    ) -> Iterator[dg.DynamicOutput[list[str]]]:
        """Split the shares of work that are due among at most 32 steps, unless a check blocks."""
        partitions = parse_run_tags(name, context.run.tags)
        forget_checks_planned_by_partition(context, STEPS)
        with fail_plainly(name):
            home.require_passing_checks(name)
            shares = sorted({due["share"][0] for due in find_batches(home.plan(), partitions)})
        for number in range(min(len(shares), MOST_STEPS)):
            yield dg.DynamicOutput(shares[number::MOST_STEPS], mapping_key=str(number))

    @dg.op(name=f"compute_{name}", out=dg.Out(io_manager_key=HANDOVER))
    def compute(
        context: dg.OpExecutionContext, home: HomeResource, shares: list[str]
    ) -> dict[str, Any]:
        """Compute some shares. What fails is raised once all other shares are computed."""
        partitions = parse_run_tags(name, context.run.tags)
        result = driver.run_step(home.workspace(context), partitions, shares=shares)
        rows = {str(day): count for day, count in result.rows.items()}
        return {"rows": rows, "failures": result.failures}

    @dg.op(name=f"report_{name}", out=dg.Out(dg.Nothing))
    def finish(
        context: dg.OpExecutionContext, home: HomeResource, batches: list[dict[str, Any]]
    ) -> None:
        """Clear up after all shares, raise their failures, and report the partitions written."""
        partitions, rows = parse_run_tags(name, context.run.tags), Counter[date]()
        for batch in batches:
            rows.update({date.fromisoformat(day): count for day, count in batch["rows"].items()})
        Files(home.home.storage_url).remove(f"{HANDOVER}/{context.run_id}/{name}")
        failures = [failure for batch in batches for failure in batch["failures"]]
        with fail_plainly(name):
            driver.finish_step(home.workspace(context), partitions, failures)
        home.report(context, partitions, rows)

    @dg.graph_asset(
        name=name,
        ins=ins,
        partitions_def=spec.partitions_def,
        backfill_policy=asset.backfill_policy,
    )
    def fanned_out(**upstream: Any) -> Any:
        return finish(plan(**upstream).map(compute).collect())

    return fanned_out.map_asset_specs(lambda _: spec)
