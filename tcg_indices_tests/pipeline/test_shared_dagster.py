"""As one code location in a team's own Dagster, which has none of our instance's settings."""

import os
import subprocess
import sys
from pathlib import Path

import dagster as dg
import pytest
from dagster._core.execution.backfill import BulkActionStatus, PartitionBackfill

from tcg_indices.pipeline.instance import open_instance
from tcg_indices.pipeline.runner import catch_up
from tcg_indices.storage.home import Home
from tcg_indices_tests.homes import deliver, table, update, write_source
from tcg_indices_tests.marks import long
from tcg_indices_tests.servers import eventually, started
from tcg_indices_tests.simulated import days, flat_cards

#: Another team's code location. Its job has the name of one of ours, and does not end.
SHOP = """
import time
import dagster as dg

@dg.asset
def orders():
    time.sleep(600)

job = dg.define_asset_job("catalogue", executor_def=dg.in_process_executor)

@dg.sensor(job=job, default_status=dg.DefaultSensorStatus.RUNNING)
def once():
    return dg.RunRequest("once")

defs = dg.Definitions([orders], sensors=[once])
"""
WORKSPACE = """
load_from:
  - python_file: shop.py
  - python_module: {module_name: tcg_indices.definitions, location_name: indices}
"""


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


@long
def test_a_teams_daemon_publishes_a_new_day_beside_a_second_code_location(source, tmp_path):
    team, home = tmp_path / "team", tmp_path / "home"
    (team / "shop.py").write_text(SHOP)
    (team / "workspace.yaml").write_text(WORKSPACE)
    update(home, source)
    daemon = [
        Path(sys.executable).with_name("dagster-daemon"),
        "run",
        "-w",
        team / "workspace.yaml",
    ]
    with open_instance(Home.at(home)) as instance:

        def runs(job, status):
            return instance.get_runs(dg.RunsFilter(job_name=job, statuses=[status]))

        with started(
            *daemon, log=tmp_path / "log", env=os.environ | {"TCG_INDICES_POLL_SECONDS": "1"}
        ):
            (theirs,) = eventually(lambda: runs("catalogue", dg.DagsterRunStatus.STARTED))
            write_source(source, **flat_cards({days(13)[-1]: [20, 10, 10, 10, 10]}))
            eventually(lambda: runs("deliver_and_catch_up", dg.DagsterRunStatus.SUCCESS))
            assert not instance.get_run_by_id(theirs.run_id).is_finished
        (ours,) = runs("cards_values", dg.DagsterRunStatus.SUCCESS)
    assert ours.tags["dagster/sensor_name"] == "source_changed"
    assert table(home, "values", "plain-composite")["value"][-1] == 120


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
