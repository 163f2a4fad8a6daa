"""No false alarm, whatever state a home is in."""

import ast
import shutil
import subprocess
import sys
from datetime import date
from pathlib import Path
from unittest import mock

import polars as pl
import pytest

from tcg_indices import audit
from tcg_indices.audit import card_holdings, stored_history
from tcg_indices.audit import verify as verifying
from tcg_indices.audit.input_facts import InputFacts
from tcg_indices.cli.commands.audit import verify
from tcg_indices.steps.step_graph import STEPS
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database
from tcg_indices_tests import homes
from tcg_indices_tests.audit import samples

BEFORE_EVENTS = [asset for asset, stage in STEPS.items() if stage.kind != "rebalances"]


def passing(home, slug=None):
    verdicts = samples.verdicts(home, slug)
    assert [(v.slug, v.difference) for v in verdicts if v.difference] == []
    return verdicts


def assert_checks_everything(home):
    verdicts = passing(home)
    assert not any(verdict.limits for verdict in verdicts)
    assert sum(v.levels for v in verdicts) == homes.table(home, "values").height
    assert sum(v.events for v in verdicts) == homes.table(home, "rebalances").height
    return verdicts


def test_the_sample_is_as_rough_as_these_tests_need(rough_home):
    events = homes.table(rough_home, "rebalances")
    paused = events.filter(pl.col("divisor_after").is_null())
    assert paused["constituents_added"].count() and paused["constituents_removed"].count()
    assert "top" in paused["slug"]
    assert (events["market_day"] < events["as_of_date"]).any()
    assert (homes.table(rough_home, "values")["linked_weight"] == 0).any()
    assert (homes.table(rough_home, "contributions")["confidence_score"] == 0).any()


def test_a_rough_market_in_many_blocks(rough_home, monkeypatch):
    monkeypatch.setattr(stored_history, "ROWS_PER_BLOCK", 60)
    monkeypatch.setattr(card_holdings, "CELLS_AT_ONCE", 1)
    verdicts = assert_checks_everything(rough_home)
    assert sum(v.contributions for v in verdicts) == homes.table(rough_home, "contributions").height


@pytest.mark.parametrize("cells", [1, 10**6])
def test_baskets_raw_indices_twins_and_every_weighting(market_home, monkeypatch, cells):
    begun = samples.indices(market_home).drop_nulls("inception_date")
    assert set(begun["weighting"]) == {"market_cap", "traded", "price"}
    assert begun["same_as"].count() and {"largest", "ungraded", "set-3-raw-nm"} < set(begun["slug"])
    monkeypatch.setattr(card_holdings, "CELLS_AT_ONCE", cells)
    counts = dict(homes.table(market_home, "contributions")["slug"].value_counts().rows())
    verdicts = assert_checks_everything(market_home)
    assert {v.slug: v.contributions for v in verdicts if v.levels} == counts
    assert passing(market_home, "largest") == [v for v in verdicts if v.slug == "largest"]


def test_a_retired_basket_keeps_its_editions_while_the_others_are_restated(market_home, tmp_path):
    shutil.copytree(market_home, tmp_path / "home")
    tables = samples.market(7)
    later = tables["fair_value"].filter(pl.col("as_of_date") > date(2024, 4, 1))
    corrected = {"fair_value": later.with_columns(pl.col("fair_value") * 2)}
    settings = "contribution_days = 50\n" + samples.MARKET.replace('"largest"', '"renamed"')
    homes.deliver(**samples.delivery(tmp_path, corrected, settings))
    for assets in (["sales", "fair_value", "population", "market_cap"], BEFORE_EVENTS, []):
        homes.compute(tmp_path / "home", *assets)
        verdicts = {verdict.slug: verdict for verdict in passing(tmp_path / "home")}
    assert verdicts["largest"].levels > 20 and verdicts["renamed"].rebuilt
    assert [slug for slug, verdict in verdicts.items() if verdict.limits] == ["largest"]


def test_rows_from_before_the_view(rough_home):
    with samples.edited(rough_home, *samples.AS_ROWS) as opened:
        (verdict,) = verifying.verify(*opened, "set-1-composite-w")
    assert [verdict] == passing(rough_home, "set-1-composite-w")


def test_a_correction_that_arrives_meanwhile_raises_no_alarm(steady_home, tmp_path):
    home = Home.at(shutil.copytree(steady_home, tmp_path / "home"))
    corrected = samples.steady()["fair_value"].tail(1)

    def verify_after_a_correction_to(price):
        rows = corrected.with_columns(fair_value=price)
        homes.update(home.path, homes.write_source(tmp_path / "fix", fair_value=rows))
        with mock.patch.object(InputFacts, "of", return_value=evidence):
            (verdict,) = verifying.verify(home, connection, "plain-psa-9")
        assert verdict.difference is None
        return verdict.limits

    with database.reading(home) as connection:
        evidence = InputFacts.of(home, connection)
        # The files that one run replaces stay until the next.
        assert not verify_after_a_correction_to(500)
        assert verify_after_a_correction_to(600)[0].startswith(
            "atom-days not checked against the inputs"
        )


def test_missing_files_are_noted(steady_home, tmp_path):
    home = shutil.copytree(steady_home, tmp_path / "home", ignore=shutil.ignore_patterns("derived"))
    (verdict,) = passing(home, "plain-psa-9")
    assert verdict.limits[0].endswith("since their files are missing")


