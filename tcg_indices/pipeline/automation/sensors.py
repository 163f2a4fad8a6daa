"""Sensors. They compare stored state, so they miss no event, and start one run at a time."""

import json
import os
import time
from collections.abc import Callable, Sequence
from typing import Any

import dagster as dg

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.deliveries.deliver import fingerprint
from tcg_indices.pipeline.abandoned import UNFINISHED, fail_abandoned
from tcg_indices.pipeline.compat.runs import has_unfinished_backfill
from tcg_indices.pipeline.graph import DELIVERY_JOB
from tcg_indices.pipeline.partitions import Shape, tags_for
from tcg_indices.steps.plan import Plan
from tcg_indices.steps.stages import STAGES
from tcg_indices.storage import locks
from tcg_indices.storage.home import Home
from tcg_indices.storage.inputs import Inputs

Decision = dg.RunRequest | dg.SkipReason
STATE = "tcg-indices/state"
#: These count in looks, so that one setting sets the pace of all.
LOOKS_PER_DATABASE_LOOK = 30
LOOKS_BEFORE_A_RETRY = 30


def poll_seconds() -> int:
    text = os.environ.get("TCG_INDICES_POLL_SECONDS", "10")
    if not (text.isdecimal() and int(text) > 0):
        raise InputError(f"TCG_INDICES_POLL_SECONDS is {text!r}. Give a whole number above 0.")
    return int(text)


def sensors(home: Home, jobs: Sequence[Any]) -> list[dg.SensorDefinition]:
    index_jobs = {stage.job for stage in STAGES.values() if stage.kind != "market"}
    market_jobs = {job.name for job in jobs} - index_jobs - {DELIVERY_JOB}
    shapes = {
        stage.job: Shape.of(Inputs.of(home).manifest, stage.branch) for stage in STAGES.values()
    }

    def sensor(names: set[str]) -> Callable[[Any], dg.SensorDefinition]:
        return dg.sensor(
            jobs=[job for job in jobs if job.name in names],
            minimum_interval_seconds=poll_seconds(),
            default_status=dg.DefaultSensorStatus.RUNNING,
        )

    def next_run(context: dg.SensorEvaluationContext, names: set[str]) -> Decision:
        manifest = Inputs.of(home).manifest
        runs = Plan.of(manifest, home).runs()
        # Only the sensor whose turn it is tries the lock, so they seldom meet each other there.
        if not runs or runs[0].job not in names:
            return dg.SkipReason(f"{runs[0].job} comes first." if runs else "All is current.")
        if reason := _busy(home, context.instance):
            return dg.SkipReason(reason)
        run = runs[0]
        if Plan.of(manifest, home).runs()[:1] != [run]:
            return dg.SkipReason("A run has only just finished.")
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
    if reason := _busy(home, context.instance):
        context.update_cursor(json.dumps([seen, 0]))
        return dg.SkipReason(reason)
    if Inputs.of(home).manifest.source != manifest.source:
        return dg.SkipReason("A delivery has only just finished.")
    return _request(context, DELIVERY_JOB, seen, {})


def _busy(home: Home, instance: dg.DagsterInstance) -> str | None:
    with locks.if_free(home, "a sensor") as holder:
        if holder:
            return f"The lock is held by {holder}."
        fail_abandoned(instance, beside_the_daemon=True)
    unfinished = dg.RunsFilter(statuses=[dg.DagsterRunStatus.QUEUED, *UNFINISHED])
    if runs := instance.get_runs(unfinished, limit=1):
        return f"Run {runs[0].run_id[:8]} has not finished."
    return "A backfill has not finished." if has_unfinished_backfill(instance) else None


def _request(
    context: dg.SensorEvaluationContext, job: str, state: str, tags: dict[str, str]
) -> Decision:
    """Ask for a run, unless the same one has just failed twice."""
    same = context.instance.get_run_records(dg.RunsFilter(job_name=job, tags={STATE: state}), 2)
    if sum(record.dagster_run.is_failure_or_canceled for record in same) == 2:
        retry_at = same[0].update_timestamp.timestamp() + LOOKS_BEFORE_A_RETRY * poll_seconds()
        if time.time() < retry_at:
            return dg.SkipReason(f"Run {same[0].dagster_run.run_id[:8]} failed; trying again soon.")
    return dg.RunRequest(job_name=job, tags={**tags, STATE: state})
