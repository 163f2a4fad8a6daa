"""Suspect prices, and what they cost. Each cost is checked against a home without the fault."""

from datetime import date

import polars as pl
import pytest

from tcg_indices.domain.settings import parse_settings
from tcg_indices_tests.homes import table, update, write_source
from tcg_indices_tests.simulated import card_market, days, flat_cards

SLUG = "plain-composite"


@pytest.fixture
def build(tmp_path):
    """From the first two cards' prices on each day: the last level, and the price warnings."""
    made = []

    def build(first, second, carry_days=0, start=date(2024, 3, 4)):
        made.append(folder := tmp_path / str(len(made)))
        rows = [[a, b, 10, 10, 10, 10, 10] for a, b in zip(first, second, strict=True)]
        tables = flat_cards(dict(zip(days(len(rows), start), rows, strict=True)))
        settings = parse_settings({"cards": [{"carry_days": carry_days}]})
        update(folder / "home", write_source(folder / "source", **tables), settings=settings)
        found = table(folder / "home", "warnings").filter(pl.col("subject").str.starts_with("Card"))
        return table(folder / "home", "values", SLUG)["value"][-1], found

    return build


def test_a_spike_that_a_skipped_member_makes_last_names_its_cost_and_the_setting(build):
    spike, skipped = [10, 30, 10, 10], [40, 40, None, 40]
    level, found = build(spike, skipped)
    assert level == 90
    assert found.select("as_of_date", "kind", "slug", "points").rows() == [
        (date(2024, 3, 6), "price_spike", SLUG, -10)
    ]
    assert found["message"].item() == (
        "spiked from 10.0 to 30.0 on 2024-03-05 and came back to 10.0. That left plain-composite "
        "10.0 points (10.0%) lower for good: a member was skipped meanwhile, which a carry_days "
        "above 0 can avoid"
    )
    level, found = build(spike, skipped, carry_days=1)
    assert (level, found["points"].item()) == (100, 0)


def test_a_spike_whose_fall_is_in_its_own_gap_costs_what_the_level_kept(build):
    level, found = build([10, 25, 27, None, 11], [40, 42, 44, 41, 45])
    without, _ = build([10, 10, 10, None, 11], [40, 42, 44, 41, 45])
    assert found.filter(kind="price_spike")["points"].item() == pytest.approx(
        level - without, abs=2e-4
    )


@pytest.mark.parametrize(("price", "kind"), [(120, "price_jump"), (30, "missed_move")])
def test_a_move_across_a_gap_costs_what_carrying_would_have_counted(build, price, kind):
    gap = [10, *[None] * 8, price]
    level, found = build(gap, [40] * 10, carry_days=7, start=date(2023, 12, 27))
    carried, reached = build(gap, [40] * 10, carry_days=8, start=date(2023, 12, 27))
    assert found.select("kind", "points").rows() == [(kind, level - carried)]
    assert found["message"].item().endswith("lower: carry_days = 8 would count it")
    assert reached["points"].to_list() == ([carried - 100] if kind == "price_jump" else [])


def test_a_move_that_stays_is_no_spike(build):
    assert (
        build([10, 30, 30, 18, *[30] * 8, 10], [40] * 13)[1].filter(kind="price_spike").is_empty()
    )


def test_any_split_of_the_days_stores_the_warnings_of_a_backfill(tmp_path, monkeypatch, seed=1):
    tables = card_market(seed, sets=2, length=24)
    # Across a year's end, and with one price in eight far off.
    earlier = pl.col("as_of_date") - pl.duration(days=62)
    count = tables["fair_value"].height
    factors = pl.Series([3, 12, 0.3, *[1] * 21], dtype=pl.Float64, strict=False)
    factors = factors.sample(count, with_replacement=True, seed=seed)
    tables["fair_value"] = tables["fair_value"].with_columns(
        earlier, pl.col("fair_value") * factors
    )
    tables["population"] = tables["population"].with_columns(earlier)
    source = write_source(tmp_path / "source", **tables)
    family = {"min_constituents": 3, "grades": [9, 10], "cadence": "weekly"}
    basket = {"slug": "both", "carry_days": 2, "top": 8, "cap": 0.2}
    settings = parse_settings({"cards": [family], "baskets": [basket]})
    dates = days(24, date(2023, 12, 20))
    for through in [dates[n] for n in (4, 5, 6, 11, 12, 13, 17, 18, 23)]:
        update(tmp_path / "steps", source, settings=settings, through=through)
    update(tmp_path / "whole", source, settings=settings)

    whole = table(tmp_path / "whole", "warnings")
    assert {"price_jump", "price_spike", "paused", "large_move"} <= set(whole["kind"])
    assert whole.filter(kind="price_spike")["points"].abs().max() > 0
    assert table(tmp_path / "steps", "warnings").rows() == whole.rows()
