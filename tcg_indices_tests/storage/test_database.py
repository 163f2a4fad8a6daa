import json
from datetime import date

import polars as pl
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from tcg_indices.domain.errors import InputError, UserError
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, frames, tables
from tcg_indices_tests.homes import (
    CASES,
    assert_same_tables,
    cli,
    contents,
    deliver,
    published,
    table,
    update,
)

SOURCE = CASES / "rough-market/source"


def raw_rows(folder):
    with database.reading(Home.at(folder)) as connection:
        stored = [t for t in tables.metadata.sorted_tables if not t.name.startswith("tcg_")]
        stored += [tables.index_constituent_contributions, tables.warnings, tables.spells]
        return {
            t.name: connection.execute(t.select().order_by(*t.primary_key)).all() for t in stored
        }


def test_the_migrations_make_the_tables_that_the_code_declares(tmp_path, each_database):
    database.migrate(home := Home.at(tmp_path))
    with database.reading(home) as connection:
        context = MigrationContext.configure(
            connection, opts={"version_table": database.VERSION_TABLE}
        )
        assert compare_metadata(context, tables.metadata) == []


def test_writing_all_days_again_changes_nothing(tmp_path, each_database):
    update(tmp_path, SOURCE)
    before = raw_rows(tmp_path)
    update(tmp_path, recompute=True)
    assert raw_rows(tmp_path) == before


def test_foreign_keys_are_enforced(tmp_path, each_database):
    update(tmp_path, SOURCE)
    for doomed in (tables.printings, tables.indices, tables.index_atoms, tables.grades):
        with (
            pytest.raises(sa.exc.IntegrityError),
            database.writing(Home.at(tmp_path)) as connection,
        ):
            connection.execute(doomed.delete())


def test_postgres_has_numeric_and_array_columns(tmp_path, postgres_url, monkeypatch):
    monkeypatch.setenv(
        "TCG_INDICES_DATABASE_URL", postgres_url.replace("postgresql://", "postgres://")
    )
    update(tmp_path, SOURCE)
    with database.reading(Home.at(tmp_path)) as connection:
        row = connection.exec_driver_sql(
            "SELECT divisor_before::text, constituents_added, pg_typeof(constituents_added)::text"
            " FROM index_rebalance_events JOIN indices ON id = index_id ORDER BY slug, as_of_date"
        ).first()
    assert tuple(row) == ("33909.2697", [[20, 1, 80]], "bigint[]")
    assert not (tmp_path / "indices.db").exists()


def test_text_stays_text_in_bulk_writes(tmp_path, each_database):
    names = ["", "\\N", 'a,"b"\n\\.\n', "'); DROP TABLE sets; --", "é😀", None]
    rows = pl.DataFrame({"id": range(6), "symbol": "X", "name": names})
    database.migrate(home := Home.at(tmp_path))
    with database.writing(home) as connection:
        frames.insert(connection, tables.tokens, rows)
        assert frames.read(connection, tables.tokens.select()).sort("id").equals(rows)


def test_a_figure_too_large_for_its_column_is_refused(tmp_path):
    rows = pl.DataFrame({"value": [1.0, 1e17]})
    with pytest.raises(UserError, match=r"index_values.value would be 1e.17.*mistyped price"):
        frames.round_for_table(rows, tables.index_values)


@pytest.mark.parametrize("part", ["home.json", "files/manifest.json", "database"])
def test_a_home_from_a_newer_version_is_refused_untouched(tmp_path, part):
    update(tmp_path, SOURCE)
    if part == "database":
        with database.writing(Home.at(tmp_path)) as connection:
            connection.exec_driver_sql(f"UPDATE {database.VERSION_TABLE} SET version_num = '9999'")
    else:
        file = tmp_path / part
        file.write_text(json.dumps({**json.loads(file.read_text()), "format": 99}))
    before = contents(tmp_path)
    for command in ("run", "status"):
        assert "newer tcg-indices" in cli(command, "--home", tmp_path, code=2).stderr
    assert contents(tmp_path) == before


def test_a_home_moves_to_postgres_and_back_by_itself(tmp_path, postgres_url, monkeypatch):
    update(tmp_path, SOURCE, through=date(2024, 2, 10))
    monkeypatch.setenv("TCG_INDICES_DATABASE_URL", postgres_url)
    update(tmp_path)
    on_postgres = published(tmp_path)
    monkeypatch.delenv("TCG_INDICES_DATABASE_URL")
    update(tmp_path)
    assert_same_tables(published(tmp_path), on_postgres)


def test_another_homes_database_is_taken_over_only_on_request(tmp_path, postgres_url, monkeypatch):
    monkeypatch.setenv("TCG_INDICES_DATABASE_URL", postgres_url)
    update(tmp_path / "lost", SOURCE)
    before = published(tmp_path / "lost")
    with pytest.raises(InputError, match="another home"):
        deliver(tmp_path / "new", SOURCE)
    update(tmp_path / "new", SOURCE, replace=True)
    assert_same_tables(published(tmp_path / "new"), before)
    assert table(tmp_path / "new", "restatements").is_empty()


def test_tables_that_are_someone_elses_are_left_alone(tmp_path, postgres_url, monkeypatch):
    monkeypatch.setenv("TCG_INDICES_DATABASE_URL", postgres_url)
    with database.writing(Home.at(tmp_path)) as connection:
        connection.exec_driver_sql("CREATE TABLE printings (mine int)")
    with pytest.raises(InputError, match="`printings` that tcg-indices did not make"):
        deliver(tmp_path, SOURCE)
