from datetime import date
from math import log, sqrt
from statistics import stdev

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tcg_indices.queries.indices import series
from tcg_indices.queries.reader import reading
from tcg_indices.queries.returns import compute_returns, read_returns, volatility
from tcg_indices.storage.home import Home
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
    assert volatility(published) == pytest.approx(stdev(monthly) * sqrt(12))
    assert volatility(published.head(3)) is None


def test_stored_returns_equal_those_of_the_whole_series(tmp_path):
    update(
        tmp_path / "home", write_source(tmp_path / "s", printings=PRINTINGS, sales=liquid(0, 60))
    )
    with reading(Home.at(tmp_path / "home")) as reader:
        ids = [index["id"] for index in reader.indices()]
        whole = pl.concat(series(reader, n).with_columns(index_id=pl.lit(n, pl.Int64)) for n in ids)
        stored = read_returns(reader.connection, ids, day(55))
        assert read_returns(reader.connection, [], day(55)).is_empty()
    assert set(stored["period"]) == {"1w", "1m", "all"}
    assert_frame_equal(
        stored.drop("low", "high"), compute_returns(whole, day(55)).drop("low", "high")
    )
