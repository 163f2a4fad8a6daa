from datetime import date, datetime

import pytest

from tcg_indices.domain import schemas
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.read import read_latest_quotes

HEADER = "as_of_date,symbol,price,market_cap\n"
TOKENS = "symbol,name,cmc_id,tags\nsol,Solana,5426,l1 fast\nTRX,TRON,,\n"
GECKO = "snapped_at,price,market_cap,total_volume\n2024-03-05 00:00:00 UTC,130.5,5e10,7\n"
CANDLE = (
    "\ufefftimeOpen;timeClose;timeHigh;timeLow;name;open;high;low;close;volume;marketCap;"
    "circulatingSupply;timestamp\n"
    + '"2024-03-05T00:00:00.000Z";'
    + '"2024-03-05T23:59:59.999Z";' * 3
    + '"2781";1;9;0.5;1.125;7;50000;3;"2024-03-05T23:59:59.999Z"\n'
)
TIMED = HEADER + (
    "2024-03-05T00:00:00Z,sol,1,9\n"
    "2024-03-05T13:30:00+02:00,SOL,2,9\n"
    "2024-03-05T12:00:00Z,SOL,0,9\n"
    "2024-03-05 12:45,SOL,3,9\n"
    "2024-03-05T22:00:00-05:00,SOL,4,0\n"
    "2024-03-07,SOL,0,9\n"
)


def test_each_utc_day_keeps_the_priced_quote_nearest_noon(bench):
    quotes = bench.table({"quotes.csv": TIMED}, "quotes")
    assert quotes.schema == schemas.QUOTES
    assert quotes["as_of_date", "price", "market_cap", "quoted_at"].rows() == [
        (date(2024, 3, 5), 2, 9, datetime(2024, 3, 5, 11, 30)),
        (date(2024, 3, 6), 4, 0, datetime(2024, 3, 6, 3)),
        (date(2024, 3, 7), None, 9, None),
    ]


def test_latest_quotes(bench):
    folder = bench.write({"quotes.csv": TIMED + "2024-03-06T20:00Z,SOL,5,9\n2024-03-06,A,1,1\n"})
    latest = read_latest_quotes(str(folder), SourceOptions())
    assert latest.rows() == [("SOL", 5, datetime(2024, 3, 6, 20))]
    assert read_latest_quotes(str(bench.write({})), SourceOptions()).schema == latest.schema


def test_tokens(bench):
    tokens = bench.read({"tokens.csv": TOKENS}).tokens
    assert tokens.schema == schemas.TOKENS
    assert tokens.rows() == [("SOL", "Solana", 5426, ["l1", "fast"]), ("TRX", "TRON", None, [])]


@pytest.mark.parametrize(
    "name",
    [
        "sol-usd-max.csv",
        "quotes/sol-usd-max (1).csv",
        "coingecko-SOL.csv",
        "quotes/SOL.csv",
        "tokens/SOL.csv",
    ],
)
def test_coingecko_download(bench, name):
    folder = bench.write({name: GECKO})
    expected = [(date(2024, 3, 5), "SOL", 130.5, 5e10, 7, None, datetime(2024, 3, 5))]
    assert bench.table(folder, "quotes").rows() == expected
    assert bench.table(folder / name, "quotes").rows() == expected


@pytest.mark.parametrize(
    ("name", "symbol"),
    [
        ("Solana_1_1_2024-5_31_2024_historical_data_coinmarketcap.csv", "SOL"),
        ("quotes/TRON_2024-01-01-2024-05-31_historical_data_coinmarketcap.csv", "TRX"),
        ("solana.csv", "SOL"),
    ],
)
def test_coinmarketcap_download(bench, name, symbol):
    quotes = bench.table({name: CANDLE, "tokens.csv": TOKENS}, "quotes")
    assert quotes.rows() == [(date(2024, 3, 5), symbol, 1.125, 50000, 7, None, None)]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"TRON_historical_data_coinmarketcap.csv": CANDLE}, "'TRON' in its name is not a symbol"),
        ({"solana.csv": GECKO, "tokens.csv": TOKENS + "S2,Solana,,\n"}, "could be SOL or S2"),
        ({"quotes.csv": GECKO}, "no column symbol"),
        ({"sol-usd-max.csv": GECKO, "trx-eur-max.csv": GECKO}, "Mixed currencies"),
        ({"quotes.csv": HEADER + "2024-03-05,A,1,1\n2024-03-05,a,2,1\n"}, "'2' conflicts with '1'"),
    ],
)
def test_refused(bench, files, expected):
    assert expected in bench.error(files).replace("S2 or SOL", "SOL or S2")


def test_real_download(bench, shared):
    quotes = bench.table(shared / "data/as-saved/coingecko-SOL.csv", "quotes")
    assert (quotes.height, quotes["quoted_at"][-1]) == (59, datetime(2025, 7, 14, 7, 8, 12))
