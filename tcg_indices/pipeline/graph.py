"""The asset graph of a home, and the jobs that materialize it."""

from collections.abc import Callable
from functools import partial

import dagster as dg

from tcg_indices.pipeline import assets, fan_out
from tcg_indices.pipeline.assets import Meter, no_meter
from tcg_indices.pipeline.catalogue_assets import catalogue_assets
from tcg_indices.pipeline.checks import checks
from tcg_indices.pipeline.partitions import Shape
from tcg_indices.steps.plan import CATALOGUE_JOB
from tcg_indices.steps.stages import BRANCHES, STAGES, Stage
from tcg_indices.storage.files import Files
from tcg_indices.storage.home import Home
from tcg_indices.storage.inputs import Inputs

DELIVERY_JOB = "delivery"
#: These never go to workers.
LOCAL_JOBS = (DELIVERY_JOB, CATALOGUE_JOB)


def graph(home: Home, meter: Meter = no_meter) -> dg.Definitions:
    manifest = Inputs.of(home).manifest
    shapes = {branch: Shape.of(manifest, branch) for branch in BRANCHES}
    # One job cannot mix daily and monthly assets.
    selections = {DELIVERY_JOB: ["inputs"], CATALOGUE_JOB: ["printings", "tokens", "indices"]}
    for stage in STAGES.values():
        selections.setdefault(stage.job, []).append(stage.asset)
    declare: Callable[[Stage, Shape], dg.AssetsDefinition] = partial(
        assets.in_one_process, home, meter
    )
    executor = dg.in_process_executor
    if home.broker_url:
        from tcg_indices.pipeline import workers

        declare, executor = partial(fan_out.on_workers, home), workers.executor(home.broker_url)
    return dg.Definitions(
        assets=[*catalogue_assets(home), *(declare(s, shapes[s.branch]) for s in STAGES.values())],
        asset_checks=checks(home),
        jobs=[
            dg.define_asset_job(
                job,
                dg.AssetSelection.assets(*keys),
                executor_def=dg.in_process_executor if job in LOCAL_JOBS else executor,
            )
            for job, keys in selections.items()
        ],
        resources={fan_out.HANDOVER: fan_out.Handover(Files(home.storage_url))},
        executor=executor,
    )
