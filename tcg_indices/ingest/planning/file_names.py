"""Reads from a sheet's name what holds for all its rows: their day, set, card or token."""

import re
from collections.abc import Sequence
from pathlib import Path

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.schemas import Tokens
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.notation.numbers import CURRENCIES
from tcg_indices.ingest.opening.location import stem
from tcg_indices.ingest.opening.sheet import Sheet
from tcg_indices.ingest.planning.columns import find_table_named
from tcg_indices.ingest.planning.headings import (
    find_month,
    has_ambiguous_date,
    split_date,
    split_words,
)
from tcg_indices.ingest.report import Report, suggest_settings

#: In a default, this stands for the name of each file or worksheet.
FILE_NAME = "{file}"
_GENERIC = r"(?i)\b(export|data|download|file|prices?|week|sheet|copy|psa|pop(ulation)?|report)\b"
#: Small words that stuck to the word before when the spaces were taken out: `Calloflegends`.
_STUCK = (
    r"\b(?!\w*(?:[Ii]sland|[dehrt]land|[GgBbt]rand|mmand|sand|[Pp]roof|cythe)\b)"
    r"(\w{3,}?)(and|of|the|ofthe)(?= )"
)
#: .../auctionprices/tcg-cards/2000-pokemon-rocket/dark-raichu-holo/auction/1
_CARD_IN_ADDRESS = r"/auctionprices/[^/]+/([^/]+/[^/]+)/"
#: btc-usd-max, and Bitcoin_1_1_2024-5_31_2025_historical_data_coinmarketcap
_COINGECKO = re.compile(rf"(.+)-({CURRENCIES}|btc|eth)-max", re.IGNORECASE)
_COINMARKETCAP = re.compile(r"(.+?)(_\d+[_-]\d+[\d_-]*)?_historical_data_coinmarketcap", re.I)
_SITES = "coingecko|coin[ _-]?metrics|coinmarketcap|cmc"
_DECORATION = re.compile(rf"^({_SITES}|quotes)[ _-]+|[ _-]+({_SITES}|usd)$", re.I)


def fill_in(default: str, sheet: Sheet) -> str:
    """Replace `{file}` in a default with the sheet's name, less any date in it."""
    return default.replace(FILE_NAME, split_date(sheet.name)[0].strip(" -_"))


def suggest_set_name(sheets: list[Sheet], report: Report) -> None:
    """Add advice to the report on the setting that gives a set's name to sheets with none."""
    when, set_name = "If all cards are of one set", "the set's name"
    if len(sheets) > 1:
        when, set_name = "If each file or sheet is named after its set", FILE_NAME
    report.suggest(when, "source.defaults", set_name=set_name)


def find_set(name: str) -> str:
    """Return the set in a file name such as `Jungle--2025-03-30`, or "" for one like `export`."""
    text = re.sub(r" ?\(\d+\)$|(?<=\d\d)[-_T ]\d{6}$", "", name)
    text = re.sub(r"(?<=[a-z])(?=[A-Z\d])|[-_]+", " ", split_date(text)[0])
    set_name = " ".join(re.sub(_GENERIC, "", text).split())
    is_generic = set_name != " ".join(text.split()) and not re.search(r"[^\W\d]", set_name)
    return "" if is_generic else set_name


def find_packed_set(name: str) -> str:
    """Return the set in a name without spaces, such as `SV03ObsidianFlamesProductsAndPrices`."""
    set_name = find_set(name.replace("ProductsAndPrices", " "))
    set_name = re.sub(r"(?<=[A-Z\d])(?=[A-Z][a-z]{2})", " ", set_name)
    return re.sub(_STUCK, r"\1 \2", set_name).replace(" ofthe ", " of the ").replace(" And ", " & ")


def find_card(sheet: Sheet, addresses: int | None) -> str:
    """Return the "set/card" that most auction URLs in a sheet name, or else the sheet's name.

    `addresses` is the position of the column of URLs, if there is one.
    """
    if addresses is None:
        return sheet.name
    cards = sheet.sample[:, addresses].str.extract(_CARD_IN_ADDRESS).drop_nulls()
    return str(cards.mode().min() or sheet.name)


def find_token(
    sheet: Sheet, tokens: Tokens | None, options: SourceOptions, is_symbol: bool
) -> dict[str, str]:
    """Return the token's `symbol` from a quote file's name, and any `currency` named there.

    Raise `InputError` if the name gives no symbol, or fits several of the `tokens`.
    """
    name = sheet.name
    if re.fullmatch(r"(?i)(sheet|tabelle|feuil|hoja) ?\d*", name):
        name = stem(Path(sheet.label.partition(", sheet ")[0]))
    name = re.sub(r" ?\(\d+\)$", "", name)  # a browser's second download
    if find_table_named(name, options) == "quotes":
        raise InputError(f"{sheet.label}: no column symbol. Add it, or name the file like SOL.csv.")
    if gecko := _COINGECKO.fullmatch(name):
        return {"symbol": gecko[1].upper(), "currency": gecko[2].upper()}
    if cmc := _COINMARKETCAP.fullmatch(name):
        name = cmc[1]
    name = _DECORATION.sub("", name)
    name = name.upper() if is_symbol else name
    listed = [] if tokens is None else tokens.select("symbol", "name").rows()
    by_name = [symbol for symbol, full in listed if full and split_words(full) == split_words(name)]
    by_symbol = [symbol for symbol, _ in listed if symbol == name.upper()]
    # CoinMarketCap puts a token's name there, and TRON's symbol is TRX.
    shape = r"[A-Z0-9]{1,15}(_[A-Z]{2,5})?" if is_symbol else r"[A-Z0-9.]{1,15}"
    in_capitals = not cmc and re.fullmatch(shape, name) and not name.isdigit()
    symbols = (by_name or by_symbol) if cmc else (by_symbol or by_name)
    if len(symbols := symbols or ([name] if in_capitals else [])) == 1:
        return {"symbol": symbols[0]}
    why = "is not a symbol or name in a tokens table"
    raise InputError(
        f"{sheet.label} has no column symbol, and {name!r} in its name "
        f"{'could be ' + ' or '.join(symbols) if symbols else why}. "
        "Name the file after the symbol, like SOL.csv, or list the token in a tokens table."
    )


def find_day(
    table: str, texts: Sequence[str], order: str | None, given: str | None, report: Report
) -> str | None:
    """Return the first date in `texts` (a heading, a sheet's name, its label), or else `given`.

    For fair values, a month in the name will do, with a note, and an ambiguous date raises.
    """
    for text in texts:
        if day := split_date(text, order)[1]:
            return str(day)
    if given or table != "fair_value":
        return given
    if day := find_month(texts[1]):
        report.note("fair_value: a file named after a month counts from its first day.")
        return str(day)
    if unclear := next(filter(has_ambiguous_date, texts), None):
        raise InputError(
            f"{texts[2]}: the date in {unclear!r} could be day or month first.\nFor month first "
            f'(or "dmy" for day first), {suggest_settings("source", {"date_order": "mdy"})}'
        )
    return None
