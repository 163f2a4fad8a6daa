"""Which table a name stands for, and which of a sheet's columns are ours."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from difflib import get_close_matches
from functools import cache

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest import limits
from tcg_indices.ingest.layouts import known
from tcg_indices.ingest.layouts.columns import (
    CARD,
    CARD_TABLES,
    COLUMNS,
    EACH,
    FINISHES,
    MARKS,
    REQUIRED,
    TABLES,
    TRAITS,
)
from tcg_indices.ingest.layouts.headings import SPREAD, plain, spreads
from tcg_indices.ingest.readers.sheet import Sheet
from tcg_indices.ingest.report import settings_lines

__all__ = ["TABLES", "find_columns", "table_named"]

#: How far down a header is looked for.
TITLE_ROWS = 50
#: Start our names for columns of which a sheet may have several.
FINISH, MARK, TRAIT = "finish:", "mark:", "trait:"
#: A seller's words, beside the columns that name the card.
TITLE = "title"
NAMES = {"card_number", "card_name", "subject", "last_name"}
_TITLES = "card_title title item_name item_title item product listing_title lot_title"

#: Our column names, each with the positions of the headings that could be it.
Found = dict[str, list[int]]


@cache
def _spellings(names: str) -> tuple[str, ...]:
    return tuple(plain(word) for word in names.replace("|", "").split())


_KNOWN = {
    spelling
    for columns in COLUMNS.values()
    for column, synonyms in columns.items()
    for spelling in _spellings(f"{column} {synonyms}")
} - {"pokemon"}


def check_options(options: SourceOptions) -> None:
    def check(name: str, among: Iterable[str], setting: str) -> None:
        if name not in among:
            nearest = get_close_matches(name, list(among), n=1, cutoff=0)[0]
            raise InputError(f"Settings, [{setting}]: {name!r} is unknown. Use {nearest!r}?")

    for table in options.tables:
        check(table, TABLES, "source.tables")
    for table, columns in options.columns.items():
        check(table, COLUMNS, "source.columns")
        for column, theirs in columns.items():
            check(column, COLUMNS[table], f"source.columns.{table}")
            if isinstance(theirs, list) and (column != "variant" or table == "printings"):
                raise InputError(f"Settings, [source.columns.{table}]: give {column} one name.")
    ours = {column for columns in COLUMNS.values() for column in columns}
    for column in options.defaults:
        check(column, ours, "source.defaults")
    for column in options.pattern_columns:
        check(column, ours, "source.patterns")


def table_named(name: str, options: SourceOptions) -> str | None:
    def whole(text: str) -> str:  # a date in a file's name is part of that name
        return plain(text.replace("20", "twenty"))

    for table, theirs in options.tables.items():
        if whole(name) in (whole(theirs), whole(theirs.rsplit(".", 1)[0])):
            return table
    for table, synonyms in TABLES.items():
        if table not in options.tables and whole(name) in _spellings(f"{table} {synonyms}"):
            return table
    return None


def header_score(cells: Sequence[str], options: SourceOptions) -> int:
    """How many of a row's cells read as column names."""
    short = [cell for cell in cells[: limits.COLUMNS] if len(cell) < 100]
    if known.layout_of(short):
        return len(cells)
    renamed = {plain(name) for table in options.columns for name in _renamed(table, options)}
    names = {plain(cell) for cell in short}
    return len(names & _KNOWN | names & renamed)


def _renamed(table: str, options: SourceOptions) -> list[str]:
    given = options.columns.get(table, {}).values()
    return [name for names in given for name in ([names] if isinstance(names, str) else names)]


def candidates(table: str, header: Sequence[str], options: SourceOptions) -> Found:
    names = [plain(name) for name in header]
    renamed = options.columns.get(table, {})
    chosen: Found = {}
    for column, theirs in renamed.items():
        for number, name in enumerate([theirs] if isinstance(theirs, str) else theirs):
            if name and (positions := [at for at, n in enumerate(names) if n == plain(name)]):
                exact = [at for at in positions if header[at] == name]
                chosen[f"{FINISH}{positions[0]}" if number else column] = exact or positions
    if layout := known.layout_for(table, header):
        return layout.positions(table, header) | chosen

    taken = {at for positions in chosen.values() for at in positions}
    free = {at: name for at, name in enumerate(names) if at not in taken}
    wanted = {column: s for column, s in COLUMNS[table].items() if column not in renamed}
    found = _by_synonyms(wanted, free) | chosen
    if table == "quotes" and "time_open" in found:
        found.pop("as_of_date", None)
    elif "quoted_at" in found and "as_of_date" not in found:
        found["as_of_date"] = found.pop("quoted_at")
    if table in (*CARD_TABLES, "collection"):
        found = _card_columns(table, found, free, renamed)
    if table in ("population", "fair_value"):
        found = _spread_columns(table, found, header, options)
    return found


