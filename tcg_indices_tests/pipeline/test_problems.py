"""Problems that stand: how they are found in a wide market, and carried over from older homes."""

import json
from datetime import date
from importlib import import_module

from alembic.migration import MigrationContext
from alembic.operations import Operations

from tcg_indices.ingest.deliveries import refusals
from tcg_indices.steps import audits
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, problems
from tcg_indices_tests.homes import update, write_source
from tcg_indices_tests.simulated import days, flat_cards


def home_with_a_wrong_weight(folder):
    source = write_source(folder / "source", **flat_cards({d: [10] * 5 for d in days(9)}))
    update(folder / "home", source)
    with database.writing(home := Home.at(folder / "home")) as connection:
        connection.exec_driver_sql(
            "UPDATE tcg_spells SET factor = 2 WHERE printing_id = 1"
            " AND index_id = (SELECT id FROM indices WHERE slug = 'plain-composite')"
        )
    return home


def test_indices_take_turns_and_one_that_failed_is_checked_again(tmp_path, monkeypatch):
    home = home_with_a_wrong_weight(tmp_path)
    monkeypatch.setattr(audits, "SUMMED_IN_A_DAY", 6)
    with database.reading(home) as connection:
        turns = [audits.choose_sample(connection, audits.Scope("cards", d, d))[0] for d in days(9)]
        ids = connection.exec_driver_sql("SELECT DISTINCT index_id FROM index_values").scalars()
        assert {id for scope in turns for id in scope.index_ids} == set(ids)
    assert max(len(scope.index_ids) for scope in turns) == 1
    failed = [
        bool(audits.audit(home, "index_values", audits.weights_sum_to_one, (day, day)))
        for day in days(9)
    ]
    assert failed == sorted(failed) and failed[-1]
    assert audits.explain_block(home, "rebalance_events")
    assert not audits.explain_block(home, "token_rebalance_events")


def test_the_migration_carries_over_what_the_facts_held(tmp_path, each_database):
    home, line = home_with_a_wrong_weight(tmp_path), "plain-composite on 2024-02-21"
    broken = {"days": ["2024-02-21", "2024-02-22"], "first": [line]}
    facts = {
        "stuck": json.dumps(["state", "A failed\nB failed"]),
        "refused_source": json.dumps(["abc", "It was refused."]),
        "broken weights_sum_to_one cards": json.dumps(broken),
        "broken rebalance_keeps_the_level cards": "",
    }
    with database.writing(home) as connection:
        connection.exec_driver_sql("DROP TABLE tcg_problems")
        database.write_facts(connection, **facts)
        with Operations.context(MigrationContext.configure(connection)):
            import_module("tcg_indices.storage.sql.migrations.versions.0003_problems").upgrade()
        known = problems.read(connection)
        assert facts.keys().isdisjoint(database.read_facts(connection))
    stuck = [(p.state, p.message) for p in problems.select_kind(known, "failed_step")]
    assert stuck == [("state", "A failed"), ("state", "B failed")]
    assert refusals.find_reason(known, "abc") == "It was refused."
    assert audits.describe_failures(known) == [f"The check weights_sum_to_one failed: {line}."]
    assert audits.audit(home, "index_values", audits.weights_sum_to_one, None) == [
        f"plain-composite on {date(2024, 2, day)}" for day in (21, 22)
    ]
