import shutil
from datetime import date
from decimal import Decimal

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import tcg_indices
from tcg_indices.audit import card_holdings, stored_history
from tcg_indices.audit import explain as explaining
from tcg_indices.audit.explain import CannotExplain, NothingToExplain, explain
from tcg_indices.cli.commands import audit as commands
from tcg_indices.steps.step_graph import STEPS
from tcg_indices.storage.home import Home
from tcg_indices_tests import homes
from tcg_indices_tests.audit import samples
from tcg_indices_tests.audit.samples import explained
from tcg_indices_tests.simulated import days, flat_cards


def causes(explanation):
    changes = explanation.divisor_changes.select("cause", "change").rows()
    return {cause: change for cause, change in changes if change}


def movers(explanation):
    return dict(explanation.members.filter(pl.col("points") != 0).select("name", "points").rows())


def test_the_worked_example(tmp_path):
    case = homes.CASES / "worked-example"
    homes.update(tmp_path, case / "source", config=case / "three.toml")
    slug = homes.table(tmp_path, "values")["slug"][0]
    _, second, third = homes.table(tmp_path, "values", slug)["as_of_date"]

    prices = explained(tmp_path, slug, last=second)
    assert (prices.start_level, prices.end_level, prices.change) == (100, 102.3351, 2.3351)
    charizard, blastoise = 500 * 700 * 0.85**0.5, -100 * 650 * 0.78**0.5
    expected = [points / 113_604.7093 for points in (charizard, blastoise, 0)]
    assert prices.members["exact_points"].to_list() == pytest.approx(expected)
    assert prices.members["points"].to_list() == [2.8404, -0.5053, 0]
    assert prices.members["name"][0].startswith("Charizard #4")
    assert causes(prices) == {}

    report = explained(tmp_path, slug)
    assert (report.start_date, report.end_date, movers(report)) == (second, third, {})
    assert causes(report) == {"population": pytest.approx(118_334.5246 - 113_604.7093)}


@pytest.fixture(scope="module")
def story(tmp_path_factory):
    """One thing a day. Each card is worth 1,000, so it counts 10 in the divisor at level 100."""
    day = days(16, date(2024, 1, 24))
    tables = flat_cards(
        {
            day[0]: [10, 10, 10, None, None],
            day[1]: [10, 10, 10, None, None],  # card 1's population doubles
            day[2]: [10, 10, 10, None, None],  # card 2's confidence falls to 25
            day[3]: [10, 10, None, None, None],
            day[4]: [10, 10, 30, None, None],
            day[7]: [10, 10, 30, 10, None],  # the month's end
            day[8]: [10, 10, 30, 23, None],
            date(2024, 2, 29): [None, None, None, None, 12],  # paused
            date(2024, 3, 1): [10, 10, 30, 23, 12],
        }
    )
    doubted = (pl.col("printing_id") == 2) & (pl.col("as_of_date") >= day[2])
    tables["fair_value"] = tables["fair_value"].with_columns(
        confidence_score=pl.when(doubted).then(25).otherwise(100)
    )
    doubled = tables["population"].head(1).with_columns(as_of_date=day[1], population=200)
    tables["population"] = pl.concat([tables["population"], doubled])
    folder = tmp_path_factory.mktemp("story")
    return samples.filled(folder, tables, "[[cards]]\ngrades = [9]\nmin_constituents = 2")


@pytest.mark.parametrize(
    ("day", "divisor", "level"),
    [
        ("2024-01-25", {"population": 10}, {}),
        ("2024-01-26", {"confidence": -5}, {}),
        ("2024-01-27", {"members skipped": -10}, {}),
        ("2024-01-28", {"members returned": 30}, {}),
        ("2024-01-31", {}, {}),
        ("2024-02-01", {"rebalance": 10}, {"Card 4 #4 PSA 9": 20}),
        ("2024-03-01", {"rebalance": 10}, {}),
    ],
)
def test_each_cause_alone(story, day, divisor, level):
    found = explained(story, "plain-psa-9", last=date.fromisoformat(day))
    assert (causes(found), movers(found)) == (divisor, level)