def _by_synonyms(wanted: dict[str, str], free: dict[int, str]) -> Found:
    found: Found = {}
    for column, synonyms in wanted.items():
        for spellings in (column, f"{column} {synonyms.partition('|')[0]}"):
            if positions := [at for at, name in free.items() if name in _spellings(spellings)]:
                found[column] = positions
                break
    taken = {at for positions in found.values() for at in positions}
    left = {name: at for at, name in reversed(free.items()) if at not in taken}
    for column, synonyms in wanted.items():
        spelling = next((s for s in _spellings(synonyms.partition("|")[2]) if s in left), None)
        if spelling and column not in found:
            found[column] = [left.pop(spelling)]
    return found


def _card_columns(
    table: str, found: Found, free: dict[int, str], renamed: Collection[str]
) -> Found:
    def heading(column: str) -> str | None:
        return free.get(found[column][0]) if column in found else None

    # A seller's title differs from one listing to the next, so it is the last resort.
    if heading("card_name") in _spellings(_TITLES) and len(found.keys() & NAMES) > 1:
        del found["card_name"]
    # Magic's players call a set an edition.
    has_foils = not {"foil", "isfoil", "finish"}.isdisjoint(free.values())
    if heading("variant") == "edition" and has_foils and not found.keys() & {"set_name", "set_id"}:
        found["set_name"] = found.pop("variant")
    # These are usual in lists of sales too, where they are the buyer's.
    if found.keys() & {"card_name", "subject"}:
        found = {c: at for c, at in found.items() if c not in ("first_name", "last_name")}
    value = {"sales": "price", "fair_value": "fair_value"}.get(table)
    each = [at for at, name in free.items() if name in _spellings(EACH)]
    if value and each and value not in renamed:
        found[value] = each[:1]
        found.pop("quantity", None)
    # Beside names, a column such as `Printing` or `Card ID` holds our ids only if we know them.
    is_sure = heading("printing_id") in (None, "printingid") and table != "collection"
    is_sure &= not {"set_name", "card_name"} <= found.keys()
    if "printing_id" in found and (is_sure or not found.keys() & NAMES):
        return {c: at for c, at in found.items() if c == "printing_id" or c not in CARD}
    if "variant" in found:
        found["variant"] = found["variant"][:1]
    taken = {at for c, positions in found.items() for at in positions if c != "printing_id"}
    if titles := [at for at in free.keys() - taken if free[at] in _spellings(_TITLES)]:
        found[TITLE] = [min(titles)]
    for prefix, spellings in {FINISH: FINISHES, MARK: MARKS, TRAIT: TRAITS}.items():
        for at, name in free.items() if "variant" not in renamed else ():
            if at not in taken and name in _spellings(spellings):
                found[f"{prefix}{at}"] = [at]
    return found


def _spread_columns(
    table: str, found: Found, header: Sequence[str], options: SourceOptions
) -> Found:
    """Reports and guides have a column for each grade, and some for each day."""
    every = spreads(header, options.date_order)
    said = {spread.table for spread in every.values()}
    has_grades = "grade" in found or ("condition" in found and table in found)
    columns: Found = {}
    for at, spread in every.items():
        fits = spread.table == table or (spread.table is None and table not in said)
        clashes = (spread.grade and has_grades) or (spread.day and "as_of_date" in found)
        if fits and not clashes and not (table == "population" and spread.is_ungraded):
            columns.setdefault(spread.column, []).append(at)
    if finishes := [c for c, at in columns.items() if every[at[0]].finish]:
        if any(column.startswith(FINISH) for column in found):  # then a row is one finish
            columns = {c: at for c, at in columns.items() if c not in finishes}
        elif table in found and len(finishes) == len(columns):  # `Price` beside `Foil Price`
            columns[f"{SPREAD}nm|"] = found[table]
    if not columns or (len(columns) == 1 and table in found):
        return found
    return {c: at for c, at in found.items() if c != table} | columns


