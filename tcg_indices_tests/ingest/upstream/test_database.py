"""An upstream database, on SQLite and on PostgreSQL."""

import os
import shutil
import sqlite3
import tempfile
from contextlib import closing
from datetime import date, datetime
from pathlib import Path

import pytest
import sqlalchemy as sa

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.read import clean_location, hash_source, read_latest_quotes
from tcg_indices.ingest.upstream.connection import PASSWORD, open_snapshot

SETUP = """
CREATE TABLE printings (printing_id int, set_id int, set_name text, card_number text,
    card_name text, is_unlimited boolean);
INSERT INTO printings VALUES
    (1, 1, 'Ember', '004', 'Cinder', true), (2, 1, 'Ember', '5', 'Ash', false);
CREATE TABLE fair_value (as_of_date date, printing_id int, grader text, grade numeric,
    fair_value double precision, confidence_score int);
INSERT INTO fair_value VALUES
    ('2024-01-01', 1, 'PSA', 9, 1.234, 50), ('2024-01-02', 1, 'PSA', 9, 2, 50),
    ('2024-01-03', 1, 'PSA', 9.5, NULL, 50)
"""


class Upstream:
    def __init__(self, url):
        self.url = url
        self.run(SETUP)

    def run(self, script):
        url = self.url.replace("postgresql://", "postgresql+psycopg://")
        with sa.create_engine(url, poolclass=sa.NullPool).begin() as connection:
            for statement in script.split(";"):
                connection.execute(sa.text(statement))


@pytest.fixture(params=["sqlite", "postgres"])
def upstream(request, tmp_path):
    if request.param == "sqlite":
        return Upstream(f"sqlite:///{tmp_path}/up stream.db")
    return Upstream(request.getfixturevalue("postgres_url"))


def test_first_look_reads_everything(bench, upstream):
    source = bench.read(upstream.url, decimal=",")
    assert source.printings["card_number", "is_unlimited"].rows() == [("004", True), ("5", False)]
    assert source.tables["fair_value"].days is None
    values = bench.frame(source, "fair_value")
    assert values["grade", "fair_value"].rows() == [(9, 1.234), (9, 2), (9.5, None)]


def test_later_looks_read_only_changed_days(bench, upstream):
    cursor = bench.read(upstream.url).cursor
    token = hash_source(upstream.url, SourceOptions())
    unchanged = bench.read(upstream.url, cursor=cursor).tables["fair_value"]
    assert (unchanged.rows, unchanged.days) == (0, [])
    assert hash_source(upstream.url, SourceOptions()) == token

    upstream.run(
        "DELETE FROM fair_value WHERE as_of_date = '2024-01-01';"
        "INSERT INTO fair_value VALUES ('2024-01-04', 2, 'PSA', 9, 4, 50)"
    )
    source = bench.read(upstream.url, cursor=cursor)
    assert source.tables["fair_value"].days == [date(2024, 1, 1), date(2024, 1, 4)]
    assert bench.frame(source, "fair_value")["fair_value"].to_list() == [4]
    assert hash_source(upstream.url, SourceOptions()) != token


def test_a_correction_of_any_column_is_noticed(bench, upstream):
    cursor = bench.read(upstream.url).cursor
    changes = ["printing_id = 2", "grader = 'BGS'", "grade = 8", "confidence_score = NULL"]
    for change in [*changes, "fair_value = 2.0000000000000004"]:
        upstream.run(f"UPDATE fair_value SET {change} WHERE as_of_date = '2024-01-02'")
        source = bench.read(upstream.url, cursor=cursor)
        assert source.tables["fair_value"].days == [date(2024, 1, 2)], change
        cursor = source.cursor
    assert bench.frame(source, "fair_value").row(0)[1:] == (2, "BGS", 8, 2.0000000000000004, 100)


def test_views_and_renames_with_awkward_names(bench, upstream):
    upstream.run(
        'CREATE VIEW "My ""Deals""" AS SELECT as_of_date AS "when", printing_id, grader, grade, '
        'fair_value AS "hammer %" FROM fair_value'
    )
    options = {
        "tables": {"sales": 'My "Deals"'},
        "columns": {"sales": {"sold_on": "when", "price": "hammer %"}},
    }
    source = bench.read(upstream.url, **options)
    assert bench.frame(source, "sales")["price"].to_list() == [1.234, 2, None]
    upstream.run("UPDATE fair_value SET fair_value = 7 WHERE grade = 9.5")
    assert bench.table(upstream.url, "sales", cursor=source.cursor, **options)["price"].item() == 7
    assert "no table or view 'deals'" in bench.error(upstream.url, tables={"sales": "deals"})


