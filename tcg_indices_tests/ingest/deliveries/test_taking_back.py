import json
from datetime import date

import polars as pl
import pytest
import sqlalchemy as sa
from click.testing import CliRunner

from tcg_indices.audit.verify import verify
from tcg_indices.cli.main import program
from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.deliveries.remembering import fingerprint
from tcg_indices.ingest.source import Source
from tcg_indices.queries.delivery_list import list_deliveries
from tcg_indices.storage.files import journal
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, tables
from tcg_indices_tests.desk import DAY, DAYS, STEADY, delivered_files, in_set, one_price, quotes
from tcg_indices_tests.homes import (
    assert_same_tables,
    compute,
    deliver,
    table,
    update,
    write_source,
)
from tcg_indices_tests.marks import postgres_first
from tcg_indices_tests.simulated import flat_cards

TOKENS = "[[tokens]]\nslug = 'top'\nname = 'Top'\nstart = 2024-01-01\ntop = 6"


def listed(desk, *columns):
    return list_deliveries(Home.at(desk.home)).select(columns).rows()


@postgres_first
def test_a_mistyped_year_is_undone_with_its_horizon_and_its_levels(desk, each_database):
    desk.update("[[cards]]\ncarry_days = 30", **STEADY)
    right = desk.live()
    typo = write_source(desk.folder / "typo", fair_value=one_price(date(2025, 4, 9), 11))
    assert "the horizon moves by 365 days" in " ".join(update(desk.home, typo).notes)
    assert table(desk.home, "values", "plain-composite").height == 80
    desk.undo()
    assert desk.inputs.manifest.horizon == DAYS[-1]
    assert_same_tables(desk.live(), right)
    log = desk.restated()
    assert [row[1:] for row in log] == [(100, None, "delivery 2 undone, horizon moved back")] * 30


def test_undo_goes_back_one_by_one_to_a_home_with_nothing_and_on_from_there(desk):
    desk.update(printings=STEADY["printings"])
    desk.update(**STEADY)
    first = desk.live()
    desk.update(fair_value=one_price(DAYS[20], 25))
    desk.undo()
    assert desk.restated()[-1] == (DAYS[20], 110, 100, "delivery 3 undone")
    desk.undo()
    assert desk.restated()[-1] == (DAYS[-1], 100, None, "delivery 2 undone")
    assert desk.live()["values"].is_empty()
    assert desk.live()["indices"]["current_value"].is_null().all()
    with database.reading(Home.at(desk.home)) as connection:
        assert not connection.scalar(sa.select(sa.func.count()).select_from(tables.atom_days))
    desk.undo()
    assert desk.live()["indices"].is_empty()
    with pytest.raises(InputError, match="no delivery to undo"):
        desk.undo()
    desk.update(**STEADY)
    assert_same_tables(desk.live(), first)


def test_what_changes_nothing_and_a_closing_do_not_hide_a_delivery(desk):
    desk.deliver(**STEADY)
    desk.deliver(fair_value=one_price(DAYS[20], 25))
    deliver(desk.home)
    deliver(desk.home, recompute=True)
    deliver(desk.home, through=date(2024, 4, 30), rows=Source())
    deliver(desk.home, through=date(2024, 5, 2))
    deliver(desk.home, undo=True)
    assert desk.inputs.manifest.horizon == date(2024, 4, 30)
    deliver(desk.home, undo=True)
    assert desk.inputs.manifest.horizon == DAYS[-1]
    assert listed(desk, "delivery", "action", "status", "undoes", "changed") == [
        (6, "undo", "stands", 2, 1),
        (5, "undo", "stands", 4, 0),
        (4, "deliver", "undone", None, 0),
        (3, "closing", "undone", None, 0),
        (2, "deliver", "undone", None, 1),
        (1, "deliver", "stands", None, 0),
    ]


def test_deliveries_says_what_each_added_changed_and_dropped(desk):
    desk.deliver(**STEADY)
    rows = [one_price(DAYS[1], 11), one_price(DAYS[2], None), one_price(date(2024, 5, 1), 9)]
    desk.deliver(fair_value=pl.concat([*rows, one_price(DAYS[3], 10)], how="vertical_relaxed"))

    def shown(*options):
        done = CliRunner().invoke(program, ["deliveries", "--home", str(desk.home), *options])
        assert done.exit_code == 0, done.output
        return done.stdout

    second, first = json.loads(shown("--format", "json"))
    assert (first["added"], first["horizon_before"]) == (260, None)
    assert second["tables"] == "fair_value: 1 added, 1 changed, 1 dropped"
    assert second["source"].endswith("source")
    assert pl.read_csv(shown("--format", "csv").encode())["dropped"].to_list() == [1, 0]
    assert second["tables"] in shown().splitlines()[1]


