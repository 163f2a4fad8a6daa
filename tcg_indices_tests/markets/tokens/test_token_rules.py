"""Token rules, each with a result worked out by hand."""

from datetime import date, datetime

import polars as pl
import pytest

from tcg_indices.steps.groups.indicative import store_indicative_levels
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database
from tcg_indices_tests.homes import assert_same_tables, published, table, update, write_source
from tcg_indices_tests.simulated import days

START = date(2025, 3, 18)
FIVE = 'members = ["A", "B", "C", "D", "E"]\n'


def quotes(length, symbols="ABCDE", **changes):
    """Price 10 and market cap 1,000, but for `changes`: by symbol, a function of the day."""
    plain = {"price": 10.0, "market_cap": 1000.0, "volume": 5.0, "float_factor": None}
    rows = [
        {"as_of_date": day, "symbol": symbol, **plain, **change}
        for n, day in enumerate(days(length, START))
        for symbol in symbols
        if (change := changes.get(symbol, lambda n: {})(n)) is not None
    ]
    return pl.DataFrame(rows, infer_schema_length=None)


@pytest.fixture
def build(tmp_path):
    def build(settings, rows, home="home", through=None, **more):
        (config := tmp_path / "settings.toml").write_text(f'[[tokens]]\nslug = "x"\n{settings}')
        source = write_source(tmp_path / "source", quotes=rows, **more)
        update(tmp_path / home, source, config=config, through=through)
        return lambda name, slug="x": table(tmp_path / home, name, slug)

    return build


def test_inception_buys_a_million_dollars_at_capped_weights(build):
    read = build(FIVE, quotes(2, A=lambda n: {"price": 10.0 * (n + 1), "market_cap": 9000.0}))
    assert read("values").select("value", "divisor").rows() == [(1000, 1000), (1250, 1000)]
    assert read("constituents")["shares"].to_list() == pytest.approx([25_000, *[18_750] * 4])


def test_a_burn_changes_neither_shares_nor_level(build):
    values = build(FIVE, quotes(3, A=lambda n: {"market_cap": [1000.0, 10.0, 0.0][n]}))("values")
    assert values.select("value", "divisor_adjusted_today").rows() == [(1000, False)] * 3


def test_a_gap_of_over_seven_days_skips_the_token_and_its_move(build):
    rows = quotes(
        12, "ABCDEF", F=lambda n: {} if n == 0 else {"price": 20.0 * (n - 9)} if n > 9 else None
    )
    values = build('members = ["A", "B", "C", "D", "E", "F"]', rows)("values")
    assert values["constituent_count"].to_list() == [6] * 8 + [5, 5, 6, 6]
    # F returns at twice its price, so with 2/7 of the weight, and then doubles.
    assert values["value"].to_list() == [1000] * 11 + [round(1000 * 9 / 7, 4)]


def test_a_move_across_a_short_gap_reaches_the_level(build):
    rows = quotes(9, A=lambda n: {} if n == 0 else {"price": 20.0} if n == 8 else None)
    assert build(FIVE, rows)("values")["value"].to_list() == [1000] * 8 + [1200]


def test_a_float_factor_scales_the_weight(build):
    rows = quotes(2, A=lambda n: {"price": 10.0 * (n + 1), "float_factor": 0.5})
    assert build(FIVE, rows)("values")["value"][1] == round(1000 * (1 + 500 / 4500), 4)


def test_equal_weights_ignore_market_caps(build):
    rows = quotes(2, A=lambda n: {"price": 10.0 * (n + 1), "market_cap": 1.0})
    assert build(FIVE + 'weighting = "equal"', rows)("values")["value"].to_list() == [1000, 1200]


def test_a_list_change_takes_effect_after_its_close(build):
    change = 'changes = [{on = 2025-03-19, add = ["F"], remove = ["A"]}]'
    rows = quotes(
        3,
        "ABCDEF",
        A=lambda n: {"price": [10.0, 20.0, 90.0][n]},
        F=lambda n: {"price": [1.0, 4.0, 6.0][n]},
    )
    read = build(FIVE + change, rows)
    assert read("values")["value"].to_list() == [1000, 1200, 1320]
    assert read("rebalances").drop("slug", "market_day").rows() == [
        (date(2025, 3, 19), 1000, 833.3333, 1_200_000, 1_000_000, "F", "A")
    ]