def test_a_range_adds_up_its_days(story):
    found = explained(story, "plain-psa-9", date(2020, 1, 1))
    assert (found.start_date, found.end_date) == (date(2024, 1, 24), date(2024, 3, 1))
    assert list(causes(found).values()) == [10, -5, -10, 30, 20]


def test_days_with_no_move_to_explain(story, capsys):
    commands.explain(Home.at(story), "plain-psa-9", None, date(2024, 1, 24), 15)
    assert "It begins on 2024-01-24 at 100.0000" in capsys.readouterr().out
    for first, last, message in [
        (None, date(2024, 1, 30), "no level on 2024-01-30. The last level before is of 2024-01-28"),
        (None, date.min, "It begins on 2024-01-24"),
        (date.max, None, "The last level before is of 2024-03-01"),
        (date(2024, 2, 2), date(2024, 2, 1), "is after the last"),
    ]:
        with pytest.raises(NothingToExplain, match=message):
            explained(story, "plain-psa-9", first, last)


@settings(max_examples=25)
@given(data=st.data())
def test_the_parts_add_up_exactly(rough_home, market_home, data):
    home = data.draw(st.sampled_from([rough_home, market_home]))
    values = homes.table(home, "values")
    slug = data.draw(st.sampled_from(values["slug"].unique().sort().to_list()))
    rows = values.filter(slug=slug).to_dicts()
    start, end = sorted(data.draw(st.tuples(*[st.integers(0, len(rows) - 1)] * 2)))
    found = explained(home, slug, rows[start]["as_of_date"], rows[end]["as_of_date"])
    for parts, name, figure in [
        (found.members, "points", "value"),
        (found.divisor_changes, "change", "divisor"),
    ]:
        before, after = (Decimal(str(rows[n][figure] or 0)) for n in (max(0, start - 1), end))
        assert sum(Decimal(str(part)) for part in parts[name]) == after - before
        assert ((parts[name] - parts[f"exact_{name}"]).abs() <= 0.00010001).all()


@pytest.mark.parametrize("slug", ["top", "set-1-composite-w"])
def test_blocks_and_pruning_change_nothing(rough_home, tmp_path, monkeypatch, slug):
    whole = explained(rough_home, slug, date.min)
    tables = {n: t for n, t in samples.rough(3).items() if (n == "quotes") == (slug == "top")}
    pruned = samples.filled(tmp_path, tables, "contribution_days = 20\n" + samples.SETTINGS)
    monkeypatch.setattr(stored_history, "ROWS_PER_BLOCK", 10)
    monkeypatch.setattr(card_holdings, "CELLS_AT_ONCE", 1)
    assert_same(explained(pruned, slug, date.min), whole)


def assert_same(found, expected):
    assert_frame_equal(found.members, expected.members, rel_tol=1e-9)
    assert_frame_equal(found.divisor_changes, expected.divisor_changes, rel_tol=1e-9)


@pytest.mark.parametrize("slug", ["all", "largest", "late", "ungraded", "set-1-composite"])
def test_the_tables_the_files_and_the_views_rows_give_the_same(market_home, monkeypatch, slug):
    found = explained(market_home, slug, date.min)
    assert len(movers(found)) > 2 and causes(found)
    with samples.edited(market_home, *samples.AS_ROWS) as opened:
        assert_same(explain(*opened, slug, date.min), found)
    monkeypatch.setattr(explaining, "MANY_ROWS", 0)
    monkeypatch.setattr(card_holdings, "CELLS_AT_ONCE", 1)
    with samples.edited(market_home, "DELETE FROM tcg_atom_days") as opened:
        assert_same(explain(*opened, slug, date.min), found)


