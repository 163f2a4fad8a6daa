"""Which table a name stands for, and which of a sheet's columns are ours."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from functools import cache

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest import limits
from tcg_indices.ingest.readers.sheet import Sheet

#: How far down a header is looked for.
TITLE_ROWS = 50
TABLES = {
    "printings": "printing catalog catalogue cards",
    "tokens": "token coins",
    "population": "populations pop pops population_report pop_report",
    "fair_value": "fair_values",
    "sales": "sale",
    "quotes": "quote token_quotes",
}
_DAY = "date as_of day"
_CARD = {
    "printing_id": "printing card_id source_printing_id",
    "set_id": "",
    "set_name": "set expansion",
    "card_number": "number no card_no card_num num collector_number",
    "card_name": "card name",
    "variant": "variety variation edition",
}
_ATOM = {
    **_CARD,
    "grader": "grading_company grading_service company",
    "grade": "card_grade",
    "condition": "card_condition",
}
#: Table -> column -> synonyms.
COLUMNS = {
    "printings": {
        **_CARD,
        "printing_id": "printing card_id id",
        "is_first_edition": "first_edition 1st_edition is_1st_edition",
        "is_shadowless": "shadowless",
        "is_unlimited": "unlimited",
        "set_slug": "",
        "release_date": "released released_on released_at",
        "source_printing_id": "",
    },
    "tokens": {
        "symbol": "ticker",
        "name": "token_name",
        "cmc_id": "coinmarketcap_id",
        "tags": "tag categories",
    },
    "population": {
        "as_of_date": f"{_DAY} snapshot_date report_date",
        **_ATOM,
        "population": "pop pop_count population_count count",
    },
    "fair_value": {
        "as_of_date": f"{_DAY} valuation_date price_date",
        **_ATOM,
        "fair_value": "value fv fmv price market_value market_price fair_market_value",
        "confidence_score": "confidence conf",
        "currency": "ccy",
    },
    "sales": {
        "sold_on": f"{_DAY} as_of_date sold sold_at sold_date date_sold sale_date date_of_sale",
        **_ATOM,
        "price": "sale_price sold_price sold_for final_price price_realized amount",
        "sale_id": "transaction_id",
        "venue": "marketplace auction_house platform",
        "sale_type": "type listing_type",
        "currency": "ccy",
    },
    "quotes": {
        "as_of_date": f"{_DAY} timestamp time datetime snapped_at last_updated",
        "quoted_at": "",
        "time_open": "",
        "symbol": "ticker token",
        "price": "",
        "close": "close_price",
        "market_cap": "market_caps mcap market_capitalization",
        "volume": "total_volume total_volumes volume_24h 24h_volume",
        "float_factor": "",
        "currency": "ccy",
    },
}
#: Each entry is met by any one of its columns.
_NAMED = "printing_id card_number card_name"
REQUIRED = {
    "printings": ["printing_id", "set_id", "set_name", "card_number", "card_name"],
    "tokens": ["symbol"],
    "population": [_NAMED, "grade", "population"],
    "fair_value": ["as_of_date", _NAMED, "fair_value"],
    "sales": ["sold_on", _NAMED, "price"],
    "quotes": ["as_of_date time_open", "price close", "market_cap"],
}
CURRENCIES = "usd|eur|gbp|jpy|cad|aud|chf|cny|krw|sek|nzd|hkd|sgd|inr|brl|mxn"
#: A population report's column for one grade is known as `psa 9.5`, or as ` 9.5` with no grader.
_GRADE_COLUMN = re.compile(r"(psa|bgs|cgc|sgc|tag|ace|)(?:grade)?[ _-]*(10|[1-9])(?:[._, ]([05]))?")


def words(name: str) -> list[str]:
    plain = unicodedata.normalize("NFKD", name.replace("#", " number "))
    return re.findall(r"[a-z0-9]+", plain.encode("ascii", "ignore").decode().lower())


@cache
def plain(name: str) -> str:
    """`As Of Date`, `asOfDate` and `as_of_date` are one name; `Price (USD)` is `price`."""
    return re.sub(rf"(?<=..)({CURRENCIES})$", "", "".join(words(name))) or name.strip().lower()


@cache
def _spellings(name: str, synonyms: str) -> frozenset[str]:
    return frozenset(plain(word) for word in (name, *synonyms.split()))


_KNOWN = {
    spelling
    for columns in COLUMNS.values()
    for column, synonyms in columns.items()
    for spelling in _spellings(column, synonyms)
}


def check_options(options: SourceOptions) -> None:
    def known(name: str, among: Iterable[str], setting: str) -> None:
        if name not in among:
            nearest = get_close_matches(name, list(among), n=1, cutoff=0)[0]
            raise InputError(f"Settings, [{setting}]: {name!r} is unknown. Use {nearest!r}?")

    for table in options.tables:
        known(table, TABLES, "source.tables")
    for table, columns in options.columns.items():
        known(table, TABLES, "source.columns")
        for column in columns:
            known(column, COLUMNS[table], f"source.columns.{table}")
    for column in options.defaults:
        known(column, {c for columns in COLUMNS.values() for c in columns}, "source.defaults")


def defaults_for(table: str, found: Collection[str], options: SourceOptions) -> dict[str, str]:
    """The values of `[source.defaults]` that a sheet with these columns takes."""
    given = set(found)
    if table != "printings" and "printing_id" in found:
        given |= set(_CARD)
    if "condition" in found:
        given.add("grade")
    values = {c: v for c, v in options.defaults.items() if c in COLUMNS[table]}
    if table == "printings" and "set_name" in values and "set_name" not in given:
        values.setdefault("set_id", f"the set {values['set_name']}")
    return {column: value for column, value in values.items() if column not in given}


def table_named(name: str, options: SourceOptions) -> str | None:
    for table, theirs in options.tables.items():
        if plain(name) in (plain(theirs), plain(theirs.rsplit(".", 1)[0])):
            return table
    for table, synonyms in TABLES.items():
        if table not in options.tables and plain(name) in _spellings(table, synonyms):
            return table
    return None


def header_score(cells: Sequence[str], options: SourceOptions) -> int:
    """How many of a row's cells read as column names."""
    renamed = {plain(name) for table in options.columns.values() for name in table.values()}
    names = {plain(cell) for cell in cells if len(cell) < 100}
    return len(names & _KNOWN | names & renamed)


