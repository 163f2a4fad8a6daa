"""Token quotes: the `quotes` table, and CoinGecko's and CoinMarketCap's downloads."""

import re
from pathlib import Path

import polars as pl

from tcg_indices.domain.schemas import QUOTES
from tcg_indices.ingest import limits
from tcg_indices.ingest.cells.cells import Cells
from tcg_indices.ingest.cells.currencies import Currencies
from tcg_indices.ingest.layouts.columns import CURRENCIES
from tcg_indices.ingest.layouts.headers import table_named
from tcg_indices.ingest.layouts.headings import words
from tcg_indices.ingest.readers.location import stem
from tcg_indices.ingest.readers.sheet import ROW, SHEET, Sheet
from tcg_indices.ingest.report import Report

KEY = ["as_of_date", "symbol", "quoted_at"]
#: btc-usd-max, and Bitcoin_1_1_2024-5_31_2025_historical_data_coinmarketcap
_COINGECKO = re.compile(rf"(.+)-({CURRENCIES}|btc|eth)-max", re.IGNORECASE)
_COINMARKETCAP = re.compile(r"(.+?)(_\d+[_-]\d+[\d_-]*)?_historical_data_coinmarketcap", re.I)
_SITES = "coingecko|coin[ _-]?metrics|coinmarketcap|cmc"
_DECORATION = re.compile(rf"^({_SITES}|quotes)[ _-]+|[ _-]+({_SITES}|usd)$", re.I)


def quote_rows(cells: Cells, tokens: pl.DataFrame | None, currencies: Currencies) -> pl.DataFrame:
    group = cells.group
    when = "time_open" if "time_open" in cells else "as_of_date"
    moments = cells.moments(when, limits.LAST_PRICED_DAY)
    time = moments["time"]
    if "quoted_at" in cells:
        time = cells.moments("quoted_at", required=False)["time"]
    is_candle = "price" not in cells
    price = cells.number("close" if is_candle else "price", most=limits.PRICE)
    if "symbol" in cells:
        symbol = cells.symbol()
    else:
        symbols = {}
        for position in cells.raw[SHEET].unique().sort():
            sheet = group.sheets[position]
            symbols[position] = _symbol(sheet, cells, tokens, currencies, group.report)
        symbol = cells.raw[SHEET].replace_strict(symbols, return_dtype=pl.String)
    rows = cells.raw.select(
        SHEET,
        ROW,
        as_of_date=moments["time"].dt.date().fill_null(moments["day"]),
        symbol=symbol,
        price=pl.when(price > 0).then(price),
        market_cap=cells.number("market_cap"),
        volume=cells.number("volume"),
        float_factor=cells.number("float_factor", most=1),
        quoted_at=pl.when(not is_candle, moments["day"].is_not_null()).then(time),
    )
    if "opening_price" in cells:
        rows = _closed_by_next_opening(rows, cells.number("opening_price"))
    # Such a history has a row for each day, also long before the token's first price.
    return rows.drop_nulls(["as_of_date", "symbol", *(["price"] if group.layout else [])])


def _closed_by_next_opening(rows: pl.DataFrame, opening: pl.Series) -> pl.DataFrame:
    key = ["as_of_date", "symbol"]
    closes = rows.select(pl.col("as_of_date").dt.offset_by("-1d"), "symbol", close=opening)
    both = rows.join(
        closes.filter(pl.col("close") > 0).unique(key), key, "left", maintain_order="left"
    )
    return both.with_columns(price=pl.coalesce("price", "close")).drop("close")


def _symbol(
    sheet: Sheet, cells: Cells, tokens: pl.DataFrame | None, currencies: Currencies, report: Report
) -> str | None:
    name = sheet.name
    if re.fullmatch(r"(?i)(sheet|tabelle|feuil|hoja) ?\d*", name):
        name = stem(Path(sheet.label.partition(", sheet ")[0]))
    name = re.sub(r" ?\(\d+\)$", "", name)  # a browser's second download
    if table_named(name, cells.group.options) == "quotes":
        report.problem(f"{sheet.label}: no column symbol. Add it, or name the file like SOL.csv.")
        return None
    if gecko := _COINGECKO.fullmatch(name):
        currencies.seen.setdefault(gecko[2].upper(), sheet.label)
        return gecko[1].upper()
    if cmc := _COINMARKETCAP.fullmatch(name):
        name = cmc[1]
    name = _DECORATION.sub("", name)
    if cells.group.layout:  # which names its files by the symbol, in lower case
        name = name.upper()
    listed = [] if tokens is None else tokens.select("symbol", "name").rows()
    by_name = [symbol for symbol, full in listed if full and words(full) == words(name)]
    by_symbol = [symbol for symbol, _ in listed if symbol == name.upper()]
    # CoinMarketCap puts a token's name there, and TRON's symbol is TRX.
    shape = r"[A-Z0-9]{1,15}(_[A-Z]{2,5})?" if cells.group.layout else r"[A-Z0-9.]{1,15}"
    in_capitals = not cmc and re.fullmatch(shape, name) and not name.isdigit()
    found = (by_name or by_symbol) if cmc else (by_symbol or by_name)
    if len(found := found or ([name] if in_capitals else [])) == 1:
        return str(found[0])
    why = f"could be {' or '.join(found)}" if found else "is not a symbol or name in a tokens table"
    report.problem(
        f"{sheet.label} has no column symbol, and {name!r} in its name {why}. "
        "Name the file after the symbol, like SOL.csv, or list the token in a tokens table."
    )
    return None


def daily(quotes: pl.DataFrame) -> pl.DataFrame:
    """For each day and token: the row with a plain date, else the one nearest to noon UTC."""
    noon = pl.col("as_of_date").cast(pl.Datetime("us")) + pl.duration(hours=12)
    unpriced = pl.col("price").is_null() & pl.col("quoted_at").is_not_null()
    return (
        quotes.sort(
            "as_of_date", "symbol", unpriced, (pl.col("quoted_at") - noon).abs(), "quoted_at"
        )
        .unique(["as_of_date", "symbol"], keep="first", maintain_order=True)
        .select(QUOTES.names())
    )


def latest(quotes: pl.DataFrame) -> pl.DataFrame:
    timed = quotes.select("symbol", "price", "quoted_at").drop_nulls()
    return timed.sort("symbol", "quoted_at").unique("symbol", keep="last", maintain_order=True)
