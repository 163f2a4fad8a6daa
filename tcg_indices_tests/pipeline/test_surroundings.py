"""Databases, brokers and deployments that are not quite as we would have them."""

import asyncio
import mimetypes
import re
import sqlite3
import subprocess
from pathlib import Path

import httpx
import pytest
import sqlalchemy as sa
import yaml

import tcg_indices
from tcg_indices.domain.errors import InputError, UserError
from tcg_indices.pipeline.compat import celery
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database
from tcg_indices.web.app import create_app
from tcg_indices_tests.homes import deliver, write_source
from tcg_indices_tests.servers import free_port, installed, started
from tcg_indices_tests.simulated import days, flat_cards

PACKAGE = Path(tcg_indices.__file__).parent


@pytest.fixture
def source(tmp_path):
    return write_source(tmp_path / "source", **flat_cards({days(1)[0]: [10] * 5}))


@pytest.mark.parametrize("name", ["alembic_version", "runs", "jobs"])
def test_another_programs_table_is_named(tmp_path, source, postgres_url, monkeypatch, name):
    monkeypatch.setenv("TCG_INDICES_DATABASE_URL", postgres_url)
    with database.writing(home := Home.at(tmp_path / "home")) as connection:
        connection.exec_driver_sql(f"CREATE TABLE {name} (version_num text)")
    with pytest.raises(InputError, match=f"another program's table `{name}`"):
        deliver(home.path, source)
    with database.writing(home) as connection:
        assert sa.inspect(connection).get_table_names() == [name]
    assert not home.exists


def test_an_old_sqlite_is_refused_before_anything_is_written(tmp_path, source, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 31, 1))
    with pytest.raises(InputError, match=r"has SQLite 3\.31\.1, and tcg-indices needs 3\.35"):
        deliver(tmp_path / "home", source)
    assert not (tmp_path / "home").exists()


def test_the_webserver_leaves_no_setting_in_a_session(
    dagster_on, source, postgres_url, monkeypatch
):
    monkeypatch.setenv("TCG_INDICES_DATABASE_URL", postgres_url)
    instance = dagster_on(source, deliver).instance
    instance.optimize_for_webserver(statement_timeout=1500, pool_recycle=60, max_overflow=1)
    for connect in (
        instance.run_storage.connect,
        instance.schedule_storage.connect,
        instance.event_log_storage.index_connection,
    ):
        with connect() as connection:
            assert connection.exec_driver_sql("SHOW statement_timeout").scalar() == "0"


def test_a_broker_behind_tls_works_and_must_be_trusted(tmp_path):
    certificate, key, port = tmp_path / "certificate", tmp_path / "key", free_port()
    make = "req -x509 -nodes -newkey rsa:2048 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    files = ["-out", certificate, "-keyout", key]
    subprocess.run([installed("openssl"), *make.split(), *files], check=True, capture_output=True)
    server = [installed("redis-server"), "--bind", "127.0.0.1", "--port", 0, "--tls-port", port]
    server += ["--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no"]
    url = f"rediss://127.0.0.1:{port}"
    with started(*server, "--save", "", log=tmp_path / "log", port=port, cwd=tmp_path):
        app = celery.Workers(f"{url}/0?ssl_ca_certs={certificate}").build_app()
        assert app.send_task("anything").state == "PENDING"
        with app.connection() as connection:
            assert connection.default_channel.client.llen("dagster") == 1
        app.close()
        with pytest.raises(UserError, match="certificate verify failed"):
            celery.require_workers(f"{url}/1")


def test_the_compose_file_passes_on_every_variable():
    source = "".join(file.read_text("utf-8") for file in PACKAGE.rglob("*.py"))
    read = set(re.findall(r'"(TCG_INDICES_[A-Z_]+|CMC_API_KEY)"', source))
    # The image has its own home, and its own Dagster.
    read -= {"TCG_INDICES_HOME", "TCG_INDICES_DAGSTER_HOME", "TCG_INDICES_DAGSTER_URL"}
    read |= {"AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_ENDPOINT_URL"}
    compose = yaml.safe_load((PACKAGE.parent / "deploy" / "compose.yaml").read_text())
    for service in ("dagster", "pages", "worker"):
        assert read <= compose["services"][service]["environment"].keys()


def test_scripts_have_their_type_whatever_the_systems_table_says(tmp_path):
    mimetypes.add_type("text/plain", ".js")
    client = httpx.AsyncClient(transport=httpx.ASGITransport(create_app(Home.at(tmp_path))))
    answer = asyncio.run(client.get("http://localhost/static/chart.js"))
    assert answer.headers["content-type"].startswith("text/javascript")