def test_a_redenomination_multiplies_the_shares_and_keeps_the_level(build):
    split = '[[redenominations]]\nsymbol = "A"\non = 2025-03-19\nratio = 100'
    # The first day of the new price has no quote, so an old price is carried over the change.
    rows = quotes(4, A=lambda n: [{}, None, {"price": 0.1}, {"price": 0.2}][n])
    read = build(FIVE + split, rows)
    assert read("values")["value"].to_list() == [1000, 1000, 1000, 1200]
    held = read("contributions").filter(symbol="A")
    assert held["shares"].to_list() == pytest.approx([20_000, 2e6, 2e6, 2e6])
    assert held["fair_value"].to_list() == pytest.approx([10, 0.1, 0.1, 0.2])


def test_the_top_are_chosen_after_exclusions_tags_and_volume(build):
    big = {symbol: (lambda n, s=symbol: {"market_cap": 1000.0 * ord(s)}) for symbol in "ABCDEFGH"}
    big["G"] = lambda n: {"market_cap": 1e9, "volume": 1.0 if n < 3 else 9.0}
    tags = pl.DataFrame(
        {"symbol": list("ABCDEFGH"), "tags": [*["defi"] * 4, "meme", "defi Stable", "defi", "defi"]}
    )
    rules = 'top = 2\nmin_constituents = 2\ncap = 1\ncadence = "quarterly"\nmin_volume = 2\n'
    rules += 'tags = ["defi"]\nexclude = ["h"]\nexclude_tags = ["stable"]'
    read = build(rules, quotes(5, "ABCDEFGH", **big), tokens=tags)
    members = (
        read("contributions")
        .group_by("as_of_date", maintain_order=True)
        .agg(pl.col("symbol").str.join())
    )
    assert members["symbol"].to_list() == ["CD"] * 4 + ["DG"]


def test_a_benchmark_is_its_raw_price(build):
    rows = quotes(
        3, [*"ABCDE", "BTC"], BTC=lambda n: [{"price": 90_000.5}, None, {"price": 3.0}][n]
    )
    values = build(FIVE, rows)("values", "btc")
    assert values.select("value", "divisor").rows() == [(90_000.5, None), (3, None)]


def test_daily_runs_and_a_correction_equal_one_backfill(build, tmp_path):
    rules = FIVE + 'cadence = "quarterly"\nchanges = [{on = 2025-03-31, add = ["F"]}]'
    moving = {
        s: (lambda n, s=s: {"price": 5.0 + (n * ord(s)) % 7} if (n + ord(s)) % 5 else None)
        for s in "ABF"
    }
    rows = quotes(18, "ABCDEF", **moving)
    for day in days(18, START):
        build(rules, rows, through=day)
    rows = rows.with_columns(pl.col("price") + (pl.col("as_of_date") == date(2025, 3, 21)))
    assert build(rules, rows)("restatements")["as_of_date"].min() == date(2025, 3, 21)
    build(rules, rows, "fresh")
    assert_same_tables(published(tmp_path / "home"), published(tmp_path / "fresh"))


def test_indicative_levels_stand_apart_from_the_closes(build, tmp_path):
    read = build(FIVE, quotes(2))
    closes, home, now = (
        published(tmp_path / "home"),
        Home.at(tmp_path / "home"),
        datetime(2025, 3, 20, 9),
    )
    latest = pl.DataFrame(
        {"symbol": ["A", "B"], "price": [15.0, 99.0], "quoted_at": [now, datetime(2025, 3, 1)]}
    )
    for _ in range(2):
        with database.writing(home) as connection:
            store_indicative_levels(connection, Inputs.of(home), latest, now)
    assert read("indicative").rows() == [("x", now, 1100, pytest.approx(0.2), now)]
    assert_same_tables(published(tmp_path / "home"), closes)
