"""A shard's dated table holds what a plain list of rows would, in few files."""

import random
from datetime import date, timedelta

import polars as pl
import pytest

from tcg_indices.storage.files import segments
from tcg_indices.storage.files.segments import DatedTable, Segments
from tcg_indices.storage.files.store import Files

SCHEMA = pl.Schema({"set_id": pl.Int64, "day": pl.Date, "price": pl.Float64})
TABLE = DatedTable("prices", SCHEMA, in_thousandths=("price",))


def day(number):
    return date(2024, 1, 1) + timedelta(number)


def frame(rows):
    return pl.DataFrame(rows, TABLE.schema, orient="row")


@pytest.mark.parametrize("seed", range(4))
def test_any_replacements_leave_the_rows_that_a_list_would_hold(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(segments, "MOST_ROWS", 12)
    chance, stored, expected = random.Random(seed), Segments(Files(str(tmp_path)), "t", TABLE), []
    for turn in range(25):
        start = chance.choice([turn * 2, chance.randrange(50)])
        days = [day(start + n) for n in range(chance.choice([1, 1, 3, 20]))]
        sets = chance.choice([[1], [2, 3], [1, 2, 3]])
        rows = [(s, d, chance.random()) for d in days for s in sets if chance.random() < 0.7]
        only = None if len(sets) == 3 else pl.col("set_id").is_in(sets)
        stored.replace(days[0], days[-1], frame(rows), only)
        expected = [r for r in expected if not (r[0] in sets and r[1] in days)] + rows
        # A stable sort by sets shows that each set's rows are in order of days.
        assert stored.read().sort("set_id", maintain_order=True).rows() == sorted(expected)
        assert all(a.last < b.first for a, b in zip(stored.listed, stored.listed[1:], strict=False))
    assert sorted(stored.read(day(9), day(20)).rows()) == sorted(
        row for row in expected if day(9) <= row[1] <= day(20)
    )


@pytest.mark.parametrize("odd", [0.5, 1 / 3, 1e17, None])
def test_prices_come_back_to_the_last_bit(tmp_path, odd):
    prices = [cents / 100 for cents in range(30_000)] + [odd]
    stored = Segments(Files(str(tmp_path)), "t", TABLE)
    stored.replace(day(0), day(0), frame([(1, day(0), price) for price in prices]))
    assert stored.read()["price"].to_list() == prices
    assert stored.read(day(0), day(0), pl.col("price") == 0.07)["price"].to_list() == [0.07]


def test_daily_rows_are_folded_into_few_files_and_seldom_written_again(tmp_path):
    stored, written = Segments(Files(str(tmp_path)), "t", TABLE), {}
    for number in range(128):
        stored.replace(day(number), date.max, frame([(1, day(number), float(number))]))
        written |= {segment.name: segment.rows for segment in stored.listed}
        assert len(stored.listed) <= 8
    assert stored.read()["price"].to_list() == list(range(128))
    assert sum(written.values()) < 128 * 6
