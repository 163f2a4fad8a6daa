"""The sensors and schedules, on a real Dagster instance."""

import os
import subprocess
import sys
from datetime import UTC, date, datetime, timedelta

import dagster as dg
import polars as pl
import pytest

from tcg_indices.cli.commands.status import print_status
from tcg_indices.ingest.source import Source
from tcg_indices.pipeline.automation import sensors
from tcg_indices.steps import step_graph as steps
from tcg_indices.steps.warnings import health
from tcg_indices_tests.homes import (
    assert_same_tables,
    deliver,
    fresh,
    published,
    table,
    update,
    upstream,
    write_source,
)
from tcg_indices_tests.marks import again
from tcg_indices_tests.simulated import card_market, days, flat_cards


def test_the_sensor_follows_every_market_cap_run_that_a_person_starts(dagster_on):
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


def test_one_launch_delivers_a_new_day_and_publishes_it(dagster_on, tmp_path):
    prices = {day: [10] * 5 for day in days(3)}
    dagster = dagster_on(source := write_source(tmp_path / "source", **flat_cards(prices)))
    write_source(source, **flat_cards(prices | {days(4)[-1]: [20, 10, 10, 10, 10]}))
    assert dagster.tick("source_changed") == []
    (request,) = dagster.tick("source_changed")
    dagster.execute("deliver_and_catch_up", request.tags)
    assert table(dagster.folder, "values", "plain-composite")["value"][-1] == 120
    assert dagster.partitions("index_values") == {str(days(4)[-1])}
    assert dagster.settle() == []


@pytest.mark.parametrize(
    ("name", "cadence", "closed"),
    [
        ("month_end", "monthly", date(2024, 3, 31)),
        again("week_end", "weekly", date(2024, 3, 17)),
        again("quarter_end", "quarterly", date(2024, 3, 15)),
    ],
)
def test_a_schedule_closes_a_period_whose_last_day_had_no_price(
    dagster_on, tmp_path, name, cadence, closed
):
    (config := tmp_path / "settings.toml").write_text(f"[[cards]]\ncadence = '{cadence}'")
    prices = {date(2024, 3, 11): [10] * 5, date(2024, 3, 12): [10] * 6}
    dagster = dagster_on(write_source(tmp_path / "source", **flat_cards(prices)), config=config)
    for month in (4, 7) if cadence == "monthly" else (4,):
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
    assert all(s.description for s in [*dagster.defs.schedules, *dagster.defs.sensors])
    assert dagster.schedule("coinmarketcap_snapshot", datetime.now(UTC)) == 0
    assert dagster.schedule("indicative_levels", datetime.now(UTC)) == 1
    assert table(dagster.folder, "indicative", "l1-mcw")["value"].to_list() == [1500]
    assert table(dagster.folder, "values", "l1-mcw")["value"].to_list() == [1000]


def test_a_file_is_left_alone_while_it_grows_and_while_it_is_broken(dagster_on, tmp_path, capfd):
    source = write_source(tmp_path / "source", **flat_cards({date(2024, 1, 1): [10] * 5}))
    dagster = dagster_on(source)

    def append(text):
        with (source / "fair_value.csv").open("a") as file:
            file.write(text)

    for piece in ("2024-01-0", "2,1,PS"):
        append(piece)
        assert dagster.tick("source_changed") == []
    assert dagster.settle(config=None, raise_on_error=False) == ["delivery"]
    assert dagster.settle() == []

    # The sensor, both runs and the terminal give the reason, and none a stack trace.
    assert "fair_value.csv" in dagster.skipped["source_changed"]
    terminal = capfd.readouterr().err
    assert "fair_value.csv" in terminal and 'File "' not in terminal
    for run in dagster.instance.get_runs():
        logs = dagster.instance.all_logs(run.run_id)
        (error,) = [
            e.dagster_event.step_failure_data.error
            for e in logs
            if e.dagster_event_type == dg.DagsterEventType.STEP_FAILURE
        ]
        assert run.is_failure and "fair_value.csv" in error.message
        assert not any('File \\"' in event.to_json() for event in logs)

    append("A,9,20\n" + "".join(f"2024-01-02,{n},PSA,9,10\n" for n in range(2, 6)))
    assert dagster.settle()[0] == "delivery"
    assert table(dagster.folder, "values", "plain-composite")["value"].to_list() == [100, 120]


