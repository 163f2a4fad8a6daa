"""Kills, rivals, a full disk, a lost connection and a transaction pooler."""

import os
import random
import resource
import subprocess
import time
from contextlib import suppress
from datetime import date

import dagster as dg
import polars as pl
import pytest
import sqlalchemy as sa

from tcg_indices.ingest.deliveries.tables import shards
from tcg_indices.pipeline.instance import open_instance
from tcg_indices.pipeline.runs import UNFINISHED
from tcg_indices.storage import locks
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database
from tcg_indices_tests.homes import (
    CASES,
    PROGRAM,
    assert_agrees,
    assert_same_tables,
    cli,
    fresh,
    published,
    read_case,
    table,
    update,
    write_source,
)
from tcg_indices_tests.marks import long, sqlite_first
from tcg_indices_tests.servers import eventually, free_port, installed, kill, started

CASE = CASES / "rough-market"
STUCK = "SELECT count(*) FROM pg_locks WHERE NOT granted AND relation = 'index_values'::regclass"
#: KILLS=50 make test-all ARGS="-k killed" is the long version.
KILLS = int(os.environ.get("KILLS", "1"))


def assert_expected(home):
    for name in ("values", "rebalances"):
        assert_agrees(table(home, name), CASE / f"default.{name}.csv")


def assert_whole_days(home):
    with suppress(database.NothingPublished):
        found = published(home)
        sums = (
            found["contributions"]
            .group_by("slug", "as_of_date")
            .agg(pl.len(), pl.sum("effective_market_cap"))
        )
        days = found["values"].join(sums, ["slug", "as_of_date"], "full")
        assert days["constituent_count"].equals(days["len"].cast(pl.Int64))
        assert (
            (days["effective_market_cap"] - days["aggregate_effective_market_cap"]).abs() < 0.01
        ).all()
        last = found["values"].group_by("slug").last().join(found["indices"], "slug")
        assert last["value"].equals(last["current_value"])


def kill_after(lines, chance, *arguments, home):
    """Kill a command soon after a line of its progress, so that kills spread on any machine."""
    with started(*PROGRAM, *arguments, "--home", home, log=(log := home.parent / "log")) as run:
        eventually(lambda: log.read_text().count("Computing") >= lines or run.poll() is not None)
        time.sleep(chance.uniform(0, 0.4 if lines else 4))
        kill(run)


@pytest.mark.parametrize("seed", range(KILLS))
@sqlite_first
def test_a_killed_run_leaves_whole_days_and_the_next_one_finishes(
    tmp_path, each_database, monkeypatch, seed
):
    """Seeds and databases take turns: a first backfill, or a restatement in several shards."""
    chance, home, tables = (
        random.Random(f"{seed}{each_database}"),
        tmp_path / "home",
        read_case("rough-market"),
    )
    if (seed + (each_database == "sqlite")) % 2:
        early = tables["fair_value"].filter(pl.col("as_of_date") < date(2024, 3, 20))
        wrong = early.with_columns(
            pl.col("fair_value") + (pl.col("as_of_date") > date(2024, 1, 15))
        )
        source = write_source(tmp_path / "wrong", **{**tables, "fair_value": wrong})
        # Sets keep their shards, so the runs that are killed follow this.
        with monkeypatch.context() as patch:
            patch.setattr(shards, "SETS_PER_SHARD", 1)
            assert update(home, source).markets["shard"].n_unique() > 1
    for lines in sorted(chance.sample(range(7), 2)):
        kill_after(lines, chance, "run", CASE / "source", home=home)
        assert_whole_days(home)
    cli("run", CASE / "source", "--home", home)
    assert_expected(home)
    assert_same_tables(published(home), fresh(tmp_path / "fresh", tables))
    assert not table(home, "restatements").select("slug", "as_of_date").is_duplicated().any()
    with open_instance(Home.at(home)) as instance:
        assert instance.get_runs(dg.RunsFilter(statuses=UNFINISHED)) == []


@pytest.mark.parametrize("seed", range(KILLS))
@long
def test_no_final_row_changes_when_a_held_run_and_its_approval_are_killed(tmp_path, seed):
    chance, case, home = random.Random(seed), CASES / "final-levels", tmp_path / "home"
    for number in "12":
        update(home, case / number, config=case / "final.toml", replace=True)
    final = table(home, "values").filter(status="final").select("slug", "as_of_date")
    before = published(home)

    def assert_final_rows_stand():
        for name in ("values", "contributions", "rebalances"):
            was, now = (
                rows.join(final, final.columns, "semi", maintain_order="left")
                for rows in (before[name], table(home, name))
            )
            assert was.height and now.equals(was)

    (config := tmp_path / "held.toml").write_text(
        f"max_level_move = 0.02\n{(case / 'final.toml').read_text()}"
    )
    run = ["run", case / "3", "--replace", "--config", config]
    kill_after(chance.randrange(4, 8), chance, *run, home=home)
    assert_final_rows_stand()
    cli(*run, "--home", home, code=3)
    assert_final_rows_stand()
    kill_after(chance.randrange(1, 3), chance, "approve", home=home)
    assert_final_rows_stand()
    cli("approve", "--home", home)
    for name in ("values", "rebalances"):
        assert_agrees(table(home, name), case / f"final.{name}.csv.gz")