def test_a_rough_market_pruned_and_restated_on_postgresql(tmp_path, postgres_url, monkeypatch):
    monkeypatch.setenv("TCG_INDICES_DATABASE_URL", postgres_url)
    settings = "contribution_days = 25\n" + samples.SETTINGS
    samples.filled(tmp_path, samples.rough(4), settings, through=date(2024, 4, 2))
    other = samples.rough(5)
    for name in ("fair_value", "quotes"):
        other[name] = other[name].filter(pl.col("as_of_date") > date(2024, 3, 20))
    home = samples.filled(tmp_path, other, settings)
    assert homes.table(home, "restatements").height
    assert max(day for v in assert_checks_everything(home) for day in v.rebuilt) == date(
        2024, 4, 14
    )


def test_an_independent_case_of_weekly_capped_and_cross_grader_families(tmp_path):
    case = homes.CASES / "rough-market"
    homes.update(tmp_path, case / "source", config=case / "families.toml")
    slugs = homes.table(tmp_path, "indices").drop_nulls("inception_date")["slug"]
    for slug in slugs.filter(slugs.str.contains("composite")).gather_every(4):
        assert passing(tmp_path, slug)[0].levels


@pytest.mark.parametrize(("kept", "last"), [(9, "2024-03-31"), (0, "2024-04-09")])
def test_the_command_says_which_days_it_rebuilt(tmp_path, capsys, kept, last):
    settings = f"contribution_days = {kept}\n{samples.STEADY}"
    verify(Home.at(samples.filled(tmp_path, samples.steady(), settings)), "five")
    assert capsys.readouterr().out.splitlines() == [
        f"five: rebuilt the pruned days from 2024-02-20 to {last} from the inputs.",
        "No difference in 1 index: 50 levels, 250 contributions and 2 rebalances checked.",
    ]


def test_at_each_stage_of_an_unfinished_run_it_says_how_far_it_could_check(tmp_path):
    tables, slug = samples.steady(), "plain-psa-9-d"
    del tables["quotes"]
    request = samples.delivery(tmp_path, tables, samples.STEADY)
    home = request["folder"]

    def reach():
        (verdict,) = passing(home, slug)
        return verdict.levels, "".join(verdict.limits).partition(",")[0]

    homes.deliver(**request, through=date(2024, 3, 15))
    homes.compute(home, "fair_value")
    assert reach() == (0, "")
    homes.compute(home, *BEFORE_EVENTS)
    assert reach() == (0, "checked on no day yet")
    homes.compute(home)
    assert reach() == (25, "")

    homes.deliver(home, through=date(2024, 4, 9))
    homes.compute(home, *BEFORE_EVENTS)
    assert reach() == (25, "checked only through 2024-03-15")
    homes.compute(home)
    assert reach() == (50, "")

    corrected = tables["fair_value"].filter(as_of_date=date(2024, 2, 29), printing_id=7)
    fix = homes.write_source(tmp_path / "fix", fair_value=corrected.with_columns(fair_value=500))
    homes.deliver(home, fix)
    assert reach() == (50, "pauses after 2024-02-28 not checked against the inputs")
    homes.compute(home, *BEFORE_EVENTS)
    assert reach() == (9, "checked only through 2024-02-28")
    homes.compute(home)

    request["config"].write_text(samples.STEADY.replace("cap = 0.25", 'cadence = "weekly"'))
    homes.deliver(home)
    homes.compute(home, "fair_value")
    assert reach() == (50, "pauses and rules not checked against the inputs")
    homes.compute(home)
    assert reach() == (50, "")


def test_a_retired_index_is_replayed_as_far_as_its_rows_were_kept(tmp_path):
    pruning = "contribution_days = 14\n"
    samples.filled(tmp_path, samples.steady(), pruning + samples.STEADY)
    home = samples.filled(tmp_path, samples.steady(90), pruning + "[[cards]]\ngrades = [10]")
    for slug in ("plain-psa-9", "plain-psa-9-d", "five"):
        (verdict,) = passing(home, slug)
        assert (verdict.levels, verdict.events, verdict.rebuilt) == (14, 1, [])
        assert verdict.limits[-1].startswith("pruned days up to 2024-03-26 not replayed")


def test_the_database_is_enough(bare_home):
    for verdict in passing(bare_home):
        assert verdict.levels == 50
        assert "not checked against the inputs" in verdict.limits[0]


@pytest.mark.parametrize(
    ("source", "slug", "through"),
    [("tokens", "n100-mcw", None), ("base-set", "pokemon-base-set-composite", date(2017, 6, 1))],
)
def test_real_data(shared, tmp_path, source, slug, through):
    homes.update(tmp_path, shared / "data" / source, through=through)
    (verdict,) = passing(tmp_path, slug)
    assert verdict.levels > 100 and not verdict.limits


def test_the_replay_shares_no_code_with_the_engine():
    program = "import sys, tcg_indices.audit.explain, tcg_indices.audit.replay; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    ours = [name for name in loaded if name.startswith("tcg_indices.")]
    assert {name.split(".")[1] for name in ours} == {"audit", "domain", "queries", "storage"}
    assert "tcg_indices.audit.card_holdings" in ours

    # The rest reads the store, and reaches the engine only by asking for days to be rebuilt.
    imported = {
        node.module if isinstance(node, ast.ImportFrom) else node.names[0].name
        for file in Path(audit.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(node, ast.Import | ast.ImportFrom)
    }
    calculating = {name for name in imported if ".engine" in name or ".steps" in name}
    describing = {
        f"tcg_indices.steps.{name}" for name in ("backlog", "step_graph", "derived_tables")
    }
    assert calculating == {
        *describing,
        "tcg_indices.steps.groups.rebuild",
        "tcg_indices.steps.final.final_days",
    }
