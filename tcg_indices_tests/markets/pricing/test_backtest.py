from datetime import date
from math import log

import numpy as np
import polars as pl
import pytest

from tcg_indices.cli.commands.pricing_sales import print_backtest
from tcg_indices.demo.simulated_source import write_source
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.settings import Settings
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.read import read_source
from tcg_indices.markets.pricing import backtest
from tcg_indices.markets.pricing.repeat_sales import fit_monthly_index
from tcg_indices_tests.sales import PRINTINGS, day, liquid, sold


def predicted(folder, scratch):
    source = read_source(str(folder), SourceOptions(), scratch=scratch)
    return [
        backtest.backtest_set(sales, source.printings.filter(set_id=set_id)).predictions
        for set_id, sales in source.tables["sales"].pieces()
    ]


def write(folder, sales):
    folder.mkdir()
    (folder / "printings.csv").write_text(
        "printing_id,set_id,set_name,card_number,card_name\n1,1,Set,1,Card\n2,1,Set,2,Other\n"
    )
    rows = "".join(
        f"{day},{printing},PSA,{grade},{price}\n" for day, printing, grade, price in sales
    )
    (folder / "sales.csv").write_text(f"sold_on,printing_id,grader,grade,price\n{rows}")
    return folder


def test_the_measure_by_arithmetic(tmp_path):
    tested = [("2020-01-01", 1, 9, 100)] * 3 + [("2020-01-02", 1, 9, price) for price in (50, 400)]
    too_early = [("2020-01-01", 2, 9, 7)] * 2 + [("2020-01-03", 2, 9, 7)] * 2
    low_grade = [("2020-01-01", 2, 6, 3)] * 3 + [("2020-01-05", 2, 6, 3)]
    after_a_drought = [("2024-01-01", 1, 9, 100)]
    folder = write(tmp_path / "source", tested + too_early + low_grade + after_a_drought)
    [predictions] = predicted(folder, tmp_path)
    error = pytest.approx((log(2) + log(4)) / 2)
    assert backtest.compare_by_period(predictions).drop("in_range").rows() == [
        ("2020", 2, 1, *[error] * 5, 1),
        ("2024", 1, 0, *[None] * 6),
        ("all", 3, pytest.approx(2 / 3), *[error] * 5, 1),
    ]
    assert backtest.compare_by_confidence(predictions).select("confidence", "sales").rows() == [
        ("60-80", 2)
    ]


def test_real_sales_meet_the_target_and_confidence_orders_the_error(shared, tmp_path):
    [predictions] = predicted(shared / "data" / "base-set-sales", tmp_path)
    for period in (predictions, predictions.filter(pl.col("sold_on") >= date(2021, 1, 1))):
        errors = backtest.compare_by_period(period).row(-1, named=True)
        assert backtest.measure_errors(period, "fair_value")["error_ratio_on_auctions"] <= 0.85
        assert errors["coverage"] >= 0.95
        bands = backtest.compare_by_confidence(period)["fair_value"]
        assert (len(bands), bands.is_sorted(descending=True)) == (5, True)


def test_the_target_holds_on_the_simulated_market(tmp_path):
    write_source(tmp_path / "source", date(2025, 12, 31))
    sets = predicted(tmp_path / "source", tmp_path)
    assert backtest.compare_by_period(pl.concat(sets))["ratio"][-1] <= 0.85
    assert max(backtest.compare_by_period(one)["ratio"][-1] for one in sets) <= 0.9


def test_the_command_prints_periods_and_bands(tmp_path, capsys):
    sales = [("2020-01-01", 1, 9, 100)] * 3 + [("2020-01-02", 1, 9, 200)]
    print_backtest(str(write(tmp_path / "source", sales)), Settings())
    rows = [line.replace("|", " ").split() for line in capsys.readouterr().out.splitlines()]
    assert ["all", "1", "1.000", *["0.693"] * 5, "1.000", "0.000"] in rows
    assert ["60-80", "1", *["0.693"] * 5, "1.000", "0.000"] in rows


def test_the_command_says_when_there_is_nothing_to_test(tmp_path):
    folder = write(tmp_path / "source", [("2020-01-01", 1, 5, 100)])
    with pytest.raises(InputError, match="Nothing to test"):
        print_backtest(str(folder), Settings())


def test_the_main_figures_by_arithmetic():
    # From 2022 on, one atom is worth 100 until eight sales on one day make it 500.
    sales = pl.concat([sold([100] * 3, 0, start=740), sold([500] * 8, 0, start=750)])
    sales = pl.concat([sales, sold([70], start=745, grade=8.0)])
    figures = backtest.compute_headline([backtest.backtest_set(sales, PRINTINGS, method=1)])
    del figures["flat_market"]
    assert figures == {
        "error_ratio_on_auctions": None,
        "dear_and_rare_sales": 0,
        **dict.fromkeys(["dear_and_rare_bias", "dear_and_rare_error", "dear_and_rare_above_high"]),
        "error_ratio": 1,
        "error_ratio_in_boom": None,
        "volatility": pytest.approx(np.std([0] * 9 + [log(5)], ddof=1) * 365**0.5),
        "fourfold_moves": 1,
        "coverage": 9 / 12,
        "in_range": 0,
        "estimate_error": pytest.approx(log(70 / 57.69)),
        "estimate_in_range": 1,
    }


def test_the_figures_of_dear_and_rare_cards_by_arithmetic():
    # While a dear atom waits 90 days for its next sale, the only other one falls from 1,000 to 500.
    dear = pl.concat([sold([1000] * 3, 0), sold([3000], start=90), sold([3000], start=179)])
    other = pl.concat([sold([1000] * 3, 0, printing=30), sold([500] * 8, 0, 9, printing=30)])
    tested = backtest.backtest_set(pl.concat([dear, other]), PRINTINGS, method=1)
    [sale] = tested.predictions.filter(sold_on=day(90)).to_dicts()
    assert sale["rule_of_thumb"] == pytest.approx((sale["fair_value"] + 500) / 2, rel=0.01)
    ours = backtest.compute_headline([tested])
    assert (ours["dear_and_rare_sales"], ours["dear_and_rare_above_high"]) == (1, 1)
    assert ours["dear_and_rare_bias"] == pytest.approx(log(3000 / sale["fair_value"]))
    rule = backtest.measure_errors(tested.predictions, "rule_of_thumb")
    assert rule["dear_and_rare_error"] == pytest.approx(log(3000 / sale["rule_of_thumb"]))


def test_the_repeat_sales_index_by_arithmetic():
    # January to February: +10% and +20%. February to March: no change. July is joined to nothing.
    sales = pl.concat(
        [
            sold([100, 110, 110], 31),
            sold([50, 60], 31, printing=2),
            sold([1, 9], 31, start=190, printing=3),
        ]
    )
    index = fit_monthly_index(sales)
    assert index["month"].to_list() == [day(0), day(31), day(60)]
    assert index["log_level"].diff()[1:].to_list() == pytest.approx([log(1.1 * 1.2) / 2, 0])
    assert fit_monthly_index(sold([5])).is_empty()


def test_the_index_does_not_drift_from_the_repeat_sales_index():
    [found] = backtest.compare_by_set(
        [backtest.backtest_set(liquid(0, 1096, step_on=500), PRINTINGS)]
    ).to_dicts()
    assert found["growth"] == pytest.approx(log(1.3) / 3, abs=0.02)
    assert abs(found["drift"]) < 0.02