def test_dates_that_the_server_cannot_read_mean_reading_all(bench, upstream):
    upstream.run(
        "CREATE TABLE quotes (date text, symbol text, price real, market_cap bigint);"
        "INSERT INTO quotes VALUES ('2024-01-01T22:00:00-05:00', 'sol', 0.1, 5)"
    )
    source = bench.read(upstream.url, cursor=bench.read(upstream.url).cursor)
    assert source.tables["quotes"].days is None
    assert bench.frame(source, "quotes")["as_of_date"].item() == date(2024, 1, 2)
    latest = read_latest_quotes(upstream.url, SourceOptions())
    assert latest.rows() == [("SOL", 0.1, datetime(2024, 1, 2, 3))]


def test_a_bad_row_is_named_by_its_key(bench, upstream):
    upstream.run("UPDATE fair_value SET fair_value = -2 WHERE fair_value = 2")
    message = bench.error(upstream.url)
    assert message.startswith("table fair_value, row (as_of_date 2024-01-02, printing_id 1")
    assert "is negative" in message


def test_the_connection_cannot_write(upstream):
    with pytest.raises(InputError, match=r"read.?only"), open_snapshot(upstream.url) as connection:
        connection.exec_driver_sql("DELETE FROM fair_value")


def test_postgres_types_and_schemas(bench, postgres_url):
    Upstream(postgres_url).run(
        "CREATE SCHEMA market;"
        "CREATE TABLE market.ticks (at timestamptz, symbol text, price numeric, mcap numeric);"
        "INSERT INTO market.ticks VALUES ('2024-01-01 22:00-05', 'SOL', 10.500, 950);"
        "CREATE MATERIALIZED VIEW tokens AS SELECT 'SOL' AS symbol, ARRAY['l1', 'fast'] AS tags"
    )
    options = {"tables": {"quotes": "market.ticks"}, "columns": {"quotes": {"as_of_date": "at"}}}
    source = bench.read(postgres_url, cursor={"quotes": {}}, **options)
    assert source.tables["quotes"].days == [date(2024, 1, 2)]
    assert bench.frame(source, "quotes").row(0)[:4] == (date(2024, 1, 2), "SOL", 10.5, 950)
    assert source.tokens["tags"].to_list() == [["l1", "fast"]]


def test_passwords_come_from_the_environment_and_are_never_shown(bench, postgres_url, monkeypatch):
    url = sa.make_url(postgres_url).set(password="hunter2")
    monkeypatch.setenv(PASSWORD, "hunter2")
    with open_snapshot(clean_location(url.render_as_string(hide_password=False))) as connection:
        assert connection.engine.url.password == "hunter2"
    message = bench.error(url.set(database="absent").render_as_string(hide_password=False))
    assert "absent" in message and "hunter2" not in message


def test_missing_or_wrong_files(bench, tmp_path):
    assert "does not exist" in bench.error(f"sqlite:///{tmp_path}/absent.db")
    assert not (tmp_path / "absent.db").exists()
    (tmp_path / "text.db").write_text("not a database, " * 20)
    assert "cannot be read" in bench.error(f"sqlite:///{tmp_path}/text.db")
    assert "secret" not in bench.error("mysql://me:secret@db/x")


@pytest.mark.parametrize("has_a_log", [False, True])
def test_sqlite_in_wal_mode_is_read_from_a_read_only_folder(tmp_path, has_a_log):
    # Not in tmp_path, which only its owner may enter.
    with tempfile.TemporaryDirectory() as folder:
        with closing(sqlite3.connect(tmp_path / "up.db")) as writer:
            writer.executescript("PRAGMA journal_mode = WAL;" + SETUP)
            if not has_a_log:
                writer.close()
            for file in (f for f in tmp_path.iterdir() if not f.name.endswith("shm")):
                shutil.copy(file, folder)
        files, user = sorted(Path(folder).iterdir()), os.geteuid()
        assert len(files) == 1 + has_a_log
        Path(folder).chmod(0o555)
        os.seteuid(user or 65534)  # root writes anywhere
        try:
            with open_snapshot(f"sqlite:///{folder}/up.db") as connection:
                assert connection.scalar(sa.text("SELECT count(*) FROM fair_value")) == 3
        finally:
            os.seteuid(user)
        assert sorted(Path(folder).iterdir()) == files
