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
from tcg_indices.pipeline.runner import explain_stuck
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


def read_poll_seconds() -> int:
    """Read the seconds between the sensors' ticks from `TCG_INDICES_POLL_SECONDS`, by default 5.

    Raise `InputError` unless it is a whole number above 0.
    """
    text = os.environ.get("TCG_INDICES_POLL_SECONDS") or "5"
    if not (text.isdecimal() and int(text) > 0):
        raise InputError(f"TCG_INDICES_POLL_SECONDS is {text!r}. Give a whole number above 0.")
    return int(text)


def build_sensors(home: Home, asset_jobs: Iterable[Any]) -> list[dg.SensorDefinition]:
    """Build the sensors that deliver changed sources, run stale assets and send alerts."""
    by_name = {job.name: job for job in asset_jobs}

    def make_sensor(
        job: dg.JobDefinition, chained: Set[str]
    ) -> Callable[[Any], dg.SensorDefinition]:
        """Return a decorator that makes a running sensor, which starts `job`."""
        return lambda decide: dg.sensor(
            description=decide.__doc__,
            # It starts only the first. With the others, the UI shows it beside their assets.
            jobs=[job, *(by_name[name] for name in sorted(chained))],
            # The daemon comes round every 5 seconds, and skips a sensor if it is a moment early.
            minimum_interval_seconds=max(1, read_poll_seconds() - 1),
            default_status=dg.DefaultSensorStatus.RUNNING,
        )(decide)

    @make_sensor(jobs.deliver_and_catch_up, {DELIVERY_JOB})
    def source_changed(context: dg.SensorEvaluationContext) -> Decision:
        """Deliver the remembered source and settings once they have changed and come to rest."""
        return _decide_delivery(context, home)

    @make_sensor(jobs.catch_up, _MARKET_JOBS)
    def inputs_delivered(context: dg.SensorEvaluationContext) -> Decision:
        """Catch up when a delivery has left the catalogue or the market assets out of date."""
        return _decide_catch_up(context.instance, home, _MARKET_JOBS)

    @make_sensor(jobs.catch_up, _INDEX_JOBS)
    def market_cap_completed(context: dg.SensorEvaluationContext) -> Decision:
        """Run the index assets when market_cap or token_quotes has completed, whoever ran it."""
        return _decide_catch_up(context.instance, home, _INDEX_JOBS)

    @dg.sensor(
        description=f"Tells {alerts.VARIABLE} when the home begins or ceases to need a person.",
        minimum_interval_seconds=TICKS_PER_HEALTH_CHECK * read_poll_seconds() - 1,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def send_alerts(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        return _send_alerts(context, home)

    return [source_changed, inputs_delivered, market_cap_completed, send_alerts]


def _send_alerts(context: dg.SensorEvaluationContext, home: Home) -> dg.SkipReason:
    """Send alerts for changes in the home's health, if alerts are on; return the tick's message.

    The home counts as behind only once the same work is due at two ticks with nothing running.
    """
    if not alerts.are_on(home):
        return dg.SkipReason(f"{alerts.VARIABLE} is not set.")
    if Inputs.of(home).manifest.is_empty:
        return dg.SkipReason("This home has no source yet.")
    # Work that is due is normal, unless the same work is found twice with nothing running.
    due = idle = ""
    with suppress(UserError, sa.exc.DBAPIError):
        plan = Plan.of(home)
        due = f"{plan.manifest.revision} {needed}" if (needed := plan.runs()) else ""
        idle = "" if not due or _explain_busy(home, context.instance) else due
    is_sure = not due or (idle and idle == context.cursor)
    context.update_cursor(idle)
    warnings: list[str] = []
    alerts.send_alerts(home, warnings.append, unsure=[] if is_sure else ["behind"])
    return dg.SkipReason(" ".join(warnings) or "Every change of state has been told.")


def _decide_delivery(context: dg.SensorEvaluationContext, home: Home) -> Decision:
    """Request a run that delivers the source if it has changed, or return why none is started.

    A file must look the same at two ticks, must not have been refused as it is, and the home must
    be idle. The sensor's cursor is updated.
    """
    manifest = Inputs.of(home).manifest
    if manifest.source is None:
        return dg.SkipReason("This home has no source yet.")
    location = manifest.source.location
    last_state, checked_at = json.loads(context.cursor or '["", 0]')
    is_database = "://" in location
    if is_database and time.time() < checked_at + TICKS_PER_DATABASE_QUERY * read_poll_seconds():
        return _skip_if_refused(home, last_state) or dg.SkipReason(
            "The source was asked a moment ago."
        )
    try:
        source_state = fingerprint(manifest, location)
    except InputError as error:
        return dg.SkipReason(str(error))
    context.update_cursor(json.dumps([source_state, time.time()]))
    if not (is_database or Path(location).exists()):
        return dg.SkipReason(f"The source {location} is gone.")
    # A source that was refused and then put back is delivered, so that the UI stops showing that.
    if source_state == manifest.source.fingerprint and not refusals.is_daemon_refusing(
        Plan.of(home).problems
    ):
        state = f"is {SET_ASIDE}" if manifest.source.set_aside else "has nothing new"
        return dg.SkipReason(f"The source {state}.")
    if source_state != last_state and not is_database:
        return dg.SkipReason("The source may still be being written.")
    if refusal := _skip_if_refused(home, source_state):
        return refusal
    if reason := _explain_busy(home, context.instance):
        context.update_cursor(json.dumps([source_state, 0]))
        return dg.SkipReason(reason)
    if Inputs.of(home).manifest.source != manifest.source:
        return dg.SkipReason("A delivery has only just finished.")
    return _request_run(context.instance, jobs.deliver_and_catch_up, source_state)


def _decide_catch_up(instance: dg.DagsterInstance, home: Home, watched: Set[str]) -> Decision:
    """Request a catch-up run if the first job that is due is in `watched`, or return why not.

    None is started while the home is busy, or if the same work already failed today.
    """
    plan = Plan.of(home)
    due = plan.runs()
    # Only the sensor whose turn it is tries the lock, so they seldom meet each other there.
    if not due or due[0].job not in watched:
        return dg.SkipReason(f"{due[0].job} comes first." if due else "All is current.")
    if failures := explain_stuck(plan):
        return dg.SkipReason(f"Waiting for a delivery, or for tomorrow. {failures}")
    if reason := _explain_busy(home, instance):
        return dg.SkipReason(reason)
    if (now := Plan.of(home)).runs() != due or now.manifest != plan.manifest:
        return dg.SkipReason("A run has only just finished.")
    return _request_run(
        instance, jobs.catch_up, plan.manifest.revision + plan.manifest.catalogue_revision
    )


def _skip_if_refused(home: Home, source_state: str) -> dg.SkipReason | None:
    """Return a reason to skip, if the source was refused and has not changed since."""
    reason = refusals.find_reason(Plan.of(home).problems, source_state)
    return dg.SkipReason(reason) if reason else None


def _explain_busy(home: Home, instance: dg.DagsterInstance) -> str | None:
    """Return a sentence on who has the home's lock or an unfinished run, or None if it is idle.

    If the lock is free, runs whose process has died are first marked as failed.
    """
    with locks.hold_lock_if_free(home, "a sensor") as holder:
        if holder:
            return f"The lock is held by {holder}."
        runs.fail_abandoned(instance, from_a_sensor=True)
    return runs.describe_unfinished(instance)


def _request_run(instance: dg.DagsterInstance, job: dg.JobDefinition, state: str) -> Decision:
    """Request a run of a job, tagged with `state`.

    If the last two runs with that state failed, return a reason to skip until a while has passed.
    """
    same = instance.get_run_records(dg.RunsFilter(tags={STATE: state}), 2)
    if sum(record.dagster_run.is_failure_or_canceled for record in same) == 2:
        retry_at = same[0].update_timestamp.timestamp() + TICKS_BEFORE_A_RETRY * read_poll_seconds()
        if time.time() < retry_at:
            return dg.SkipReason(f"Run {same[0].dagster_run.run_id[:8]} failed; trying again soon.")
    return dg.RunRequest(job_name=job.name, tags={STATE: state})
