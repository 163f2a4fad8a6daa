"""Sensors. They compare stored state, so they miss no event, and start one run at a time."""

import json
import os
import time
from collections.abc import Callable, Sequence
from typing import Any

import dagster as dg
from dagster._core.execution.backfill import BulkActionsFilter, BulkActionStatus

from tcg_indices.delivery.deliver import fingerprint
from tcg_indices.errors import InputError
from tcg_indices.pipeline.graph import DELIVERY_JOB
from tcg_indices.pipeline.partitions import Shape, tags_for
from tcg_indices.pipeline.runner import UNFINISHED
from tcg_indices.steps.plan import Plan
from tcg_indices.steps.stages import STAGES
from tcg_indices.store import locks
from tcg_indices.store.home import Home
from tcg_indices.store.inputs import Inputs

Decision = dg.RunRequest | dg.SkipReason
STATE = "tcg-indices/state"
#: These count in looks, so that one setting sets the pace of all.
LOOKS_PER_DATABASE_LOOK = 30
LOOKS_BEFORE_A_RETRY = 30
LOOKS_OF_SILENCE = 12


def poll_seconds() -> int:
    text = os.environ.get("TCG_INDICES_POLL_SECONDS", "10")
    if not (text.isdecimal() and int(text) > 0):
        raise InputError(f"TCG_INDICES_POLL_SECONDS is {text!r}. Give a whole number above 0.")
    return int(text)


def sensors(home: Home, jobs: Sequence[Any]) -> list[dg.SensorDefinition]:
    index_jobs = {stage.job for stage in STAGES.values() if stage.kind != "market"}
    market_jobs = {job.name for job in jobs} - index_jobs - {DELIVERY_JOB}
    shapes = {
        stage.job: Shape.of(Inputs.of(home).manifest, stage.market) for stage in STAGES.values()
    }

    def sensor(names: set[str]) -> Callable[[Any], dg.SensorDefinition]:
        return dg.sensor(
            jobs=[job for job in jobs if job.name in names],
            minimum_interval_seconds=poll_seconds(),
            default_status=dg.DefaultSensorStatus.RUNNING,
        )

    def next_run(context: dg.SensorEvaluationContext, names: set[str]) -> Decision:
        if reason := _busy(home, context.instance):
            return dg.SkipReason(reason)
        manifest = Inputs.of(home).manifest
        runs = Plan.of(manifest, home).runs()
        if not runs or runs[0].job not in names:
            return dg.SkipReason(f"{runs[0].job} comes first." if runs else "All is current.")
        run = runs[0]
        # These definitions may be older than a delivery of earlier days. The assets add those.
        tags = tags_for(run, shapes[run.job].start) if run.job in shapes else tags_for(run)
        return _request(context, run.job, manifest.revision + manifest.catalogue_revision, tags)

    @sensor({DELIVERY_JOB})
    def source_changed(context: dg.SensorEvaluationContext) -> Decision:
        """Delivers the remembered source and settings once they have changed and come to rest."""
        return _look_at_source(home, context)

    @sensor(market_jobs)
    def inputs_delivered(context: dg.SensorEvaluationContext) -> Decision:
        """Starts the catalogue and the market assets for the days that a delivery changed."""
        return next_run(context, market_jobs)

    @sensor(index_jobs)
    def market_cap_completed(context: dg.SensorEvaluationContext) -> Decision:
        """Starts the index assets when market_cap or token_quotes completes, whoever ran it."""
        return next_run(context, index_jobs)

    return [source_changed, inputs_delivered, market_cap_completed]


def _look_at_source(home: Home, context: dg.SensorEvaluationContext) -> Decision:
    manifest = Inputs.of(home).manifest
    if manifest.source is None:
        return dg.SkipReason("This home has no source yet.")
    location = manifest.source.location
    last_seen, looked_at = json.loads(context.cursor or '["", 0]')
    is_database = "://" in location
    if is_database and time.time() < looked_at + LOOKS_PER_DATABASE_LOOK * poll_seconds():
        return dg.SkipReason("The upstream database was looked at a moment ago.")
    if reason := _busy(home, context.instance):
        return dg.SkipReason(reason)
    try:
        seen = fingerprint(manifest, location)
    except InputError as error:
        return dg.SkipReason(str(error))
    context.update_cursor(json.dumps([seen, time.time()]))
    if seen == manifest.source.fingerprint or not (is_database or os.path.exists(location)):  # noqa: PTH110
        return dg.SkipReason("The source has nothing new.")
    if seen != last_seen and not is_database:
        return dg.SkipReason("The source may still be being written.")
    if seen in Plan.of(manifest, home).facts.get("refused_source", ""):
        return dg.SkipReason("The source was refused as it stands: see `tcg-indices status`.")
    return _request(context, DELIVERY_JOB, seen, {})


def _busy(home: Home, instance: dg.DagsterInstance) -> str | None:
    if holder := locks.holder(home):
        return f"The lock is held by {holder}."
    unfinished = dg.RunsFilter(statuses=[dg.DagsterRunStatus.QUEUED, *UNFINISHED])
    waiting = None
    for record in instance.get_run_records(unfinished):
        run = record.dagster_run
        events = instance.get_records_for_run(run.run_id, limit=1, ascending=False).records
        heard = max([record.update_timestamp.timestamp(), *(event.timestamp for event in events)])
        # With workers, nobody holds the lock while a batch is computed.
        patience = 3600 if home.broker_url else max(60, LOOKS_OF_SILENCE * poll_seconds())
        if run.status != dg.DagsterRunStatus.QUEUED and time.time() > heard + patience:
            instance.report_run_failed(run, "The process that ran this has ended.")
        else:
            waiting = f"Run {run.run_id[:8]} has not finished."
    backfills = instance.get_backfills(BulkActionsFilter(statuses=[BulkActionStatus.REQUESTED]))
    return waiting or ("A backfill has not finished." if backfills else None)


def _request(
    context: dg.SensorEvaluationContext, job: str, state: str, tags: dict[str, str]
) -> Decision:
    """Ask for a run, unless the same one has only just failed."""
    same = dg.RunsFilter(job_name=job, tags={STATE: state})
    for record in context.instance.get_run_records(same, limit=1):
        retry_at = record.update_timestamp.timestamp() + LOOKS_BEFORE_A_RETRY * poll_seconds()
        if record.dagster_run.is_failure_or_canceled and time.time() < retry_at:
            return dg.SkipReason(f"Run {record.dagster_run.run_id[:8]} failed; trying again soon.")
    return dg.RunRequest(job_name=job, tags={**tags, STATE: state})
