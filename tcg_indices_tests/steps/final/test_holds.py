"""A level that breaks `max_level_move` waits for a correction, or for a person."""

import dagster as dg
import polars as pl
import pytest

from tcg_indices.audit.verify import verify
from tcg_indices.pipeline.automation import build_definitions
from tcg_indices.pipeline.instance import open_instance
from tcg_indices.steps import driver
from tcg_indices.steps.backlog import Plan
from tcg_indices.steps.open_holds import approve, describe_holds
from tcg_indices.steps.workspace import Workspace
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database
from tcg_indices_tests.desk import Desk, in_set, one_price
from tcg_indices_tests.homes import cli, compute, contents, table, update, write_source
from tcg_indices_tests.marks import postgres_first
from tcg_indices_tests.simulated import days, flat_cards

DAYS, PRICES, SLUG = days(8), [10, 20, 30, 40, 50], "plain-composite"
GUARDED = "max_level_move = 0.2\n[[cards]]\nmin_constituents = 2\ngrades = [9]\n"


def prices(on, first=10, cards=5):
    rows = flat_cards({DAYS[n]: [first, *PRICES[1:]] for n in on})["fair_value"]
    return rows.filter(pl.col("printing_id") <= cards)


def levels(desk, slug=SLUG):
    return table(desk.home, "values", slug)["value"].to_list()


def holds(desk):
    rows = table(desk.home, "holds", SLUG)
    return rows.select("as_of_date", "value_before", "held_value", "outcome", "reason").rows()


@pytest.fixture
def desk(tmp_path):
    desk = Desk(tmp_path)
    desk.update(GUARDED, **flat_cards(dict.fromkeys(DAYS[:3], PRICES)))
    return desk


@postgres_first
def test_a_wrong_price_is_held_until_it_is_corrected_and_other_groups_go_on(each_database, desk):
    other = in_set(flat_cards(dict.fromkeys(DAYS[:6], PRICES)), 2, "Other")
    new = pl.concat([prices([3]), prices([4], 1000), prices([5]), other["fair_value"]])
    desk.update(**other | {"fair_value": new})
    assert levels(desk) == [100] * 4 and levels(desk, "other-composite") == [100] * 6
    assert holds(desk) == [(DAYS[4], 100, 760, "held", None), (DAYS[5], 760, 100, "held", None)]
    plan = Plan.of(Home.at(desk.home))
    message = "\n".join(describe_holds(plan))
    assert plan.runs() == []
    for part in (SLUG, "760.0000", "printing 1) went from 10.0 to 1000.0", "approve", "undo"):
        assert part in message
    desk.update(fair_value=prices([4]))
    assert levels(desk) == [100] * 6 and desk.restated() == []
    assert {outcome for *_, outcome, _ in holds(desk)} == {"corrected"}


def test_an_approval_publishes_the_figure_that_was_shown_and_outlasts_the_database(desk):
    desk.update(fair_value=prices([3], 85))
    desk.update(fair_value=prices([3], 100))
    approve(Home.at(desk.home), [SLUG], "a record\nsale")
    compute(desk.home)
    assert levels(desk) == [100, 100, 100, 160]
    # A small correction restates the approved move, and does not ask again.
    desk.update(fair_value=prices([3], 103))
    assert levels(desk)[-1] == 162
    desk.update(fair_value=prices([4], 1000))
    logged = holds(desk)
    assert logged == [
        (DAYS[3], 100, 160, "approved", "a record sale"),
        (DAYS[4], 162, 760, "held", None),
    ]
    for file in desk.home.glob("indices.db*"):
        file.unlink()
    update(desk.home)
    assert holds(desk) == logged and levels(desk) == [100, 100, 100, 162]


def test_a_large_restatement_keeps_what_was_published(desk):
    desk.update(fair_value=one_price(DAYS[0], 100.0))
    assert levels(desk) == [100] * 3
    assert holds(desk) == [(DAYS[1], 100, 62.5, "held", None)]
    assert table(desk.home, "contributions", SLUG)["fair_value"].max() == 50
    desk.undo()
    assert levels(desk) == [100] * 3 and holds(desk)[0][3] == "corrected"


