"""The assets, checks, sensors and schedules, on a real Dagster instance."""

import os
import subprocess
import sys
from datetime import UTC, date, datetime

import dagster as dg
import polars as pl
import pytest

from tcg_indices.domain.errors import UserError
from tcg_indices.pipeline.automation import definitions
from tcg_indices.pipeline.instance import open_instance
from tcg_indices.pipeline.partitions import days_of, tags_for
from tcg_indices.pipeline.runner import catch_up
from tcg_indices.steps.plan import Run
from tcg_indices.storage import database
from tcg_indices.storage.home import Home
from tcg_indices_tests.homes import (
    CASES,
    assert_agrees,
    assert_same_tables,
    deliver,
    published,
    table,
    update,
    write_source,
)
from tcg_indices_tests.simulated import days, flat_cards

CASE = CASES / "rough-market"
QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
SENSORS = ["source_changed", "inputs_delivered", "market_cap_completed"]


class Dagster:
    """What a person in the UI, or the daemon, can do to a home."""

    def __init__(self, folder):
        self.folder, self.home, self.cursors = folder, Home.at(folder), {}
        self.instance = open_instance(self.home)
        self.defs = definitions(self.home)

    def execute(self, job, tags):
        return self.defs.resolve_job_def(job).execute_in_process(QUIET, self.instance, tags=tags)

    def materialize(self, job, first, last):
        return self.execute(job, tags_for(Run(job, first, last, only_stale=False)))

    def tick(self, name):
        repository = self.defs.get_repository_def()
        with dg.build_sensor_context(
            self.instance, self.cursors.get(name), repository_def=repository
        ) as context:
            result = self.defs.resolve_sensor_def(name).evaluate_tick(context)
        self.cursors[name] = result.cursor
        return result.run_requests

    def settle(self):
        """Tick until nothing is asked for, and give what ran."""
        ran = []
        while requests := [request for name in SENSORS for request in self.tick(name)]:
            for request in requests:
                self.execute(request.job_name, request.tags)
                ran.append((request.job_name, *days_of(request.tags, monthly=False)))
        return ran

    def schedule(self, name, time):
        schedule = self.defs.resolve_schedule_def(name)
        context = dg.build_schedule_context(
            self.instance, time, repository_def=self.defs.get_repository_def()
        )
        for request in (requests := schedule.evaluate_tick(context).run_requests):
            self.execute(schedule.job_name, request.tags)
        return len(requests)

    def partitions(self, asset):
        return self.instance.get_materialized_partitions(dg.AssetKey(asset))

    def sql(self, statement):
        with database.writing(self.home) as connection:
            connection.exec_driver_sql(statement)


@pytest.fixture
def dagster_on(tmp_path):
    opened = []

    def open_home(source=CASE / "source", take=update, **request):
        take(tmp_path / "home", source, **request)
        opened.append(Dagster(tmp_path / "home"))
        return opened[-1]

    yield open_home
    for dagster in opened:
        dagster.instance.dispose()


def test_a_backfill_is_a_few_runs_and_shows_every_partition(dagster_on, each_database):
    dagster = dagster_on(take=deliver)
    assert len(catch_up(dagster.home, dagster.instance)) == dagster.instance.get_runs_count() == 5
    for asset in ("fair_value", "population", "market_cap", "index_values"):
        assert dagster.partitions(asset) == set(map(str, days(135, date(2023, 12, 10))))
    for asset in ("constituents", "rebalance_events"):
        assert dagster.partitions(asset) == {"2023-12-01", *(f"2024-0{m}-01" for m in range(1, 5))}
    event = dagster.instance.get_latest_materialization_event(dg.AssetKey("index_values"))
    assert {name: value.value for name, value in event.asset_materialization.metadata.items()} == {
        "rows_written": table(dagster.folder, "values", first=date(2024, 4, 22)).height,
        "ember-set-composite": table(dagster.folder, "values", "ember-set-composite")["value"][-1],
    }
    check = dg.AssetCheckKey(dg.AssetKey("index_values"), "weights_sum_to_one")
    history = dagster.instance.event_log_storage.get_asset_check_execution_history(check, 9)
    assert [record.status.value for record in history] == ["SUCCEEDED"]
    assert catch_up(dagster.home, dagster.instance) == dagster.settle() == []


