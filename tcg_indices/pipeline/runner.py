"""Brings a home up to date from this process, as Dagster runs on the home's instance."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from tcg_indices.domain.errors import UserError
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.pipeline.abandoned import UNDER_LOCK, fail_abandoned
from tcg_indices.pipeline.assets.catalogue import delivery_metadata
from tcg_indices.pipeline.graph import LOCAL_JOBS, graph, job_on_a_worker
from tcg_indices.pipeline.partitions import tags_for
from tcg_indices.steps.execute import Meter, no_meter
from tcg_indices.steps.plan import Plan, Run
from tcg_indices.storage.home import Home
from tcg_indices.storage.inputs import Inputs

Result = dg.ExecuteInProcessResult | dg.JobExecutionResult


def report_delivery(instance: dg.DagsterInstance, draft: Draft) -> None:
    if draft.manifest != draft.before.manifest:
        event = dg.AssetMaterialization("inputs", metadata=delivery_metadata(draft))
        instance.report_runless_asset_event(event)


def catch_up(
    home: Home,
    instance: dg.DagsterInstance,
    meter: Meter = no_meter,
    *,
    also: tuple[Run, ...] = (),
    verbose: bool = False,
) -> list[Run]:
    """Do every run that is due, in order, and give them. The caller holds the home's lock."""
    fail_abandoned(instance, beside_the_daemon=False)
    runs = list(dict.fromkeys([*also, *Plan.of(Inputs.of(home).manifest, home).runs()]))
    if not runs:
        return []
    definitions = graph(home, meter)
    broken: list[str] = []
    config = {"loggers": {"console": {"config": {"log_level": "DEBUG" if verbose else "CRITICAL"}}}}
    for run in runs:
        tags = {**tags_for(run), UNDER_LOCK: "true"}
        result: Result
        if home.broker_url and run.job not in LOCAL_JOBS:
            with meter(run.job, 1):
                result = _on_workers(home.broker_url, run.job, instance, config, tags)
        else:
            job = definitions.resolve_job_def(run.job)
            result = job.execute_in_process(config, instance, tags=tags)
        broken += _broken_identities(result)
    if broken:
        raise UserError(
            "\n".join([*broken, "`tcg-indices run --recompute` writes these rows again."])
        )
    return runs


def _on_workers(
    url: str, job: str, instance: dg.DagsterInstance, config: dict[str, Any], tags: dict[str, str]
) -> Result:
    from tcg_indices.pipeline.compat import celery

    celery.require_workers(url)
    found = dg.build_reconstructable_job(graph.__module__, job_on_a_worker.__name__, (job,))
    result = dg.execute_job(found, instance, config, tags)
    if not result.success:
        failures = (event.event_specific_data for event in result.all_events)
        error = next(filter(None, (getattr(failure, "error", None) for failure in failures)), None)
        while error and error.cause:
            error = error.cause
        reason = error.message.strip().splitlines()[-1] if error else "see the Dagster UI"
        raise UserError(
            f"{job} failed on the workers: {reason}\nThe next run carries on from there."
        )
    return result


def _broken_identities(result: Result) -> Iterator[str]:
    for check in result.get_asset_check_evaluations():
        if not check.passed and check.severity == dg.AssetCheckSeverity.ERROR:
            yield f"The check {check.check_name} failed: {check.description}."
