"""Our tables and columns, and what people call them, as `synonyms.toml` lists it."""

import tomllib
from functools import cache
from importlib.resources import files

from tcg_indices.ingest.planning.headings import simplify

_DATA = tomllib.loads((files(__package__) / "synonyms.toml").read_text("utf-8"))
_SHARED: dict[str, dict[str, str]] = _DATA["shared"]


@cache
def list_spellings(names: str) -> tuple[str, ...]:
    """Split a string of synonyms into simplified headings, the form in which they are compared."""
    return tuple(simplify(word) for word in names.replace("|", "").split())


def _list_synonyms(table: str) -> dict[str, str]:
    """Return each of a table's columns with its synonyms, those that tables share included."""
    own = dict(_DATA["columns"][table])
    shared = {c: names for group in own.pop("shared", []) for c, names in _SHARED[group].items()}
    # The day comes first, as it does in the table.
    return {c: own[c] for c in ("as_of_date", "sold_on") if c in own} | shared | own


TABLES: dict[str, str] = _DATA["tables"]
#: Table -> column -> synonyms.
COLUMNS = {table: _list_synonyms(table) for table in _DATA["columns"]}
DETAILS: dict[str, str] = _DATA["details"]
#: The columns that say which card a row is about.
CARD = (*_SHARED["printing"], *_SHARED["card"])
KINDS = {kind: list_spellings(names) for kind, names in _DATA["kinds"].items()}
#: Table -> statuses, each with a pattern: for a heading over yeses and noes, and for a cell.
MARK_PATTERNS: dict[str, list[list[str]]] = _DATA["marks"]
STATUS_PATTERNS: dict[str, list[list[str]]] = _DATA["statuses"]
HEADINGS = {
    spelling
    for columns in COLUMNS.values()
    for column, synonyms in columns.items()
    for spelling in list_spellings(f"{column} {synonyms}")
} - {"pokemon"}

_NAMED = "printing_id card_number card_name subject last_name file_title"
#: Each entry is met by any one of its columns.
REQUIRED = {
    "printings": ["printing_id", "set_id", "set_name", "card_number", "card_name"],
    "tokens": ["symbol"],
    "population": [_NAMED, "grade", "population"],
    "fair_value": [_NAMED, "fair_value"],
    "sales": ["sold_on", _NAMED, "price"],
    "quotes": ["as_of_date time_open", "price close opening_price", "market_cap other_market_cap"],
    "aliases": [
        "card_name card_number set_name variant",
        "same_as_card_name same_as_card_number same_as_set_name same_as_variant printing_id",
    ],
    "collection": [_NAMED],
}
