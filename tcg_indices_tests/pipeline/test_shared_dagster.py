"""As one code location in a team's own Dagster, which has none of our instance's settings."""

import subprocess
import sys

import dagster as dg
import pytest
from dagster._core.execution.backfill import BulkActionStatus, PartitionBackfill

from tcg_indices.pipeline.instance import open_instance
from tcg_indices.pipeline.runner import catch_up
from tcg_indices.storage.home import Home
from tcg_indices_tests.homes import deliver, write_source
from tcg_indices_tests.simulated import days, flat_cards


@dg.asset
def orders():
    """Another team's asset."""


@pytest.fixture
def source(tmp_path, monkeypatch):
    (team := tmp_path / "team").mkdir()
    (team / "dagster.yaml").write_text("telemetry: {enabled: false}")
    monkeypatch.setenv("TCG_INDICES_DAGSTER_HOME", str(team))
    return write_source(tmp_path / "source", **flat_cards({day: [10] * 5 for day in days(12)}))


def test_other_teams_runs_are_neither_awaited_nor_failed(dagster_on, source):
    dagster = dagster_on(source, deliver)
    instance = dagster.instance
    # It has the name of a job of ours, and runs on another machine, under an id that is free here.
    job = dg.Definitions([orders], jobs=[dg.define_asset_job("catalogue")]).resolve_job_def(
        "catalogue"
    )
    running, waiting = (instance.create_run_for_job(job) for _ in range(2))
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        start = dg.DagsterEvent(dg.DagsterEventType.RUN_START.value, job.name, pid=ended.pid)
    instance.report_dagster_event(start, running.run_id)
    instance.add_backfill(
        PartitionBackfill(
            "theirs",
            BulkActionStatus.REQUESTED,
            False,
            {},
            0.0,
            asset_selection=[orders.key],
            serialized_asset_backfill_data="{}",
        )
    )

    assert len(dagster.settle()) == 5
    assert dagster.partitions("index_values") == set(map(str, days(12)))
    assert dagster.check_history("index_values", "weights_sum_to_one") == ["SUCCEEDED"]
    assert not any(instance.get_run_by_id(run.run_id).is_finished for run in (running, waiting))


def test_our_event_log_stores_what_dagsters_own_does(source, tmp_path, monkeypatch):
    def events(instance):
        catch_up(home, instance)
        (run,) = instance.get_runs(dg.RunsFilter(job_name="cards_values"))
        key, found = dg.AssetKey("index_values"), []
        for event in (entry.dagster_event for entry in instance.all_logs(run.run_id)):
            if event and event.is_step_materialization:
                made = event.step_materialization_data.materialization
                tags = {name: value for name, value in made.tags.items() if "pointer" not in name}
                found.append((event.message, made.partition, made.metadata, tags))
            elif event and event.is_asset_materialization_planned:
                found.append((event.message, event.event_specific_data))
        versions = instance.event_log_storage.get_latest_tags_by_partition(
            key, dg.DagsterEventType.ASSET_MATERIALIZATION, ["dagster/data_version"]
        )
        assert len(found) == 2 * len(versions) == 24
        return sorted(found, key=repr), versions

    stored = []
    for name in ("theirs", "ours"):
        deliver(tmp_path / name, source)
        with open_instance(home := Home.at(tmp_path / name)) as instance:
            stored.append(events(instance))
        monkeypatch.delenv("TCG_INDICES_DAGSTER_HOME", raising=False)
    assert stored[0] == stored[1]
