"""The same partitioned assets, with a step for each batch of sets, for workers to share."""

import json
from collections import Counter
from collections.abc import Iterator
from datetime import date
from typing import Any

import dagster as dg

from tcg_indices.pipeline.assets import dependencies, partitions_of, report, specification
from tcg_indices.pipeline.partitions import Shape
from tcg_indices.steps import execute
from tcg_indices.steps.plan import Plan
from tcg_indices.steps.stages import Stage
from tcg_indices.storage.files import Files
from tcg_indices.storage.home import Home
from tcg_indices.storage.inputs import Inputs

HANDOVER = "handover"


class Handover(dg.IOManager):
    """Passes batch lists and row counts between steps, through the storage that workers share."""

    def __init__(self, files: Files) -> None:
        self._files = files

    def handle_output(self, context: dg.OutputContext, obj: Any) -> None:
        self._files.write_bytes(self._name(context), json.dumps(obj).encode())

    def load_input(self, context: dg.InputContext) -> Any:
        assert context.upstream_output is not None
        return json.loads(self._files.read_bytes(self._name(context.upstream_output)) or b"")

    @staticmethod
    def _name(output: dg.OutputContext) -> str:
        step = output.step_key.replace("[", ".").replace("]", "")
        return f"{HANDOVER}/{output.run_id}/{step.partition('.')[0]}/{step}.{output.mapping_key}"


def on_workers(home: Home, stage: Stage, shape: Shape) -> dg.AssetsDefinition:
    deps = {dep.asset_key.path[-1]: dep for dep in dependencies(stage, shape)}

    @dg.op(
        name=f"plan_{stage.asset}",
        ins={f"after_{name}": dg.In(dg.Nothing) for name in deps},
        out=dg.DynamicOut(io_manager_key=HANDOVER),
    )
    def plan(context: dg.OpExecutionContext) -> Iterator[dg.DynamicOutput[list[str]]]:
        batches = execute.batches(
            Plan.of(Inputs.of(home).manifest, home), partitions_of(stage, context)
        )
        for number, batch in enumerate(batches):
            yield dg.DynamicOutput(batch.units, mapping_key=str(number))

    @dg.op(name=f"compute_{stage.asset}", out=dg.Out(io_manager_key=HANDOVER))
    def compute(context: dg.OpExecutionContext, units: list[str]) -> dict[str, int]:
        rows = execute.execute(home, partitions_of(stage, context), units)
        return {str(day): count for day, count in rows.items()}

    @dg.op(name=f"report_{stage.asset}", out=dg.Out(dg.Nothing))
    def finish(context: dg.OpExecutionContext, batches: list[dict[str, int]]) -> None:
        asked, inputs, rows = partitions_of(stage, context), Inputs.of(home), Counter[date]()
        for counts in batches:
            rows.update({date.fromisoformat(day): count for day, count in counts.items()})
        execute.finish(home, Plan.of(inputs.manifest, home), asked)
        report(home, context, asked, rows)
        inputs.files.remove(f"{HANDOVER}/{context.run_id}/{stage.asset}")

    def fanned_out(**upstream: Any) -> Any:
        return finish(plan(**upstream).map(compute).collect())

    ins = {
        f"after_{name}": dg.AssetIn(
            dep.asset_key, partition_mapping=dep.partition_mapping, dagster_type=dg.Nothing
        )
        for name, dep in deps.items()
    }
    return dg.graph_asset(ins=ins, **specification(stage, shape))(fanned_out)