def test_lineage_is_what_the_assets_read(dagster_on):
    defs = dagster_on(take=deliver).defs
    graph = defs.resolve_asset_graph()

    def reads(asset, partition):
        parents = graph.get(dg.AssetKey(asset)).parent_keys
        found = {}
        for parent in (key for key in parents if graph.get(key).is_partitioned):
            keys = graph.get_parent_partition_keys_for_child(
                partition, parent, dg.AssetKey(asset)
            ).partitions_subset.get_partition_keys()
            found[parent.path[0]] = (min(keys), max(keys)) if keys else None
        return found

    assert reads("market_cap", "2024-02-03") == dict.fromkeys(
        ["fair_value", "population"], ("2024-02-03",) * 2
    )
    assert reads("constituents", "2024-02-01") == {
        "market_cap": ("2024-02-01", "2024-02-29"),
        "constituents": ("2024-01-01",) * 2,
    }
    assert reads("index_values", "2024-02-01") == {
        "market_cap": ("2024-01-31", "2024-02-01"),
        "constituents": ("2024-01-01", "2024-02-01"),
        "index_values": ("2024-01-31",) * 2,
    }
    assert reads("rebalance_events", "2024-02-01") == {
        "constituents": ("2024-02-01",) * 2,
        "index_values": ("2024-02-01", "2024-02-29"),
    }
    assert (
        graph.get(dg.AssetKey("fair_value")).partitions_def.get_first_partition_key()
        == "2023-12-10"
    )
    dg.Definitions.validate_loadable(defs)


def test_every_asset_and_column_is_described(dagster_on):
    for spec in dagster_on(take=deliver).defs.resolve_all_asset_specs():
        values = (getattr(value, "value", value) for value in spec.metadata.values())
        columns = [c for v in values if isinstance(v, dg.TableSchema) for c in v.columns]
        assert spec.description and columns, spec.key
        missing = [column.name for column in columns if not column.description]
        assert not missing, "say what these mean in pipeline/assets/columns.toml"


def test_the_sensor_follows_every_market_cap_run_that_a_person_starts(dagster_on, each_database):
    dagster = dagster_on()
    before = published(dagster.folder)
    dagster.materialize("cards_market", date(2024, 1, 5), date(2024, 1, 5))
    dagster.materialize("cards_market", date(2024, 2, 10), date(2024, 2, 12))
    assert dagster.settle() == [
        ("cards_constituents", date(2024, 1, 1), date(2024, 2, 1)),
        ("cards_values", date(2024, 1, 1), date(2024, 2, 29)),
        ("cards_rebalances", date(2024, 1, 1), date(2024, 2, 1)),
    ]
    assert_same_tables(published(dagster.folder), before)
    assert table(dagster.folder, "restatements").is_empty()


def test_an_old_partition_rerun_after_a_correction_carries_on_to_the_end(dagster_on, tmp_path):
    prices = {day: [10] * 5 for day in days(60)}
    dagster, day = dagster_on(write_source(tmp_path / "source", **flat_cards(prices))), days(60)[20]
    deliver(
        dagster.folder,
        write_source(tmp_path / "source", **flat_cards({**prices, day: [20, 10, 10, 10, 10]})),
    )
    with pytest.raises(UserError, match="constituents to be current"):
        dagster.materialize("cards_values", day, day)
    for job in ("cards_market", "cards_constituents", "cards_values"):
        dagster.materialize(job, days(60)[30], days(60)[30])
    assert (
        table(dagster.folder, "values", "plain-composite")["value"].to_list()
        == [100] * 20 + [120] + [100] * 39
    )
    assert dagster.partitions("index_values") == set(map(str, days(60)[20:]))


def test_a_rerun_that_finds_other_figures_mends_all_later_days(dagster_on):
    dagster = dagster_on()
    dagster.sql(
        "UPDATE index_values SET value = 2 * value, exact_value = 2 * exact_value"
        " WHERE as_of_date >= '2024-02-05'"
    )
    dagster.materialize("cards_values", date(2024, 2, 5), date(2024, 2, 5))
    assert_agrees(table(dagster.folder, "values"), CASE / "default.values.csv")
    dagster.settle()
    assert_agrees(table(dagster.folder, "rebalances"), CASE / "default.rebalances.csv")


def test_each_check_fails_on_the_fault_that_it_is_for(dagster_on, each_database):
    dagster = dagster_on()

    def failing():
        ours = dg.AssetSelection.checks_for_assets("index_values", "rebalance_events")
        defs = dg.Definitions.merge(
            dagster.defs, dg.Definitions(jobs=[dg.define_asset_job("checks", ours)])
        )
        checks = (
            defs.resolve_job_def("checks")
            .execute_in_process(QUIET, dagster.instance)
            .get_asset_check_evaluations()
        )
        return {check.check_name: check.description for check in checks if not check.passed}

    assert failing().keys() == {"no_paused", "no_low_linked_weight"}
    first = (
        "index_id = (SELECT id FROM indices WHERE slug = 'ember-set-composite') AND as_of_date = "
    )
    dagster.sql(f"UPDATE index_values SET value = value + 0.001 WHERE {first} '2023-12-11'")
    dagster.sql(
        f"UPDATE index_constituent_contributions SET weight = 0"
        f" WHERE {first} '2023-12-12' AND grade_id = 90"
    )
    dagster.sql(
        f"UPDATE index_rebalance_events SET divisor_after = divisor_after + 1"
        f" WHERE {first} '2023-12-31'"
    )
    assert {name: text for name, text in failing().items() if not name.startswith("no_")} == {
        "value_times_divisor_is_aggregate": "ember-set-composite on 2023-12-11",
        "weights_sum_to_one": "ember-set-composite on 2023-12-12",
        "rebalance_keeps_the_level": "ember-set-composite on 2023-12-31",
    }


