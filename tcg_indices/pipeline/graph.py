"""The asset graph of a home, and the jobs that materialize it."""

import dagster as dg

from tcg_indices.domain.meters import Meter, no_meter
from tcg_indices.pipeline import fan_out
from tcg_indices.pipeline.assets import (
    card_assets,
    catalogue_assets,
    checks,
    column_metadata,
    feed_assets,
    token_assets,
)
from tcg_indices.pipeline.assets.partitioning import fit_to_home
from tcg_indices.pipeline.partitions import Shape
from tcg_indices.pipeline.resources import HomeResource
from tcg_indices.steps.backlog import CATALOGUE_JOB
from tcg_indices.steps.step_graph import BRANCHES, STEPS
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.files.store import Files
from tcg_indices.storage.home import Home

FETCH_JOB, DELIVERY_JOB, CHECKS_JOB = "fetch", "delivery", "checks"
#: Tells our runs from those of other code locations.
OURS = {"tcg-indices/run": "true"}
#: These never go to workers.
LOCAL_JOBS = (FETCH_JOB, DELIVERY_JOB, CATALOGUE_JOB, CHECKS_JOB)
#: Each job's assets. One job cannot mix daily and monthly ones.
JOBS = {DELIVERY_JOB: ["inputs"], CATALOGUE_JOB: ["printings", "tokens", "indices"]} | {
    step.job: [other.asset for other in STEPS.values() if other.job == step.job]
    for step in STEPS.values()
}


def build_graph(home: Home, meter: Meter = no_meter) -> dg.Definitions:
    """Build the assets, checks and jobs for a home."""
    inputs, declared = Inputs.of(home), vars(card_assets) | vars(token_assets)
    shapes = {branch: Shape.of(inputs, branch) for branch in BRANCHES}

    def fit(spec: dg.AssetSpec) -> dg.AssetSpec:
        """Give an asset the home's partitions, and its columns' lineage."""
        return column_metadata.add_lineage(
            fit_to_home(spec, shapes[STEPS[spec.key.path[-1]].branch])
        )

    partitioned = dg.map_asset_specs(fit, [declared[asset] for asset in STEPS])
    others = [
        catalogue_assets.inputs,
        catalogue_assets.printings,
        catalogue_assets.tokens,
        catalogue_assets.indices,
    ]
    others.append(feed_assets.fetched_prices)
    executor = dg.in_process_executor
    if home.broker_url:
        from tcg_indices.pipeline.compat import celery

        partitioned = [fan_out.spread_over_workers(asset) for asset in partitioned]
        executor = celery.build_executor(home.broker_url)
    selections: dict[str, dg.AssetSelection]
    selections = {job: dg.AssetSelection.assets(*keys) for job, keys in JOBS.items()}
    selections[FETCH_JOB] = dg.AssetSelection.assets(feed_assets.fetched_prices)
    selections[CHECKS_JOB] = dg.AssetSelection.checks_for_assets(*STEPS)
    return dg.Definitions(
        assets=[
            *dg.map_asset_specs(column_metadata.add_lineage, others),
            *partitioned,
            *map(
                column_metadata.add_lineage, [token_assets.indicative_values, *feed_assets.SERVICES]
            ),
        ],
        asset_checks=checks.CHECKS,
        jobs=[
            dg.define_asset_job(
                job,
                selection,
                executor_def=dg.in_process_executor if job in LOCAL_JOBS else executor,
                run_tags=OURS,
            )
            for job, selection in selections.items()
        ],
        resources={
            "home": HomeResource(path=str(home.path), meter=meter),
            fan_out.HANDOVER: fan_out.Handover(Files(home.storage_url)),
        },
        executor=executor,
    )


def job_on_a_worker(name: str) -> dg.JobDefinition:
    """Build the named job for the environment's home, as a worker does to run its steps."""
    return build_graph(Home.at()).resolve_job_def(name)
