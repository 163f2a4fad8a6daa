import re
import sys

import boto3
import sqlalchemy as sa

from tcg_indices.ingest.deliveries.tables import shards
from tcg_indices.pipeline.graph import JOBS, build_graph
from tcg_indices.pipeline.partitions import make_run_tags
from tcg_indices.steps.backlog import Plan, Run
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database
from tcg_indices_tests.homes import (
    PROGRAM,
    assert_same_tables,
    cli,
    compute,
    deliver,
    fresh,
    published,
    write_source,
)
from tcg_indices_tests.marks import long
from tcg_indices_tests.servers import eventually, free_port, installed, kill, started
from tcg_indices_tests.simulated import card_market, days


@long
def test_two_workers_give_the_tables_of_one_process_also_when_one_is_killed(
    tmp_path, postgres_url, monkeypatch
):
    tables, home = card_market(7, sets=2, length=20), tmp_path / "home"
    (config := tmp_path / "settings.toml").write_text("[[cards]]\nmin_constituents = 1\n")
    source = write_source(tmp_path / "source", **tables)
    expected = fresh(tmp_path / "one", tables, config=config)
    redis, s3 = free_port(), free_port()
    for name, value in {
        "TCG_INDICES_DATABASE_URL": postgres_url,
        "TCG_INDICES_BROKER_URL": f"redis://:hunter2@127.0.0.1:{redis}/0",
        "TCG_INDICES_STORAGE_URL": "s3://indices/home",
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{s3}",
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }.items():
        monkeypatch.setenv(name, value)
    broker = [installed("redis-server"), "--bind", "127.0.0.1", "--port", redis, "--save", ""]
    storage = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", s3]

    def worker(name):
        # Each has a home of its own: they share only the database and the storage.
        return started(
            *PROGRAM, "worker", "-v", "--home", tmp_path / name, log=tmp_path / f"{name}.log"
        )

    def scalar(query):
        with database.reading(Home.at(home)) as connection:
            return connection.scalar(sa.text(query))

    with (
        started(
            *broker,
            "--requirepass",
            "hunter2",
            log=tmp_path / "redis.log",
            port=redis,
            cwd=tmp_path,
        ),
        started(*storage, log=tmp_path / "s3.log", port=s3),
    ):
        boto3.client("s3").create_bucket(Bucket="indices")
        # Each worker gets one shard. Sets keep theirs, so the other processes follow this.
        monkeypatch.setattr(shards, "SETS_PER_SHARD", 1)
        assert deliver(home, source, config=config).markets["shard"].to_list() == ["0", "1"]
        # Each step is a new process, so the workers get only the levels and the rebalances.
        compute(home, *JOBS["cards_market"], "constituents")
        assert (
            "No worker answers"
            in cli("run", source, "--config", config, "--home", home, code=1).stderr
        )

        with worker("first") as first, worker("second"):
            for name in ("first", "second"):
                eventually(lambda name=name: " ready." in (tmp_path / f"{name}.log").read_text())
            with started(*PROGRAM, "run", "--home", home, log=tmp_path / "run.log") as run:
                # Both workers get stuck in the middle of writing levels, and then one dies.
                with database.writing(Home.at(home)) as connection:
                    connection.exec_driver_sql("LOCK index_values IN SHARE MODE")
                    stuck = (
                        "SELECT count(*) FROM pg_locks WHERE NOT granted"
                        " AND relation = 'index_values'::regclass"
                    )
                    eventually(lambda: scalar(stuck) == 2 or run.poll() is not None)
                    kill(first)
                assert run.wait(240) == 1
            assert re.search(
                "cards_values failed .* worker died", (tmp_path / "run.log").read_text()
            )
            assert 0 < published(home)["values"].height < expected["values"].height
            cli("run", "--home", home)
        assert_same_tables(published(home), expected)
        for table, column in [("event_logs", "event"), ("runs", "run_body")]:
            assert scalar(f"SELECT count(*) FROM {table} WHERE {column} LIKE '%hunter2%'") == 0
    assert not any("hunter2" in log.read_text() for log in tmp_path.glob("[fsr][ieu]*.log"))
    assert not (home / "files").exists()


def test_the_steps_for_workers_keep_their_assets_order(tmp_path, postgres_url, monkeypatch):
    monkeypatch.setenv("TCG_INDICES_DATABASE_URL", postgres_url)
    monkeypatch.setattr(shards, "SETS_PER_SHARD", 1)
    deliver(tmp_path / "home", write_source(tmp_path, **card_market(7, sets=2, length=20)))
    compute(tmp_path / "home", "sales")
    # The steps run in this process, so nothing connects to the broker.
    monkeypatch.setenv("TCG_INDICES_BROKER_URL", f"redis://127.0.0.1:{free_port()}/0")
    monkeypatch.setenv("TCG_INDICES_STORAGE_URL", str(tmp_path / "home/files"))
    home, run = Home.at(tmp_path / "home"), Run("cards_market", days(20)[0], days(20)[-1])
    result = build_graph(home).resolve_job_def(run.job).execute_in_process(tags=make_run_tags(run))
    steps = [event.step_key for event in result.get_step_success_events()]
    assert {f"market_cap.compute_market_cap[{share}]" for share in "01"} <= set(steps)
    assert set(Plan.of(home).behind()["asset"]).isdisjoint(JOBS[run.job])
