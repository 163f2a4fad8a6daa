"""Runs whose process has died. Dagster would show them as running, and wait for them, for ever."""

import time

import dagster as dg
import psutil

UNDER_LOCK = "tcg-indices/started-under-lock"
UNFINISHED = [
    dg.DagsterRunStatus.NOT_STARTED,
    dg.DagsterRunStatus.STARTING,
    dg.DagsterRunStatus.STARTED,
    dg.DagsterRunStatus.CANCELING,
]
SECONDS_TO_START = 180


def fail_abandoned(instance: dg.DagsterInstance, *, beside_the_daemon: bool) -> None:
    """Call this only while no one else holds the home's lock.

    Only a process on the daemon's machine can tell whether the daemon's runs are alive.
    """
    for record in instance.get_run_records(dg.RunsFilter(statuses=UNFINISHED)):
        run = record.dagster_run
        if UNDER_LOCK in run.tags or (beside_the_daemon and not _is_alive(instance, record)):
            instance.report_run_failed(run, "The process that ran this has ended.")


def _is_alive(instance: dg.DagsterInstance, record: dg.RunRecord) -> bool:
    starts = instance.all_logs(record.dagster_run.run_id, dg.DagsterEventType.RUN_START)
    if not starts:
        return time.time() < record.update_timestamp.timestamp() + SECONDS_TO_START
    try:
        process = psutil.Process(starts[0].get_dagster_event().pid)
        # A younger process has only been given the same id.
        if process.create_time() < starts[0].timestamp + 2 and process.status() != "zombie":
            return True
    except psutil.Error:
        pass
    # It may have finished, and exited, since the record was read.
    run = instance.get_run_by_id(record.dagster_run.run_id)
    return run is None or run.is_finished
