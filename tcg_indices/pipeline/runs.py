"""The home's unfinished runs, on an instance that may have other teams' runs too."""

import time

import dagster as dg
import psutil

from tcg_indices.pipeline.compat.run_records import has_unfinished_backfill
from tcg_indices.pipeline.graph import JOBS

UNDER_LOCK = "tcg-indices/started-under-lock"
UNFINISHED = [
    dg.DagsterRunStatus.NOT_STARTED,
    dg.DagsterRunStatus.STARTING,
    dg.DagsterRunStatus.STARTED,
    dg.DagsterRunStatus.CANCELING,
]
SECONDS_TO_START = 180
_ASSETS = {dg.AssetKey(asset) for assets in JOBS.values() for asset in assets}


def describe_unfinished(instance: dg.DagsterInstance) -> str | None:
    """Return a sentence naming a queued or running run or backfill of ours, or None if none is."""
    for record in _list_our_runs(instance, [dg.DagsterRunStatus.QUEUED, *UNFINISHED]):
        return f"Run {record.dagster_run.run_id[:8]} has not finished."
    if has_unfinished_backfill(instance, _ASSETS, JOBS):
        return "A backfill has not finished."
    return None


def fail_abandoned(instance: dg.DagsterInstance, *, from_a_sensor: bool = False) -> None:
    """Mark as failed our unfinished runs whose process has died, which Dagster would never do.

    Call it only while no one else holds the home's lock. Runs that Dagster itself launched are
    checked only `from_a_sensor`, and only where they run on this machine.
    """
    can_tell = from_a_sensor and isinstance(instance.run_launcher, dg.DefaultRunLauncher)
    for record in _list_our_runs(instance, UNFINISHED):
        run = record.dagster_run
        if UNDER_LOCK in run.tags or (can_tell and not _is_alive(instance, record)):
            instance.report_run_failed(run, "The process that ran this has ended.")


def _list_our_runs(
    instance: dg.DagsterInstance, statuses: list[dg.DagsterRunStatus]
) -> list[dg.RunRecord]:
    """List the runs in these states that are of this project, and not another team's."""

    def is_ours(run: dg.DagsterRun) -> bool:
        checked = (check.asset_key for check in run.asset_check_selection or ())
        return (
            any(tag.startswith("tcg-indices/") for tag in run.tags)
            or run.tags.get("dagster/code_location") == "tcg-indices"
            # Assets that a person picks in the UI run in a job of Dagster's, without our tags.
            or not _ASSETS.isdisjoint([*(run.asset_selection or ()), *checked])
        )

    records = instance.get_run_records(dg.RunsFilter(statuses=statuses))
    return [record for record in records if is_ours(record.dagster_run)]


def _is_alive(instance: dg.DagsterInstance, record: dg.RunRecord) -> bool:
    """Tell whether a run's process is alive, may still start, or has finished the run."""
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
