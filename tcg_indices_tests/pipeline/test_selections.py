"""Whichever assets and partitions a person materializes, the home comes right again."""

import os
import random
from datetime import date

import polars as pl
import pytest

from tcg_indices.pipeline.graph import JOBS
from tcg_indices.pipeline.partitions import Shape, make_run_tags, parse_run_tags
from tcg_indices.pipeline.runner import plan_runs_in_turn
from tcg_indices.steps.backlog import Plan, Run
from tcg_indices.steps.driver import SomeFailed
from tcg_indices.steps.step_graph import STEPS
from tcg_indices.storage.home import Home
from tcg_indices_tests.homes import (
    assert_same_tables,
    compute,
    deliver,
    fresh,
    materialize,
    published,
    table,
    write_catalogue,
    write_source,
)
from tcg_indices_tests.marks import again
from tcg_indices_tests.simulated import card_market, days

#: SELECTIONS=200 make test-all ARGS="-k any_selection" is the long version.
SEEDS = int(os.environ.get("SELECTIONS", "2"))
SETTINGS = """
[[cards]]
min_constituents = 2
cadence = "weekly"
carry_days = 2
grades = [9]

[[baskets]]
slug = "largest"
top = 4
min_constituents = 2

[[tokens]]
slug = "tokens"
top = 5
cadence = "monthly"
"""


def test_the_first_month_alone_leaves_the_sensors_at_rest(dagster_on):
    dagster = dagster_on()
    before, month = published(dagster.folder), date(2023, 12, 1)
    dagster.materialize("cards_constituents", month, month)
    assert dagster.settle() == [
        ("cards_values", date(2023, 12, 10), date(2023, 12, 31)),
        ("cards_rebalances", month, month),
    ]
    assert_same_tables(published(dagster.folder), before)


@pytest.mark.parametrize("seed", [0, *map(again, range(1, SEEDS))])
def test_any_selection_is_safe(tmp_path, seed):
    """Runs go from Dagster's partition keys to the steps as real ones do, without its seconds."""
    chance, home = random.Random(seed), Home.at(tmp_path / "home")
    (config := tmp_path / "settings.toml").write_text(SETTINGS)
    tables, calendar = card_market(seed, sets=2, length=50), days(50)
    # The second set and the tokens start in the middle of a later month.
    late = (pl.col("printing_id") >= 200) & (pl.col("as_of_date") < calendar[15])
    tables["fair_value"] = tables["fair_value"].filter(~late)
    quotes = [(day, s, chance.uniform(1, 2), 9.0) for day in calendar[20:] for s in "ABCDE"]
    tables["quotes"] = pl.DataFrame(
        quotes, ["as_of_date", "symbol", "price", "market_cap"], orient="row"
    )

    def plan():
        return Plan.of(home)

    def keys(asset):
        shape = Shape.of(plan().inputs, STEPS[asset].branch)
        return (shape.months if STEPS[asset].is_monthly else shape.days).get_partition_keys()

    def catch_up():
        write_catalogue(home)
        for run in plan_runs_in_turn(home):
            for asset in JOBS[run.job]:
                tags = make_run_tags(run)
                assert {key for name, key in tags.items() if "partition" in name} <= set(
                    keys(asset)
                )
                materialize(home, parse_run_tags(asset, tags))
        assert plan().runs() == []

    def deliver_through(day):
        deliver(home.path, write_source(tmp_path / "source", **tables), config=config, through=day)

    deliver_through(chance.choice(calendar[5:]))
    chance.choice([catch_up, lambda: compute(home.path, "sales")])()
    corrected = False
    for _ in range(12):
        if (dice := chance.random()) < 0.15:
            wrong = pl.col("as_of_date") == chance.choice(calendar)
            tables["fair_value"] = tables["fair_value"].with_columns(pl.col("fair_value") + wrong)
            deliver_through(chance.choice(calendar))
            corrected = True
        elif dice < 0.25:
            catch_up()
        else:
            start = chance.randrange(len(STEPS))
            for asset in list(STEPS)[start : start + chance.choice([1, 1, 3])]:
                if known := keys(asset):
                    ends = (
                        chance.choice([known[0], known[-1], chance.choice(known)]) for _ in "ab"
                    )
                    run = Run(STEPS[asset].job, *sorted(map(date.fromisoformat, ends)), False)
                    try:
                        materialize(home, parse_run_tags(asset, make_run_tags(run)))
                    except SomeFailed as refusal:
                        assert str(refusal).startswith(f"{asset} needs ")
    deliver_through(calendar[-1])
    catch_up()
    assert_same_tables(published(home.path), fresh(tmp_path / "fresh", tables, config=config))
    assert corrected or table(home.path, "restatements").is_empty()