def test_the_daemon_leaves_what_was_undone_until_the_source_or_the_settings_change(desk):
    source, config = write_source(desk.folder / "source", **STEADY), desk.folder / "settings.toml"
    config.write_text("")
    deliver(desk.home, source, config=config)
    right = desk.inputs.manifest
    write_source(source, fair_value=one_price(DAYS[20], 25))
    config.write_text("[[cards]]\ncap = 0.3")
    deliver(desk.home, unattended=True)
    manifest = deliver(desk.home, undo=True).manifest
    assert manifest.source.fingerprint == fingerprint(manifest, manifest.source.location)

    manifest = deliver(desk.home, unattended=True).manifest
    assert (delivered_files(manifest), manifest.settings) == (
        delivered_files(right),
        right.settings,
    )
    config.write_text("[[cards]]\ncap = 0.4")
    manifest = deliver(desk.home, unattended=True).manifest
    assert (delivered_files(manifest), manifest.settings.card_families[0].cap) == (
        delivered_files(right),
        0.4,
    )
    write_source(source, fair_value=one_price(DAYS[20], 125))
    assert delivered_files(deliver(desk.home, unattended=True).manifest) != delivered_files(right)


def test_undo_remembers_the_source_before(desk):
    desk.deliver(**STEADY)
    right = desk.inputs.manifest
    desk.deliver("[[cards]]\ncap = 0.3", True, fair_value=one_price(DAYS[20], 25))
    deliver(desk.home, undo=True)
    manifest = deliver(desk.home).manifest
    assert (delivered_files(manifest), manifest.settings) == (
        delivered_files(right),
        right.settings,
    )
    assert (manifest.source.location, manifest.source.replace) == (right.source.location, False)


@postgres_first
def test_a_removed_set_is_retired_and_leaves_its_baskets_until_undo(desk, each_database):
    basket = "[[baskets]]\nslug = 'all'"
    desk.update(basket, **STEADY)
    alone = desk.live()
    other = in_set(STEADY, 2, "Plian")
    other["fair_value"] = other["fair_value"].with_columns(pl.col("fair_value") + DAY.dt.day())
    desk.update(**other)
    both = desk.live()
    with pytest.raises(InputError, match="such as plian"):
        deliver(desk.home, remove="plian-composite")

    deliver(desk.home, remove="plian")
    compute(desk.home)
    assert_same_tables(desk.live(), alone)
    assert desk.restated("all")[-1][2:] == (100, "set plian removed")
    assert table(desk.home, "contributions", "plian-composite").height == 250
    assert listed(desk, "action", "source", "dropped")[0] == ("remove", "plian", 260)
    desk.undo()
    assert_same_tables(desk.live(), both)
    desk.undo()
    assert_same_tables(desk.live(), alone)
    assert table(desk.home, "indices", "plian-composite")["retired"].item()


def test_the_numbers_of_an_undone_grader_and_token_are_never_given_again(desk):
    desk.deliver(TOKENS, **STEADY, quotes=quotes(DAYS[:2]))
    typo = one_price(DAYS[0], 5).with_columns(grader=pl.lit("BGS"))
    desk.deliver(fair_value=typo, quotes=quotes(DAYS[:2], "X"))
    deliver(desk.home, undo=True)
    desk.deliver(quotes=quotes(DAYS[:2], "F"))
    assert desk.inputs.manifest.graders == ["PSA", "BGS"]
    assert desk.inputs.tokens.select("symbol", "token_id").rows()[-2:] == [("E", 5), ("F", 7)]


def test_files_are_kept_as_far_as_undo_reaches_and_no_further(desk, monkeypatch):
    monkeypatch.setattr(journal, "UNDO_REACH", 2)
    desk.deliver(**STEADY)
    for price in range(21, 27):
        desk.deliver(fair_value=one_price(DAYS[0], price))
    files = desk.home / "files"
    # The present one, two for undo, and one that a reader may still have open.
    assert len(list(files.glob("inputs/fair_value/shard-0/*"))) == 4
    assert len(list(files.glob("deliveries/*.before.json"))) == 3
    deliver(desk.home, undo=True)
    deliver(desk.home, undo=True)
    with pytest.raises(InputError, match="reaches back 2 deliveries"):
        deliver(desk.home, undo=True)
    assert desk.stored("fair_value")["fair_value"][0] == 24


def test_a_print_run_that_is_its_whole_set_again_is_restated_alone(desk):
    desk.update(**flat_cards({day: [10, 10, 10, 10, 10, day.day] for day in DAYS[:3]}))
    whole = desk.live()
    sixth = STEADY["printings"].head(1).with_columns(printing_id=6, card_number=6)
    desk.update(printings=sixth.with_columns(is_first_edition=True))
    desk.undo()
    assert_same_tables(desk.live(), whole)
    assert desk.restated() == []
    assert desk.restated("plain-standard-composite")[-1][-1] == "delivery 2 undone"


def test_a_set_that_is_removed_before_new_rules_reach_its_levels_still_verifies(desk):
    desk.update("[[cards]]\ncadence = 'weekly'", **STEADY)
    desk.deliver("[[cards]]\ncadence = 'monthly'")
    compute(desk.home, "sales")
    update(desk.home, remove="plain")
    with database.reading(home := Home.at(desk.home)) as connection:
        (verdict,) = verify(home, connection, "plain-composite")
    assert (verdict.difference, verdict.levels, verdict.events) == (None, 50, 7)
