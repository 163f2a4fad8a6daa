"""Sensors. They compare stored state, so they miss no event, and start one run at a time."""

import json
import os
import time
from collections.abc import Callable, Iterable, Set
from contextlib import suppress
from pathlib import Path
from typing import Any

import dagster as dg
import sqlalchemy as sa

from tcg_indices.domain.errors import InputError, UserError
from tcg_indices.ingest.deliveries import refusals
from tcg_indices.ingest.deliveries.remembering import SET_ASIDE, fingerprint
from tcg_indices.monitoring import alerts
from tcg_indices.pipeline import runs
from tcg_indices.pipeline.automation import jobs
from tcg_indices.pipeline.graph import DELIVERY_JOB, JOBS
from tcg_indices.pipeline.runner import why_stuck
from tcg_indices.steps.backlog import Plan
from tcg_indices.steps.step_graph import STEPS
from tcg_indices.storage import locks
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home

Decision = dg.RunRequest | dg.SkipReason
STATE = "tcg-indices/state"
#: These count in ticks, so that one setting sets the pace of all.
TICKS_PER_DATABASE_QUERY = 60
TICKS_BEFORE_A_RETRY = 60
TICKS_PER_HEALTH_CHECK = 6
_INDEX_JOBS = {step.job for step in STEPS.values() if step.kind != "market"}
_MARKET_JOBS = JOBS.keys() - _INDEX_JOBS - {DELIVERY_JOB}


def poll_seconds() -> int:
    """Return the seconds between two ticks of the sensors, from the environment."""
    text = os.environ.get("TCG_INDICES_POLL_SECONDS") or "5"
    if not (text.isdecimal() and int(text) > 0):
        raise InputError(f"TCG_INDICES_POLL_SECONDS is {text!r}. Give a whole number above 0.")
    return int(text)


