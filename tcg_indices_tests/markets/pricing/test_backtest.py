from datetime import date
from math import log

import polars as pl
import pytest

from tcg_indices.cli.sales import print_backtest
from tcg_indices.demo.market import write_source
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.read import read_source
from tcg_indices.markets.pricing import backtest


def predicted(folder, scratch):
    source = read_source(str(folder), SourceOptions(), scratch=scratch)
    return [
        backtest.predictions(sales, source.printings.filter(set_id=set_id))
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
    assert backtest.by_period(predictions).rows() == [
        ("2020", 2, 1, error, error, error, error, 1),
        ("2024", 1, 0, None, None, None, None, None),
        ("all", 3, pytest.approx(2 / 3), error, error, error, error, 1),
    ]
    assert backtest.by_confidence(predictions).select("confidence", "sales").rows() == [
        ("60-80", 2)
    ]


def test_real_sales_meet_the_target_and_confidence_orders_the_error(shared, tmp_path):
    [predictions] = predicted(shared / "data" / "base-set-sales", tmp_path)
    for period in (predictions, predictions.filter(pl.col("sold_on") >= date(2021, 1, 1))):
        errors = backtest.by_period(period).row(-1, named=True)
        assert errors["ratio"] <= 0.85
        assert errors["coverage"] >= 0.95
        bands = backtest.by_confidence(period)["fair_value"]
        assert (len(bands), bands.is_sorted(descending=True)) == (5, True)


def test_the_target_holds_on_each_simulated_set(tmp_path):
    write_source(tmp_path / "source", date(2025, 12, 31))
    sets = predicted(tmp_path / "source", tmp_path)
    assert [backtest.by_period(one)["ratio"][-1] <= 0.85 for one in sets] == [True, True]


def test_the_command_prints_periods_and_bands(tmp_path, capsys):
    sales = [("2020-01-01", 1, 9, 100)] * 3 + [("2020-01-02", 1, 9, 200)]
    print_backtest(str(write(tmp_path / "source", sales)), SourceOptions())
    rows = [line.replace("|", " ").split() for line in capsys.readouterr().out.splitlines()]
    assert ["all", "1", "1.000", *["0.693"] * 4, "1.000"] in rows
    assert ["60-80", "1", *["0.693"] * 4, "1.000"] in rows


def test_the_command_says_when_there_is_nothing_to_test(tmp_path):
    folder = write(tmp_path / "source", [("2020-01-01", 1, 5, 100)])
    with pytest.raises(InputError, match="Nothing to test"):
        print_backtest(str(folder), SourceOptions())