def test_a_set_that_fails_holds_up_no_other_and_is_not_tried_for_ever(
    dagster_on, tmp_path, monkeypatch
):
    tables, step = card_market(1, sets=2, length=15), steps.fair_value.compute
    (config := tmp_path / "settings.toml").write_text("[[cards]]\nmin_constituents = 1")
    dagster = dagster_on(write_source(tmp_path / "source", **tables), deliver, config=config)

    def fails_in_the_first_set(batch):
        return 1 / 0 if "1" in batch.keys else step(batch)

    with monkeypatch.context() as patch:
        patch.setitem(vars(steps.fair_value), "compute", fails_in_the_first_set)
        dagster.settle(raise_on_error=False)
        assert len(dagster.instance.get_runs(dg.RunsFilter(job_name="catch_up"))) == 1
        assert "Set 1 could not be computed" in dagster.skipped["inputs_delivered"]
    expected = fresh(tmp_path / "fresh", tables, config=config)
    for name in ("values", "rebalances"):
        healthy = expected[name].filter(pl.col("slug").str.starts_with("set-2"))
        assert healthy.height and table(dagster.folder, name).equals(healthy)
    dagster.catch_up()
    assert_same_tables(published(dagster.folder), expected)


@pytest.mark.parametrize("is_alive", [True, False])
def test_sensors_wait_for_a_living_run_and_replace_a_dead_one(dagster_on, tmp_path, is_alive):
    dagster = dagster_on(
        write_source(tmp_path / "source", **flat_cards({days(1)[0]: [10] * 5})), deliver
    )
    job = dagster.defs.resolve_job_def("catalogue")
    # As the UI starts assets that a person has picked: with no tag of ours.
    run = dagster.instance.create_run_for_job(job, asset_selection={dg.AssetKey("printings")})
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        pid = os.getpid() if is_alive else ended.pid
    start = dg.DagsterEvent(dg.DagsterEventType.RUN_START.value, "catalogue", pid=pid)
    dagster.instance.report_dagster_event(start, run.run_id)
    assert len(dagster.tick("inputs_delivered")) == (0 if is_alive else 1)
    assert dagster.instance.get_run_by_id(run.run_id).is_finished != is_alive


def test_an_upstream_table_that_comes_back_empty_is_held_until_it_returns_or_a_person_runs_it(
    dagster_on, tmp_path, monkeypatch, capsys
):
    def shown():
        print_status(dagster.home)
        return capsys.readouterr().out

    def levels():
        return table(dagster.folder, "values", "plain-composite").height

    monkeypatch.setattr(sensors, "TICKS_PER_DATABASE_QUERY", 0)
    with upstream(tmp_path, flat_cards({day: [10] * 5 for day in days(4)})) as (url, sql):
        dagster = dagster_on(url, replace=True)
        sql("CREATE TABLE hidden AS SELECT * FROM fair_value")
        sql("DELETE FROM fair_value")
        assert dagster.settle(raise_on_error=False) == ["delivery"]
        # A schedule's own delivery does not hide it.
        deliver(dagster.folder, rows=Source())
        for said in (shown(), dagster.skipped["source_changed"]):
            assert "Held: this delivery would drop 20 of the 20 stored rows" in said
        assert levels() == 4

        sql("INSERT INTO fair_value SELECT * FROM hidden")
        assert "Held" not in shown()
        assert dagster.settle() == ["delivery"]

        sql("DELETE FROM fair_value")
        update(dagster.folder)
        assert levels() == 0
        update(dagster.folder, undo=True)
        assert (dagster.settle(), levels()) == ([], 4)
        assert "left unread" in shown() and "left unread" in dagster.skipped["source_changed"]


def test_a_feed_that_stops_fails_its_check_with_no_delivery(dagster_on, tmp_path, monkeypatch):
    now = datetime.now(UTC)
    dagster = dagster_on(write_source(tmp_path / "source", **flat_cards({now.date(): [10] * 5})))
    dagster.schedule("daily_checks", now)
    monkeypatch.setattr(health, "today", lambda: now.date() + timedelta(days=8))
    dagster.schedule("daily_checks", now)
    assert dagster.check_history("fair_value", "no_stale_inputs") == ["SUCCEEDED", "FAILED"]
