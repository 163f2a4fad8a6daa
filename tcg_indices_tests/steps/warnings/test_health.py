"""Warnings that stand for as long as their state does."""

from datetime import date

import polars as pl
import pytest

from tcg_indices.cli.commands.check import check
from tcg_indices.domain.settings import parse_settings
from tcg_indices.steps.warnings import health
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database
from tcg_indices_tests.homes import CASES, table, update, write_source
from tcg_indices_tests.marks import postgres_first
from tcg_indices_tests.simulated import days, flat_cards

FIVE = ["AAA", "BBB", "CCC", "DDD", "EEE"]


def standing(folder, *kinds):
    """With no day asked for."""
    home = Home.at(folder)
    with database.reading(home) as connection:
        found = health.list_warnings(connection, Inputs.of(home), date.max, date.max)
    return found.filter(pl.col("kind").is_in(kinds))["line"].to_list()


@postgres_first
def test_a_pause_is_stored_once_and_stands_until_the_index_has_a_level(tmp_path, each_database):
    home, week = tmp_path / "home", days(6)
    members = dict(zip(week, [5, 4, 4, 4, 5, 4], strict=True))
    source = write_source(
        tmp_path / "source", **flat_cards({d: [10] * n for d, n in members.items()})
    )
    for through, since in [(2, 1), (3, 1), (4, None), (5, 5)]:
        update(home, source, through=week[through])
        lines = standing(home, "paused")
        assert [line[:10] for line in lines] == ([str(week[since])] * 2 if since else [])
    assert table(home, "warnings", "plain-standard-psa-9")["as_of_date"].to_list() == week[1::4]


@pytest.mark.parametrize(
    ("fault", "line"),
    [
        ("exclude-matches-nothing", '"Tether" is excluded from top-5, but matches no token'),
        (
            "member-market-cap-zero",
            "FFF is not in basket: its market cap was 0 or missing at incep",
        ),
        (
            "member-not-yet-listed",
            "FFF is not in basket: it had no quote at inception. It will never join without a "
            "later `start`, a `cadence` or `changes`",
        ),
    ],
)
def test_check_and_run_name_a_token_that_is_not_where_the_settings_put_it(
    tmp_path, capsys, fault, line
):
    source, config = (CASES / "token-faults" / fault / name for name in ("source", "settings.toml"))
    check(Home.at(tmp_path), str(source), config)
    assert line in capsys.readouterr().out
    update(tmp_path, source, config=config)
    (found,) = standing(tmp_path, "absent_member", "unmatched_exclusion")
    assert line in found


def test_a_jump_across_a_day_with_no_quotes_is_warned_of_with_its_points(tmp_path):
    case = CASES / "token-faults/jump-after-gap"
    update(tmp_path, case / "source", config=case / "settings.toml")
    found = table(tmp_path, "warnings").select("as_of_date", "kind", "subject", "points")
    assert found.rows() == [(date(2025, 3, 6), "price_jump", "FFF", 21.9561)]


def quotes(sixth):
    """From a Friday, five steady tokens, and FFF's market cap and volume on each day."""
    week = days(len(sixth), date(2025, 3, 7))
    rows = [(day, symbol, 10, 1000, 100) for day in week for symbol in FIVE]
    rows += [(day, "FFF", 10, *row) for day, row in zip(week, sixth, strict=True) if row]
    return pl.DataFrame(rows, ["date", "symbol", "price", "market_cap", "volume"], orient="row")


@pytest.mark.parametrize(
    ("rules", "sixth", "reason"),
    [
        ({"min_volume": 50}, [(9, 1), (9, 99)], "its volume was under `min_volume` at inception"),
        ({"exclude": ["fff"]}, [(9, 9)], "`exclude`, `tags` or `exclude_tags` keeps it out"),
        ({"carry_days": 1}, [(9, 9), None, None], "has been skipped in six since 2025-03-09"),
        ({"min_constituents": 6}, [(0, 9)], "cannot help six to begin: its market cap was 0"),
        ({"cadence": "weekly"}, [None, (9, 9)], "no quote at inception. It can join at the next"),
        ({"cadence": "weekly"}, [(9, 9), (9, 9), (0, 9)], "0 or missing at the rebalance"),
        ({"cadence": "weekly"}, [None, (9, 9), (9, 9)], None),
    ],
)
def test_each_reason_for_an_absence_is_given_while_it_lasts(tmp_path, capsys, rules, sixth, reason):
    settings = parse_settings({"tokens": [{"slug": "six", "members": [*FIVE, "FFF"], **rules}]})
    source = write_source(tmp_path / "source", quotes=quotes(sixth))
    update(tmp_path / "home", source, settings=settings)
    check(Home.at(tmp_path / "home"), str(source), None)
    foreseen = [line for line in capsys.readouterr().out.splitlines() if "Warning: FFF" in line]
    for lines in (standing(tmp_path / "home", "absent_member"), foreseen):
        assert [reason in line for line in lines] == ([True] if reason else [])