@pytest.mark.parametrize(
    ("name", "cadence", "closed"),
    [
        ("month_end", "monthly", date(2024, 3, 31)),
        ("week_end", "weekly", date(2024, 3, 17)),
        ("quarter_end", "quarterly", date(2024, 3, 15)),
    ],
)
def test_a_schedule_closes_a_period_whose_last_day_had_no_price(
    dagster_on, tmp_path, name, cadence, closed
):
    (config := tmp_path / "settings.toml").write_text(f"[[cards]]\ncadence = '{cadence}'")
    prices = {date(2024, 3, 11): [10] * 5, date(2024, 3, 12): [10] * 6}
    dagster = dagster_on(write_source(tmp_path / "source", **flat_cards(prices)), config=config)
    for month in (4, 7):
        assert dagster.schedule(name, datetime(2024, month, 1, 0, 30, tzinfo=UTC)) == 1
        events = table(dagster.folder, "rebalances", "plain-composite")
        assert events.select("as_of_date", "constituents_added").rows() == [(closed, "6:PSA:9")]
        assert max(dagster.partitions("index_values")) == str(closed)
    assert dagster.settle() == []


def test_only_indicative_levels_are_off_by_default(dagster_on, tmp_path):
    noon, evening = "2025-01-01T12:00:00Z", "2025-01-01T19:00:00Z"
    symbols = ["SOL", "ADA", "TRX", "TON", "AVAX"]
    quotes = [
        (time, symbol, price, 9.0)
        for symbol in symbols
        for time, price in [(noon, 2.0), (evening, 3.0)]
    ]
    source = write_source(
        tmp_path / "source",
        quotes=pl.DataFrame(quotes, ["as_of_date", "symbol", "price", "market_cap"], orient="row"),
    )
    dagster = dagster_on(source)
    off = [
        s.name
        for s in [*dagster.defs.schedules, *dagster.defs.sensors]
        if s.default_status.value != "RUNNING"
    ]
    assert off == ["indicative_levels"]
    assert dagster.schedule("coinmarketcap_snapshot", datetime.now(UTC)) == 0
    assert dagster.schedule("indicative_levels", datetime.now(UTC)) == 1
    assert table(dagster.folder, "indicative", "l1-mcw")["value"].to_list() == [1500]
    assert table(dagster.folder, "values", "l1-mcw")["value"].to_list() == [1000]


def test_a_file_is_left_alone_while_it_grows_and_while_it_is_broken(dagster_on, tmp_path):
    source = write_source(tmp_path / "source", **flat_cards({date(2024, 1, 1): [10] * 5}))
    dagster = dagster_on(source)

    def append(text):
        with (source / "fair_value.csv").open("a") as file:
            file.write(text)

    for piece in ("2024-01-0", "2,1,PS"):
        append(piece)
        assert dagster.tick("source_changed") == []
    with pytest.raises(dg.Failure, match=r"fair_value\.csv"):
        dagster.settle()
    assert dagster.settle() == []
    append("A,9,20\n" + "".join(f"2024-01-02,{n},PSA,9,10\n" for n in range(2, 6)))
    assert dagster.tick("source_changed") == []
    assert next(job for job, *_ in dagster.settle()) == "delivery"
    assert table(dagster.folder, "values", "plain-composite")["value"].to_list() == [100, 120]


@pytest.mark.parametrize("is_alive", [True, False])
def test_sensors_wait_for_a_living_run_and_replace_a_dead_one(dagster_on, is_alive):
    dagster = dagster_on(take=deliver)
    run = dagster.instance.create_run_for_job(dagster.defs.resolve_job_def("catalogue"))
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        pid = os.getpid() if is_alive else ended.pid
    start = dg.DagsterEvent(dg.DagsterEventType.RUN_START.value, "catalogue", pid=pid)
    dagster.instance.report_dagster_event(start, run.run_id)
    assert len(dagster.tick("inputs_delivered")) == (0 if is_alive else 1)
    assert dagster.instance.get_run_by_id(run.run_id).is_finished != is_alive
