import shutil
from datetime import date

import dagster as dg
import pytest

from tcg_indices.pipeline.automation import build_definitions
from tcg_indices.pipeline.instance import open_instance
from tcg_indices.pipeline.partitions import make_run_tags, parse_run_tags
from tcg_indices.pipeline.runner import catch_up
from tcg_indices.pipeline.runs import UNDER_LOCK
from tcg_indices.steps.backlog import Run
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database
from tcg_indices_tests.homes import CASES, update

QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
SENSORS = ["source_changed", "inputs_delivered", "market_cap_completed"]


class Dagster:
    """What a person in the UI, or the daemon, can do to a home."""

    def __init__(self, folder):
        self.folder, self.home, self.cursors, self.skipped = folder, Home.at(folder), {}, {}
        self.instance = open_instance(self.home)
        self.reload()

    def reload(self):
        self.defs = build_definitions(self.home)

    def execute(self, job, tags=None, config=QUIET, **options):
        found = self.defs.resolve_job_def(job)
        return found.execute_in_process(config, self.instance, tags=tags, **options)

    def materialize(self, job, first, last, **options):
        return self.execute(job, make_run_tags(Run(job, first, last, only_stale=False)), **options)

    def catch_up(self):
        return catch_up(self.home, self.instance)

    def tick(self, name):
        repository = self.defs.get_repository_def()
        with dg.build_sensor_context(
            self.instance, self.cursors.get(name), repository_def=repository
        ) as context:
            result = repository.get_sensor_def(name).evaluate_tick(context)
        self.cursors[name], self.skipped[name] = result.cursor, result.skip_message
        return result.run_requests

    def settle(self, **options):
        """Tick until nothing is asked for, and give the asset runs that this led to."""
        before = self.instance.get_runs_count()
        for _ in range(3):
            for name in SENSORS:
                for request in self.tick(name):
                    self.execute(request.job_name, request.tags, **options)
        assert not any(map(self.tick, SENSORS)), "the sensors never come to rest"
        ran = [
            run for run in self.instance.get_runs(ascending=True)[before:] if UNDER_LOCK in run.tags
        ]
        asked = [(run.job_name, parse_run_tags("sales", run.tags)) for run in ran]
        return [
            (job, days.first, days.last) if days.first > date.min else job for job, days in asked
        ]

    def schedule(self, name, time):
        repository = self.defs.get_repository_def()
        schedule = repository.get_schedule_def(name)
        with dg.build_schedule_context(self.instance, time, repository_def=repository) as context:
            requests = schedule.evaluate_tick(context).run_requests
        for request in requests:
            self.execute(schedule.job_name, request.tags)
        return len(requests)

    def partitions(self, asset):
        return self.instance.get_materialized_partitions(dg.AssetKey(asset))

    def check_history(self, asset, name):
        """Each state of the check, oldest first."""
        key = dg.AssetCheckKey(dg.AssetKey(asset), name)
        history = self.instance.event_log_storage.get_asset_check_execution_history(key, 999)
        return [record.status.value for record in reversed(history)]

    def sql(self, statement):
        with database.writing(self.home) as connection:
            connection.exec_driver_sql(statement)


@pytest.fixture(scope="session")
def empty_instance(tmp_path_factory):
    """Copying one is quicker than making one."""
    home = Home.at(tmp_path_factory.mktemp("instance"))
    with pytest.MonkeyPatch.context() as patch:
        for name in ("DAGSTER_HOME", "TCG_INDICES_HOME"):
            patch.setenv(name, "")
        open_instance(home).dispose()
    return home.dagster_folder


@pytest.fixture
def dagster_on(tmp_path, empty_instance):
    opened = []

    def open_home(source=CASES / "rough-market" / "source", take=update, **request):
        take(tmp_path / "home", source, **request)
        shutil.copytree(empty_instance, tmp_path / "home" / "dagster")
        opened.append(Dagster(tmp_path / "home"))
        return opened[-1]

    yield open_home
    for dagster in opened:
        dagster.instance.dispose()
