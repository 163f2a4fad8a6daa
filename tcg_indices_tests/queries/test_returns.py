from datetime import date
from math import exp, log, sqrt
from statistics import stdev

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tcg_indices.queries.indices.returns import compute_returns, measure_volatility, read_returns
from tcg_indices.queries.reader import open_reader
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql.tables import index_values
from tcg_indices_tests.homes import update, write_source
from tcg_indices_tests.sales import PRINTINGS, day, liquid


def levels(values):
    days = [date.fromisoformat(text) for text in values]
    return pl.DataFrame({"as_of_date": days, "value": [float(v) for v in values.values()]})


def test_a_return_runs_between_the_last_levels_on_or_before_its_ends():
    published = levels(
        {"2023-03-31": 50, "2023-12-30": 80, "2024-01-01": 90, "2024-02-29": 100}
        | {"2024-03-01": 105, "2024-03-24": 96, "2024-03-29": 120, "2024-04-01": 999}
    )
    returns = compute_returns(published, date(2024, 3, 31))
    assert set(returns["to_date"]) == {date(2024, 3, 29)}
    assert returns.select("period", pl.col("from_date").cast(str), "change").rows() == [
        ("1w", "2024-03-24", pytest.approx(0.25)),
        ("1m", "2024-02-29", pytest.approx(0.2)),
        ("3m", "2023-12-30", pytest.approx(0.5)),
        ("ytd", "2023-12-30", pytest.approx(0.5)),
        ("1y", "2023-03-31", pytest.approx(1.4)),
        ("all", "2023-03-31", pytest.approx(1.4)),
    ]
    assert returns["low"].count() == 0
    assert compute_returns(published, date(2023, 1, 1)).is_empty()
    assert compute_returns(published.clear()).is_empty()


def test_volatility_is_from_the_ends_of_finished_months():
    published = levels(
        {"2024-01-31": 100, "2024-02-10": 500, "2024-02-28": 110, "2024-03-31": 99}
        | {"2024-07-31": 120, "2024-08-30": 7}
    )
    monthly = [log(1.1), log(0.9), log(120 / 99) / 2]
    assert measure_volatility(published) == pytest.approx(stdev(monthly) * sqrt(12))
    assert measure_volatility(published.head(3)) is None


def test_a_margin_by_arithmetic():
    published = levels({"2023-01-01": 50, "2023-12-01": 100, "2024-01-01": 110})
    published = published.with_columns(noise=pl.Series([0.3, 0.1, 0.2]))
    noise, shared = sqrt((0.1**2 + 0.2**2) / 2), exp(-31 / 45)
    calm = 0.62 * noise * sqrt(1 - shared) / (1 + 2.4 * noise * shared)
    falling = levels({"2023-01-01": 400, "2023-11-01": 100, "2023-12-20": 300})
    for market, move in [(None, log(2.2)), (levels({"2025-01-01": 1}), 0), (falling, log(4))]:
        [month] = compute_returns(published, periods=["1m"], market=market).to_dicts()
        reach = exp(calm * (1 + 1.8 * move))
        assert (month["low"], month["high"]) == pytest.approx((1.1 / reach - 1, 1.1 * reach - 1))


@pytest.mark.parametrize("baskets", ["", "[[baskets]]\nslug = 'market'\ngrades = [9]"])
def test_stored_returns_equal_those_of_the_whole_series(tmp_path, baskets):
    sales = liquid(0, 260, step_on=100).filter(pl.col("printing_id") < 14)
    (config := tmp_path / "settings.toml").write_text(baskets)
    source = write_source(tmp_path / "source", printings=PRINTINGS, sales=sales)
    update(tmp_path / "home", source, config=config)
    with open_reader(Home.at(tmp_path / "home")) as reader:
        ids = {index["slug"]: index["id"] for index in reader.indices()}
        whole = reader.frame(index_values.select())
        stored = read_returns(reader.connection, list(ids.values()), day(255))
        assert read_returns(reader.connection, [], day(255)).is_empty()
    market = whole.filter(index_id=ids["market"]) if baskets else None
    assert_frame_equal(stored, compute_returns(whole, day(255), market=market))
    assert set(stored["period"]) == {"1w", "1m", "3m", "all"}
    assert (stored["low"] < stored["change"]).all(ignore_nulls=False)