def sensors(home: Home, asset_jobs: Iterable[Any]) -> list[dg.SensorDefinition]:
    """Build the sensors that deliver changed sources, run stale assets and send alerts."""
    by_name = {job.name: job for job in asset_jobs}

    def sensor(job: dg.JobDefinition, chained: Set[str]) -> Callable[[Any], dg.SensorDefinition]:
        return lambda decide: dg.sensor(
            description=decide.__doc__,
            # It starts only the first. With the others, the UI shows it beside their assets.
            jobs=[job, *(by_name[name] for name in sorted(chained))],
            # The daemon comes round every 5 seconds, and skips a sensor if it is a moment early.
            minimum_interval_seconds=max(1, poll_seconds() - 1),
            default_status=dg.DefaultSensorStatus.RUNNING,
        )(decide)

    @sensor(jobs.deliver_and_catch_up, {DELIVERY_JOB})
    def source_changed(context: dg.SensorEvaluationContext) -> Decision:
        """Deliver the remembered source and settings once they have changed and come to rest."""
        return _deliver(context, home)

    @sensor(jobs.catch_up, _MARKET_JOBS)
    def inputs_delivered(context: dg.SensorEvaluationContext) -> Decision:
        """Catch up when a delivery has left the catalogue or the market assets out of date."""
        return _catch_up(context.instance, home, _MARKET_JOBS)

    @sensor(jobs.catch_up, _INDEX_JOBS)
    def market_cap_completed(context: dg.SensorEvaluationContext) -> Decision:
        """Run the index assets when market_cap or token_quotes has completed, whoever ran it."""
        return _catch_up(context.instance, home, _INDEX_JOBS)

    @dg.sensor(
        description=f"Tells {alerts.VARIABLE} when the home begins or ceases to need a person.",
        minimum_interval_seconds=TICKS_PER_HEALTH_CHECK * poll_seconds() - 1,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def send_alerts(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        return _send_alerts(context, home)

    return [source_changed, inputs_delivered, market_cap_completed, send_alerts]


def _send_alerts(context: dg.SensorEvaluationContext, home: Home) -> dg.SkipReason:
    """Send alerts for changes in the home's state, and return the sensor tick's message."""
    if not alerts.are_on(home):
        return dg.SkipReason(f"{alerts.VARIABLE} is not set.")
    if Inputs.of(home).manifest.is_empty:
        return dg.SkipReason("This home has no source yet.")
    # Work that is due is normal, unless the same work is found twice with nothing running.
    due = idle = ""
    with suppress(UserError, sa.exc.DBAPIError):
        plan = Plan.of(home)
        due = f"{plan.manifest.revision} {needed}" if (needed := plan.runs()) else ""
        idle = "" if not due or _find_holder(home, context.instance) else due
    is_sure = not due or (idle and idle == context.cursor)
    context.update_cursor(idle)
    warnings: list[str] = []
    alerts.send_alerts(home, warnings.append, unsure=[] if is_sure else ["behind"])
    return dg.SkipReason(" ".join(warnings) or "Every change of state has been told.")


def _deliver(context: dg.SensorEvaluationContext, home: Home) -> Decision:
    """Ask for a delivery if the source has changed and come to rest, or say why not."""
    manifest = Inputs.of(home).manifest
    if manifest.source is None:
        return dg.SkipReason("This home has no source yet.")
    location = manifest.source.location
    last_seen, asked_at = json.loads(context.cursor or '["", 0]')
    is_database = "://" in location
    if is_database and time.time() < asked_at + TICKS_PER_DATABASE_QUERY * poll_seconds():
        return _skip_if_refused(home, last_seen) or dg.SkipReason(
            "The source was asked a moment ago."
        )
    try:
        seen = fingerprint(manifest, location)
    except InputError as error:
        return dg.SkipReason(str(error))
    context.update_cursor(json.dumps([seen, time.time()]))
    if not (is_database or Path(location).exists()):
        return dg.SkipReason(f"The source {location} is gone.")
    # A source that was refused and then put back is delivered, so that the UI stops showing that.
    if seen == manifest.source.fingerprint and not refusals.is_daemon_refusing(
        Plan.of(home).problems
    ):
        state = f"is {SET_ASIDE}" if manifest.source.set_aside else "has nothing new"
        return dg.SkipReason(f"The source {state}.")
    if seen != last_seen and not is_database:
        return dg.SkipReason("The source may still be being written.")
    if refusal := _skip_if_refused(home, seen):
        return refusal
    if reason := _find_holder(home, context.instance):
        context.update_cursor(json.dumps([seen, 0]))
        return dg.SkipReason(reason)
    if Inputs.of(home).manifest.source != manifest.source:
        return dg.SkipReason("A delivery has only just finished.")
    return _request(context.instance, jobs.deliver_and_catch_up, seen)


def _catch_up(instance: dg.DagsterInstance, home: Home, watched: Set[str]) -> Decision:
    """Ask for a run if the first job that is due is a watched one, or say why not."""
    plan = Plan.of(home)
    due = plan.runs()
    # Only the sensor whose turn it is tries the lock, so they seldom meet each other there.
    if not due or due[0].job not in watched:
        return dg.SkipReason(f"{due[0].job} comes first." if due else "All is current.")
    if failures := why_stuck(plan):
        return dg.SkipReason(f"Waiting for a delivery, or for tomorrow. {failures}")
    if reason := _find_holder(home, instance):
        return dg.SkipReason(reason)
    if (now := Plan.of(home)).runs() != due or now.manifest != plan.manifest:
        return dg.SkipReason("A run has only just finished.")
    return _request(
        instance, jobs.catch_up, plan.manifest.revision + plan.manifest.catalogue_revision
    )


def _skip_if_refused(home: Home, seen: str) -> dg.SkipReason | None:
    """Return a reason to skip, if the source was refused and has not changed since."""
    reason = refusals.standing(Plan.of(home).problems, seen)
    return dg.SkipReason(reason) if reason else None


def _find_holder(home: Home, instance: dg.DagsterInstance) -> str | None:
    """Return who is working on the home, if anyone is. Runs that have died are marked failed."""
    with locks.if_free(home, "a sensor") as holder:
        if holder:
            return f"The lock is held by {holder}."
        runs.fail_abandoned(instance, from_a_sensor=True)
    return runs.describe_unfinished(instance)


def _request(instance: dg.DagsterInstance, job: dg.JobDefinition, state: str) -> Decision:
    """Ask for a run, unless the same one has just failed twice."""
    same = instance.get_run_records(dg.RunsFilter(tags={STATE: state}), 2)
    if sum(record.dagster_run.is_failure_or_canceled for record in same) == 2:
        retry_at = same[0].update_timestamp.timestamp() + TICKS_BEFORE_A_RETRY * poll_seconds()
        if time.time() < retry_at:
            return dg.SkipReason(f"Run {same[0].dagster_run.run_id[:8]} failed; trying again soon.")
    return dg.RunRequest(job_name=job.name, tags={STATE: state})
