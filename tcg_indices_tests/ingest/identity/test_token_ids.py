from datetime import date

import polars as pl
import pytest

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.settings import parse_settings
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home
from tcg_indices_tests.homes import CASES, contents, deliver, write_source

CASE = CASES / "token-faults/id-column-ignored"
QUOTES = pl.read_csv(CASE / "source/quotes.csv")
TWO_IDS = "LUNA has two ids, 'terra-luna' on 2025-03-04 and 'terra-luna-2' on 2025-03-05"


@pytest.fixture
def give(tmp_path):
    def give(quotes, **request):
        source = write_source(tmp_path / "source", quotes=quotes)
        deliver(tmp_path / "home", source, settings=parse_settings({}), **request)
        return Inputs.of(Home.at(tmp_path / "home"))

    return give


@pytest.mark.parametrize("column", ["id", "Coin ID"])
def test_one_symbol_with_two_ids_is_refused(give, tmp_path, column):
    with pytest.raises(InputError, match=TWO_IDS):
        give(QUOTES.rename({"id": column}))
    assert not (tmp_path / "home").exists()


def test_a_later_delivery_cannot_splice_them_either(give, tmp_path):
    first, second, third, _ = QUOTES.partition_by("date")
    give(first)
    give(second)
    before = contents(tmp_path / "home")
    with pytest.raises(InputError, match=TWO_IDS):
        give(third.filter(symbol="LUNA"))
    assert contents(tmp_path / "home") == before
    give(third.with_columns(pl.col("symbol").replace("LUNA", "LUNA2")))
    stored = give(third, replace=True).rows("quotes")
    assert stored.filter(symbol="LUNA")["as_of_date"].to_list() == [date(2025, 3, 5)]


def test_an_id_that_numbers_the_rows_is_no_tokens_id(give):
    numbered = QUOTES.with_columns(id=pl.int_range(pl.len()))
    for quotes in [*numbered.partition_by("date"), numbered, numbered.tail(5)]:
        give(quotes)
    corrected = numbered.tail(5).with_columns(pl.col("id").replace(19, 20))
    assert give(corrected).rows("quotes").height == 20


def test_nor_is_one_that_ranks_each_days_rows(give):
    ranked = QUOTES.with_columns(id=pl.int_range(pl.len()).over("date"))
    swapped = pl.when(date="2025-03-06").then(pl.col("id").replace({0: 1, 1: 0})).otherwise("id")
    assert give(ranked.with_columns(swapped)).rows("quotes").height == 20
