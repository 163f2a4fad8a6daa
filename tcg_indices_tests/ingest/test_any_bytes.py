"""Whatever a file holds, reading it gives rows or an `InputError`."""

import random
from contextlib import suppress

import pytest

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.collection import read_collection
from tcg_indices_tests.homes import CASES

SAMPLES = sorted([*CASES.glob("misread/**/*.csv"), *CASES.glob("layouts/*.csv")])
NAMES = ["a.csv"] * 8 + ["sales.csv", "quotes.csv", "a.xlsx", "a.parquet", "a.jsonl", "a.csv.gz"]
CELLS = [
    *('"', "\0", ";", "\n", "", "-", "0", "1e999", "NaN", "1,5", "{}", "¥9", "x", "٣", "*"),
    *("10-Jan", "1/2/3", "PSA 9", "Sold", "Foil", "Qty", "Date", "Status", "ID", "_row"),
]


def damage(chance):
    """Return a sample with some of its cells, or else of its bytes, changed."""
    data = chance.choice(SAMPLES).read_bytes()[:1500]
    if chance.random() < 0.25:
        at = chance.randrange(len(data))
        return data[:at] + chance.randbytes(chance.randrange(40)) + data[at + 20 :]
    rows = [line.split(b",") for line in data.splitlines()]
    for _ in range(chance.randint(1, 5)):
        row, other = chance.choice(rows), chance.choice(chance.choice(rows))
        row[chance.randrange(len(row))] = chance.choice([other, chance.choice(CELLS).encode()])
    return b"\n".join(map(b",".join, rows)) + b"\n"


@pytest.mark.parametrize("seed", range(25))
def test_any_bytes_give_rows_or_an_input_error(bench, tmp_path, seed):
    chance = random.Random(seed)
    (path := tmp_path / chance.choice(NAMES)).write_bytes(damage(chance))
    with suppress(InputError):
        for table in bench.read(path).tables.values():
            assert table.rows_of(table.sets).height == table.rows
    with suppress(InputError):
        assert (read_collection(path, None, SourceOptions()).rows["quantity"] > 0).all()