def test_new_rules_that_are_held_leave_the_old_rebalances_verified(tmp_path):
    desk, cards = Desk(tmp_path), flat_cards({day: [10 + day.day, 20, 30] for day in DAYS})
    desk.update(f"final_after_days = 6\n{GUARDED}", **cards)
    desk.update(
        f"final_after_days = 6\n{GUARDED}cadence = 'weekly'\n", fair_value=one_price(DAYS[3], 900.0)
    )
    assert holds(desk)
    with database.reading(home := Home.at(desk.home)) as connection:
        assert [v.difference for v in verify(home, connection) if v.difference] == []


def test_a_jump_of_exactly_the_limit_is_not_blamed_for_a_move_that_leaves_it_out(tmp_path):
    assert 11.1 / 1.11 < 10
    desk = Desk(tmp_path)
    cards = flat_cards({day: [1.11, *PRICES[1:]] for day in DAYS[:3]})
    desk.update(f"max_price_jump = 10\n{GUARDED}", **cards)
    desk.update(fair_value=flat_cards({DAYS[3]: [11.1, 20, 30, 40, 100]})["fair_value"])
    (members,) = table(desk.home, "holds", SLUG)["members"]
    assert "went from 50.0 to 100.0" in members and "11.1" not in members


def test_half_a_file_is_held(desk):
    desk.update(fair_value=prices([3], cards=3))
    (hold,) = table(desk.home, "holds", SLUG).rows(named=True)
    assert hold["cause"] == "links only 40.0% of its weight" and "printing 5" in hold["members"]
    assert levels(desk) == [100] * 3


def test_neither_a_first_backfill_nor_an_undo_is_held(tmp_path):
    desk = Desk(tmp_path)
    desk.update(GUARDED, **flat_cards({DAYS[0]: PRICES, DAYS[1]: [1000, *PRICES[1:]]}))
    desk.update(fair_value=prices([1]))
    assert levels(desk) == [100, 760]
    approve(Home.at(desk.home), [], "")
    compute(desk.home)
    assert levels(desk) == [100, 100]
    desk.undo()
    assert levels(desk) == [100, 760]


@pytest.mark.parametrize(("price", "published"), [(159, 4), (160, 3)])
def test_with_no_setting_only_the_daemon_holds_a_level_that_doubles(tmp_path, price, published):
    desk = Desk(tmp_path)
    desk.update(**flat_cards(dict.fromkeys(DAYS[:3], PRICES)))
    desk.deliver(fair_value=prices([3], price))
    driver.catch_up(Workspace(Home.at(desk.home), is_unattended=True))
    assert len(levels(desk)) == published
    # A person's run does not let through what the daemon has held.
    desk.update(fair_value=prices([4], price))
    assert len(levels(desk)) == (5 if published == 4 else 3)


def test_the_commands_and_the_dagster_job(desk, tmp_path):
    source, home = (
        write_source(tmp_path / "new", fair_value=prices([3], 1000)),
        ["--home", desk.home],
    )
    before = contents(desk.home / "files")
    shown = cli("run", source, "--dry-run", *home).stdout
    assert "would be held" in shown and "760.0000" in shown and "tenfold" in shown
    assert contents(desk.home / "files") == before and holds(desk) == []
    assert f"Held: {SLUG} would be 760.0000" in cli("run", source, *home, code=3).stderr
    assert "Did you mean" in cli("approve", SLUG[:-1], *home, code=2).stderr

    def passes(instance):
        key = dg.AssetCheckKey(dg.AssetKey("index_values"), "no_level_is_held")
        return instance.get_latest_asset_check_evaluation_record(key).evaluation.passed

    with open_instance(Home.at(desk.home)) as instance:
        assert not passes(instance)
        job = build_definitions(Home.at(desk.home)).resolve_job_def("approve")
        config = {"ops": {"approve_held_levels": {"config": {"reason": "right"}}}}
        job.execute_in_process(config, instance)
        assert passes(instance)
    assert levels(desk)[-1] == 760 and holds(desk)[0][3:] == ("approved", "right")
    desk.update(fair_value=prices([4]))
    assert "Approved 4 held levels" in cli("approve", *home).stderr
    assert levels(desk)[-1] == 100