def test_files_that_are_ahead_of_the_levels_or_missing_are_not_used(
    steady_home, tmp_path, monkeypatch
):
    expected = explained(steady_home, "plain-psa-9", date.min)
    monkeypatch.setattr(explaining, "MANY_ROWS", 0)
    home = shutil.copytree(steady_home, tmp_path / "home")
    corrected = samples.steady()["fair_value"].tail(9).with_columns(fair_value=500)
    homes.deliver(home, homes.write_source(tmp_path / "fix", fair_value=corrected))
    homes.compute(home, "sales", "fair_value", "population", "market_cap")
    assert_same(explained(home, "plain-psa-9", date.min), expected)
    shutil.rmtree(home / "files" / "derived")
    assert_same(explained(home, "plain-psa-9", date.min), expected)


def test_a_token_rebalance_is_the_step_that_its_event_records(steady_home):
    event = homes.table(steady_home, "rebalances", "five").row(0, named=True)
    step = event["divisor_after"] - event["divisor_before"]
    found = explained(steady_home, "five", last=date(2024, 3, 1))
    assert causes(found) == {"rebalance": pytest.approx(step)}


def test_a_redenomination_is_no_move(tmp_path):
    old, new = days(2)
    quotes = pl.DataFrame(
        {"as_of_date": [old, old, new, new], "symbol": [*"ABAB"], "price": [3.0, 8, 0.003, 10]}
    )
    rules = """
    tokens = [{ slug = "two", members = ["A", "B"], min_constituents = 2, cap = 1.0 }]
    redenominations = [{ symbol = "A", on = 2024-02-21, ratio = 1000 }]
    """
    home = samples.filled(tmp_path, {"quotes": quotes.with_columns(market_cap=1)}, rules)
    found = explained(home, "two")
    assert (movers(found), causes(found)) == ({"B": 125}, {})


def test_it_refuses_while_rebalances_are_behind(tmp_path):
    home = samples.filled(tmp_path, samples.steady(), samples.STEADY, through=date(2024, 3, 20))
    homes.deliver(home, through=date(2024, 4, 9))
    homes.compute(home, *(asset for asset, stage in STEPS.items() if stage.kind != "rebalances"))
    with pytest.raises(CannotExplain, match="behind its levels"):
        explained(home, "five", date(2024, 3, 25))
    early = explained(home, "five", date.min, date(2024, 3, 21))
    homes.compute(home)
    assert_frame_equal(early.members, explained(home, "five", date.min, date(2024, 3, 21)).members)


@pytest.mark.parametrize(
    ("slug", "edit"),
    [
        (
            "five",
            "UPDATE token_contributions SET price = price + 1 WHERE as_of_date = '2024-04-09'",
        ),
        ("plain-psa-9", "UPDATE tcg_atom_days SET fair_value = fair_value + day % 2"),
        ("plain-psa-9", "DELETE FROM tcg_spells"),
    ],
)
def test_it_refuses_rows_that_do_not_add_up(steady_home, slug, edit):
    with samples.edited(steady_home, edit) as opened, pytest.raises(CannotExplain, match="verify"):
        explain(*opened, slug)


@pytest.mark.parametrize(("top", "lines"), [(2, 3), (0, 7)])
def test_the_printed_figures_add_up(steady_home, capsys, top, lines):
    commands.explain(Home.at(steady_home), "plain-psa-9", date(2024, 2, 25), None, top)
    heading, members, _, divisor = capsys.readouterr().out.split("\n\n")
    for table in (divisor, members):
        *parts, total = (Decimal(line.split()[-1]) for line in table.splitlines()[1:])
        assert sum(parts) == total != 0
    words = heading.splitlines()[1].split()
    assert (len(parts), total) == (lines, Decimal(words[4]) - Decimal(words[0]))


def test_the_command(steady_home):
    assert "\nBTC " in homes.cli("explain", "btc", "--home", steady_home).stdout
    assert "Did you mean five?" in homes.cli("explain", "fiv", "--home", steady_home, code=2).stderr


def test_a_baskets_members_are_named_with_their_sets(demo_home):
    names = tcg_indices.open_home(demo_home).explain("every-pyrovane").members["name"]
    assert "Pyrovane #1 Unlimited PSA 9, Emberwild Origins" in names