def defaults_for(
    table: str, header: Sequence[str], found: Mapping[str, int], options: SourceOptions
) -> dict[str, str]:
    """The values that a sheet takes for columns that it lacks: its layout's, and the settings'."""
    given = set(found)
    if table != "printings" and "printing_id" in given and not given & NAMES:
        given |= set(CARD)
    if "condition" in given or any(c.startswith(SPREAD) and c[len(SPREAD)] != "|" for c in given):
        given.add("grade")
    layout = known.layout_for(table, header)
    values = {**options.defaults, **(layout.constants if layout else {})}
    if "grade" in found and (
        named := re.fullmatch("(psa|bgs|cgc|sgc)grade", plain(header[found["grade"]]))
    ):
        values["grader"] = named[1].upper()
    if table == "printings" and "set_name" in values and "set_name" not in given:
        values.setdefault("set_id", f"the set {values['set_name']}")
    if table == "aliases":
        return {}
    return {c: value for c, value in values.items() if c in COLUMNS[table] and c not in given}


def missing(table: str, header: Sequence[str], options: SourceOptions) -> list[str]:
    found = candidates(table, header, options)
    first = {column: positions[0] for column, positions in found.items()}
    have = {*found, *defaults_for(table, header, first, options)}
    for column in found:
        if column.startswith(SPREAD):
            grade, day = column.removeprefix(SPREAD).split("|")
            have |= {table, *(["grade"] if grade else []), *(["as_of_date"] if day else [])}
    if (layout := known.layout_for(table, header)) and layout.from_name:
        have.add("file_title")
    return [need.split()[0] for need in REQUIRED[table] if not have & set(need.split())]


def has_columns(table: str, header: Sequence[str], options: SourceOptions) -> bool:
    return not missing(table, header, options)


def find_columns(table: str, sheet: Sheet, options: SourceOptions) -> dict[str, int]:
    """Our column names, with their positions in the sheet."""
    header = sheet.header
    if len(header) > limits.COLUMNS:
        raise InputError(f"{sheet.label} has over {limits.COLUMNS:,} columns. Remove unused ones.")
    found = candidates(table, header, options)
    renamed = options.columns.get(table, {})
    lacking = [column for column in missing(table, header, options) if not renamed.get(column)]
    if not known.layout_for(table, header):
        names = {plain(name) for name in header}
        lacking += [name for name in _renamed(table, options) if name and plain(name) not in names]
    if lacking:
        seen = ", ".join(name[:40] for name in header[:20] if name) or "none"
        raise InputError(
            f"{sheet.label}: no column {', '.join(lacking)}. Its columns are: {seen}. "
            + _way_out(table, lacking, header, found)
        )
    for column, positions in found.items():
        if len(positions) > 1:
            both = " and ".join(repr(header[at]) for at in positions)
            is_spread = column.startswith(SPREAD)
            choice = settings_lines(f"source.columns.{table}", {column: header[positions[0]]})
            raise InputError(
                f"{sheet.label}: columns {both} could each be "
                f"{'the same grade' if is_spread else column}. Remove or rename one"
                + ("." if is_spread else f", or to choose the first, {choice}")
            )
    return {column: positions[0] for column, positions in found.items()}


def _is_a_collection(header: Sequence[str]) -> bool:
    found = candidates("collection", header, SourceOptions())
    read = {at for positions in found.values() for at in positions}
    others = " ".join(name for at, name in enumerate(header) if at not in read)
    return {"quantity", "cost"} <= found.keys() and not re.search("(?i)price|value|sold", others)


def _way_out(table: str, lacking: list[str], header: Sequence[str], found: Found) -> str:
    if lacking == ["printing_id"] and table != "printings":
        card = {"set_name": "the set's name", "card_name": "the card's name"}
        return (
            "Nothing says which card a row is about. Add columns set_name and card_name. "
            f"If all rows are about one card, {settings_lines('source.defaults', card)}"
        )
    if {"price", "fair_value"} & set(lacking) and _is_a_collection(header):
        return (
            "It looks like a collection with no values, which cannot price an index. To value it "
            "by the prices that a home has: tcg-indices value FILE."
        )
    used = {at for positions in found.values() for at in positions}
    free = [name for at, name in enumerate(header) if name and at not in used]
    lines = {}
    for column in (column for column in lacking if column in COLUMNS[table]):
        nearest = get_close_matches(column, free, n=1, cutoff=0.4)
        lines[column] = nearest[0] if nearest else "your column"
    if not lines:
        return f"Correct [source.columns.{table}] in the settings."
    section = f"source.columns.{table}"
    return f"Add or rename the column. Or to name yours, {settings_lines(section, lines)}"