@sqlite_first
def test_two_runs_at_once_take_turns(tmp_path, each_database):
    home, logs = tmp_path / "home", [tmp_path / "first", tmp_path / "second"]
    case = CASES / "worked-example"
    command = [*PROGRAM, "run", case / "source", "--config", case / "three.toml", "--home", home]
    home.mkdir()
    with started(*command, log=logs[0]) as first, started(*command, log=logs[1]) as second:
        with locks.hold_writer_lock(Home.at(home), "this test", print):
            for log in logs:
                eventually(lambda log=log: "Waiting for the lock held by" in log.read_text())
        assert (first.wait(240), second.wait(240)) == (0, 0)
    assert sorted("already current" in log.read_text() for log in logs) == [False, True]
    assert any(f"this test, pid {os.getpid()}" in log.read_text() for log in logs)
    assert_agrees(table(home, "values"), case / "three.values.csv")


def test_a_full_disk_is_named_and_the_next_run_finishes(tmp_path):
    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2_500_000, 2_500_000))

    update(tmp_path, CASE / "source", through=date(2023, 12, 15))
    cli("run", "--through", "2023-12-16", "--home", tmp_path)
    full = subprocess.run(
        [*PROGRAM, "run", "--home", tmp_path],
        preexec_fn=small_files,
        capture_output=True,
        text=True,
    )
    assert full.returncode == 1
    assert "the next run carries on" in full.stderr.splitlines()[-1]
    assert_whole_days(tmp_path)
    cli("run", "--home", tmp_path)
    assert_expected(tmp_path)


def test_a_lost_connection_is_named_and_the_next_run_finishes(tmp_path, postgres_url, monkeypatch):
    monkeypatch.setenv("TCG_INDICES_DATABASE_URL", postgres_url)
    home, log = tmp_path / "home", tmp_path / "log"
    update(home, CASE / "source", through=date(2024, 1, 15))
    with database.writing(Home.at(home)) as blocker:
        blocker.exec_driver_sql("LOCK index_values IN SHARE MODE")
        with started(*PROGRAM, "run", "--home", home, log=log) as run:
            eventually(lambda: blocker.scalar(sa.text(STUCK)))
            blocker.exec_driver_sql(
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity"
                " WHERE datname = current_database() AND pid <> pg_backend_pid()"
            )
            assert run.wait(240) == 1
    assert "The database failed" in log.read_text()
    assert "Traceback" not in log.read_text()
    assert table(home, "values")["as_of_date"].max() <= date(2024, 1, 15)
    assert_whole_days(home)
    cli("run", "--home", home)
    assert_expected(home)


def test_it_works_behind_a_transaction_pooler_and_stores_no_password(
    tmp_path, postgres_url, monkeypatch
):
    server, port, log = sa.make_url(postgres_url), free_port(), tmp_path / "pooler.log"
    (tmp_path / "users").write_text('"postgres" "hunter2"\n')
    (tmp_path / "pooler.ini").write_text(
        f"[databases]\nindices = host={server.query['host']} dbname={server.database}\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
        f"pool_mode = transaction\nserver_round_robin = 1\nmin_pool_size = 5\n"
        f"auth_type = md5\nauth_file = {tmp_path}/users\n"
    )
    user = ["-u", "nobody"] if os.geteuid() == 0 else []
    url = f"postgres://postgres:hunter2@127.0.0.1:{port}/indices"
    with started(installed("pgbouncer"), *user, tmp_path / "pooler.ini", log=log, port=port):
        monkeypatch.setenv("TCG_INDICES_DATABASE_URL", url)
        said = cli("run", CASE / "source", "--verbose", "--home", home := tmp_path / "home").stderr
        assert_expected(home)
        with locks.hold_writer_lock(Home.at(home), "this test", print):
            (tmp_path / "other").mkdir()
            assert "this test" in locks.find_lock_holder(Home.at(tmp_path / "other"))
    said += cli("list", "--home", home, code=1).stderr
    stored = b"".join(file.read_bytes() for file in home.rglob("*") if file.is_file())
    assert b"hunter2" not in stored + said.encode()
