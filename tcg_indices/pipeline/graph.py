"""The asset graph of a home, and the jobs that materialize it."""

import dagster as dg

from tcg_indices.pipeline import assets
from tcg_indices.pipeline.assets import Meter, no_meter
from tcg_indices.pipeline.catalogue_assets import catalogue_assets
from tcg_indices.pipeline.checks import checks
from tcg_indices.pipeline.partitions import Shape
from tcg_indices.steps.plan import CATALOGUE_JOB
from tcg_indices.steps.stages import MARKETS, STAGES
from tcg_indices.store.home import Home
from tcg_indices.store.inputs import Inputs

DELIVERY_JOB = "delivery"


def graph(home: Home, meter: Meter = no_meter) -> dg.Definitions:
    manifest = Inputs.of(home).manifest
    shapes = {market: Shape.of(manifest, market) for market in MARKETS}
    # One job cannot mix daily and monthly assets.
    selections = {DELIVERY_JOB: ["inputs"], CATALOGUE_JOB: ["printings", "tokens", "indices"]}
    for stage in STAGES.values():
        selections.setdefault(stage.job, []).append(stage.asset)
    partitioned = [assets.in_one_process(home, s, shapes[s.market], meter) for s in STAGES.values()]
    return dg.Definitions(
        assets=[*catalogue_assets(home), *partitioned],
        asset_checks=checks(home),
        jobs=[
            dg.define_asset_job(job, dg.AssetSelection.assets(*keys))
            for job, keys in selections.items()
        ],
        executor=dg.in_process_executor,
    )