def grade_columns(header: Sequence[str]) -> dict[str, int]:
    found = {}
    for position, name in enumerate(header):
        if match := _GRADE_COLUMN.fullmatch(name.strip().lower()):
            found[f"{match[1]} {match[2]}.{match[3] or 0}"] = position
    return found


def _candidates(table: str, header: Sequence[str], options: SourceOptions) -> dict[str, list[int]]:
    renamed = options.columns.get(table, {})
    taken = {plain(name) for name in renamed.values()}
    names = [plain(name) for name in header]
    found = {}
    for column, synonyms in COLUMNS[table].items():
        choices = [_spellings(column, "") - taken, _spellings(column, synonyms) - taken]
        if column in renamed:
            choices = [frozenset([plain(renamed[column])])]
        for spellings in choices:
            if positions := [at for at, name in enumerate(names) if name in spellings]:
                found[column] = positions
                break
    if table == "quotes" and "time_open" in found:
        found.pop("as_of_date", None)
    elif "quoted_at" in found and "as_of_date" not in found:
        found["as_of_date"] = found.pop("quoted_at")
    if table != "printings" and "printing_id" in found:
        found = {c: at for c, at in found.items() if c == "printing_id" or c not in _CARD}
    if table == "population" and "grade" not in found and (grades := grade_columns(header)):
        found.pop("population", None)
        found |= {name: [position] for name, position in grades.items()}
    return found


def _missing(table: str, found: Collection[str], options: SourceOptions) -> list[str]:
    have = {*found, *defaults_for(table, found, options)}
    if any(" " in column for column in have):
        have |= {"grade", "population"}
    return [need.split()[0] for need in REQUIRED[table] if not have & set(need.split())]


def nearest_table(header: Sequence[str], options: SourceOptions) -> str:
    return max(TABLES, key=lambda table: len(_candidates(table, header, options)))


def has_columns(table: str, header: Sequence[str], options: SourceOptions) -> bool:
    return not _missing(table, _candidates(table, header, options), options)


def tables_fitting(header: Sequence[str], options: SourceOptions) -> list[str]:
    """The tables that a sheet is likely to be, going by its columns alone."""
    names = {plain(name) for name in header}
    fits = [table for table in TABLES if has_columns(table, header, options)]
    if len(fits) > 1:
        fits = [table for table in fits if table not in ("tokens", "printings")] or fits
    if {"fair_value", "sales"} <= set(fits):
        if names & {"fairvalue", "confidence", "confidencescore"}:
            fits.remove("sales")
        elif any("sold" in name or "sale" in name or name == "venue" for name in names):
            fits.remove("fair_value")
    return fits


def find_columns(table: str, sheet: Sheet, options: SourceOptions) -> dict[str, int]:
    """Our column names, with their positions in the sheet."""
    if len(sheet.header) > limits.COLUMNS:
        raise InputError(f"{sheet.label} has over {limits.COLUMNS:,} columns. Remove unused ones.")
    found = _candidates(table, sheet.header, options)
    renamed = options.columns.get(table, {})
    missing = [
        *_missing(table, found, options),
        *(column for column in renamed if column not in found),
    ]
    setting = f"[source.columns.{table}] in the settings"
    if missing:
        wanted = ", ".join(dict.fromkeys(renamed.get(column, column) for column in missing))
        seen = ", ".join(name[:40] for name in sheet.header[:20] if name) or "none"
        raise InputError(
            f"{sheet.label}: no column {wanted}. Its columns are: {seen}. "
            f"Add or rename the column, or name yours under {setting}."
        )
    for column, positions in found.items():
        if len(positions) > 1:
            both = " and ".join(repr(sheet.header[at]) for at in positions)
            raise InputError(
                f"{sheet.label}: columns {both} could each be {column}. "
                f"Remove or rename one, or choose under {setting}."
            )
    return {column: positions[0] for column, positions in found.items()}
