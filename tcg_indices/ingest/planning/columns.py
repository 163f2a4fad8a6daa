"""Matches a sheet's headings to our column names, and finds the columns that it lacks."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.names.spelling import find_nearest
from tcg_indices.domain.source_options import Layout, SourceOptions
from tcg_indices.ingest import limits
from tcg_indices.ingest.opening.sheet import Sheet
from tcg_indices.ingest.plan import (
    CARD_TABLES,
    COPIES,
    EACH,
    FINISH,
    NAMES,
    PRICE_COLUMNS,
    STATUS,
    TITLE,
)
from tcg_indices.ingest.planning.headings import find_wide_columns, join_words, simplify
from tcg_indices.ingest.planning.known import as_list, find_layout, find_layouts
from tcg_indices.ingest.planning.synonyms import (
    CARD,
    COLUMNS,
    DETAILS,
    HEADINGS,
    KINDS,
    REQUIRED,
    TABLES,
    list_spellings,
)
from tcg_indices.ingest.report import suggest_settings

#: Our column names, each with the positions of the headings that could be it.
Proposal = dict[str, list[int]]
#: Returns whether the cells at a position could be that column of ours.
Agrees = Callable[[str, int], bool]


def find_table_named(name: str, options: SourceOptions) -> str | None:
    """Return the table that a file, folder or worksheet is named after, if there is one."""

    def simplify_name(text: str) -> str:  # a date in a file's name is part of that name
        return simplify(text.replace("20", "twenty"))

    for table, theirs in options.tables.items():
        if simplify_name(name) in (simplify_name(theirs), simplify_name(theirs.rsplit(".", 1)[0])):
            return table
    for table, synonyms in TABLES.items():
        if table not in options.tables and simplify_name(name) in list_spellings(
            f"{table} {synonyms}"
        ):
            return table
    return None


def score_header(cells: Sequence[str], options: SourceOptions) -> int:
    """Count the cells of a row that are known headings. All count if the row fits a layout."""
    short = [cell for cell in cells[: limits.COLUMNS] if len(cell) < 100]
    if find_layouts(short, options):
        return len(cells)
    given = [*options.columns.values(), *(layout.columns for layout in options.layouts)]
    renamed = {
        simplify(name) for each in given for names in each.values() for name in as_list(names)
    }
    names = {simplify(cell) for cell in short}
    return len(names & HEADINGS | names & renamed)


def find_given_columns(table: str, header: Sequence[str], options: SourceOptions) -> Proposal:
    """Return the header positions of the columns that a matching layout or the settings map."""
    given: Proposal = {}
    layout = find_layout(table, header, options)
    for column, headings in layout.columns.items() if layout else ():
        # A column of one day's figures is no other day's.
        reduce = str if "|" in column else join_words
        positions = [at for name in as_list(headings) for at in _find_heading(name, header, reduce)]
        if positions and _belongs_to_table(column, table):
            given[column] = positions[:1]
    for column, theirs in options.columns.get(table, {}).items():
        for number, name in enumerate(as_list(theirs)):
            if not name:
                given.pop(column, None)
            elif positions := _find_heading(name, header, simplify):
                given[FINISH + simplify(name) if number else column] = positions
    ignored = set(map(join_words, options.ignored))
    return {c: at for c, at in given.items() if join_words(header[at[0]]) not in ignored}


def _find_heading(name: str, header: Sequence[str], reduce: Callable[[str], str]) -> list[int]:
    """Return the positions of a heading: as it is written, or else as `reduce` simplifies it."""
    exact = [at for at, heading in enumerate(header) if heading == name]
    return exact or [at for at, heading in enumerate(header) if reduce(heading) == reduce(name)]


def _belongs_to_table(column: str, table: str) -> bool:
    """Return whether one of our column names may be used in the given table."""
    if column.startswith(STATUS):
        return STATUS in COLUMNS[table]
    if column.startswith((COPIES, EACH)):
        return table in (["collection"] if column.startswith(COPIES) else CARD_TABLES[:2])
    return column in (*COLUMNS[table], *DETAILS, TITLE) or column[0] == "_" or ":" in column


def list_unmapped_columns(
    table: str, header: Sequence[str], options: SourceOptions
) -> dict[int, str]:
    """Return the simplified headings, by position, that no layout or setting maps or ignores."""
    layout = find_layout(table, header, options)
    closed = [*options.ignored, *(layout.ignored if layout else [])]
    if "*" in closed:
        return {}
    # What a layout reads for its other table is not guessed for this one.
    for column, headings in layout.columns.items() if layout else ():
        closed += [] if _belongs_to_table(column, table) else as_list(headings)
    taken = {
        at for positions in find_given_columns(table, header, options).values() for at in positions
    }
    taken |= {at for name in closed for at in _find_heading(name, header, join_words)}
    return {at: simplify(name) for at, name in enumerate(header) if name and at not in taken}


def propose_columns(
    table: str, header: Sequence[str], options: SourceOptions, agrees: Agrees = lambda *_: True
) -> Proposal:
    """Map each of a table's columns to its candidate positions in a header.

    Layouts and settings decide first, then synonyms. A guess counts only if `agrees` accepts it.
    """
    given = find_given_columns(table, header, options)
    if not (free := list_unmapped_columns(table, header, options)):
        return given
    settled = {*given, *options.columns.get(table, {})}
    wanted = {column: names for column, names in COLUMNS[table].items() if column not in settled}
    proposal = _match_synonyms(wanted, free, agrees) | given
    if table == "quotes" and "time_open" in proposal:
        proposal.pop("as_of_date", None)
    elif "quoted_at" in proposal and "as_of_date" not in proposal:
        proposal["as_of_date"] = proposal.pop("quoted_at")
    if table in (*CARD_TABLES, "collection"):
        adds_finishes = "variant" not in options.columns.get(table, {})
        proposal = _add_card_columns(table, proposal, free, settled, agrees, adds_finishes)
    if table in ("population", "fair_value"):
        proposal = _add_wide_columns(table, proposal, header, free, options)
    if table == "fair_value" and not any(c == table or c.startswith(EACH) for c in proposal):
        # Such as `Current Price (tcgplayer)`.
        short = {at: simplify(header[at].partition("(")[0]) for at in _list_unused(free, proposal)}
        proposal |= _match_synonyms({c: wanted[c] for c in wanted.keys() & {table}}, short, agrees)
    if table == "printings" or (table != "aliases" and proposal.keys() & NAMES):
        for column, names in DETAILS.items():
            positions = [
                at for at, name in free.items() if name in list_spellings(f"{column} {names}")
            ]
            if positions and column not in settled:
                proposal[column] = positions[:1]
    return proposal


def _list_unused(free: Mapping[int, str], proposal: Proposal) -> dict[int, str]:
    """Return the free headings, by position, that the proposal maps to no column of ours."""
    taken = {at for positions in proposal.values() for at in positions}
    return {at: name for at, name in free.items() if at not in taken}


def _match_synonyms(wanted: dict[str, str], free: dict[int, str], agrees: Agrees) -> Proposal:
    """Map each wanted column to the free headings that match its name, or else a synonym.

    A close synonym goes before a loose one, and a match counts only if `agrees` accepts it.
    """

    def find(column: str, names: Collection[str], among: dict[int, str]) -> list[int]:
        """List the positions whose heading is one of `names`, and whose cells fit the column."""
        return [at for at, name in among.items() if name in names and agrees(column, at)]

    proposal: Proposal = {}
    for column, synonyms in wanted.items():
        for names in (column, f"{column} {synonyms.partition('|')[0]}"):
            if positions := find(column, list_spellings(names), free):
                proposal[column] = positions
                break
    unused = _list_unused(free, proposal)
    for column, synonyms in wanted.items():
        for name in list_spellings(synonyms.partition("|")[2]) if column not in proposal else ():
            if positions := find(column, [name], unused)[:1]:
                proposal[column] = positions
                del unused[positions[0]]
                break
    return proposal


def _add_card_columns(
    table: str,
    proposal: Proposal,
    free: dict[int, str],
    settled: set[str],
    agrees: Agrees,
    adds_finishes: bool,
) -> Proposal:
    """Return the proposal with the columns that name a card corrected and completed.

    It prefers a price per copy, and adds a seller's title and, if `adds_finishes`, columns like
    Foil.
    """

    def get_heading(column: str) -> str | None:
        return free.get(proposal[column][0]) if column in proposal else None

    # A seller's title differs from one listing to the next, so it is the last resort.
    if get_heading("card_name") in KINDS["title"] and len(proposal.keys() & NAMES) > 1:
        del proposal["card_name"]
    # Magic's players call a set an edition.
    has_foils = not {"foil", "isfoil", "finish"}.isdisjoint(free.values())
    has_set = "set_id" in proposal or (
        "set_name" in proposal and get_heading("set_name") != "editioncode"
    )
    if get_heading("variant") == "edition" and has_foils and not has_set:
        proposal["set_name"] = proposal.pop("variant")
    # These are usual in lists of sales too, where they are the buyer's.
    if proposal.keys() & {"card_name", "subject"}:
        proposal = {c: at for c, at in proposal.items() if c not in ("first_name", "last_name")}
    per_copy = [at for at, name in free.items() if name in KINDS["price_each"]]
    if table in PRICE_COLUMNS and per_copy and PRICE_COLUMNS[table] not in settled:
        proposal[PRICE_COLUMNS[table]] = per_copy[:1]
        proposal.pop("quantity", None)
    per_copy = [at for at, name in free.items() if name in KINDS["cost_each"]]
    if table == "collection" and per_copy and "cost" not in settled:
        proposal["cost"] = per_copy[:1]
    # Beside names, a column such as `Printing` or `Card ID` holds our ids only if we know them.
    is_sure = get_heading("printing_id") in (None, "printingid") and table != "collection"
    is_sure &= not {"set_name", "card_name"} <= proposal.keys()
    if "printing_id" in proposal and (is_sure or not proposal.keys() & NAMES):
        return {c: at for c, at in proposal.items() if c == "printing_id" or c not in CARD}
    if "variant" in proposal:
        proposal["variant"] = proposal["variant"][:1]
    unused = _list_unused(free, {c: at for c, at in proposal.items() if c != "printing_id"})
    if titles := [at for at, name in unused.items() if name in KINDS["title"]]:
        proposal[TITLE] = titles[:1]
    for kind in ("finish", "mark", "trait") if adds_finishes else ():
        for at, name in unused.items():
            if name in KINDS[kind] and agrees(kind, at):
                proposal[f"{kind}:{name}"] = [at]
    return proposal


def _add_wide_columns(
    table: str,
    proposal: Proposal,
    header: Sequence[str],
    free: Collection[int],
    options: SourceOptions,
) -> Proposal:
    """Return the proposal with a sheet's per-grade, per-finish or per-day columns added.

    Columns such as `PSA 9` and `PSA 10` then replace the table's single value column.
    """
    candidates = {
        at: candidate
        for at, candidate in find_wide_columns(header, options.date_order).items()
        if at in free
    }
    headed_tables = {wide.table for wide in candidates.values()}
    has_grades = "grade" in proposal or ("condition" in proposal and table in proposal)
    columns: Proposal = {}
    for at, wide in candidates.items():
        fits = wide.table == table or (wide.table is None and table not in headed_tables)
        clashes = (wide.grade and has_grades) or (wide.day and "as_of_date" in proposal)
        if fits and not clashes and not (table == "population" and wide.is_ungraded):
            columns.setdefault(wide.column, []).append(at)
    if finishes := [c for c, at in columns.items() if candidates[at[0]].finish]:
        own = [column for column in proposal if column.startswith(FINISH)]
        if own == [f"{FINISH}foil"] and table in proposal:  # `Price` is then never the foil's
            proposal = {c: at for c, at in proposal.items() if c not in own}
        elif own:  # then a row is one finish
            columns = {c: at for c, at in columns.items() if c not in finishes}
        if table in proposal and list(columns) == finishes:  # `Price` beside `Foil Price`
            columns[f"{EACH}nm"] = proposal[table]
    if not columns or (len(columns) == 1 and table in proposal):
        return proposal
    return {c: at for c, at in proposal.items() if c != table} | columns


def find_defaults(
    table: str, header: Sequence[str], columns: Mapping[str, int], options: SourceOptions
) -> dict[str, str]:
    """Return default values, from its layout and the settings, for the columns a sheet lacks.

    A heading such as `PSA Grade` also gives the grader.
    """
    if table == "aliases":
        return {}
    given = set(columns)
    if table != "printings" and "printing_id" in given and not given & NAMES:
        given |= {*CARD, *DETAILS}
    if "condition" in given or any(re.match(f"{EACH}[^|]", column) for column in given):
        given.add("grade")
    layout = find_layout(table, header, options)
    values = {**options.defaults, **(layout.defaults if layout else {})}
    heading = simplify(header[columns["grade"]]) if "grade" in columns else ""
    if named := re.fullmatch("(psa|bgs|cgc|sgc)grade", heading):
        values["grader"] = named[1].upper()
    if table == "printings" and "set_name" in values and "set_name" not in given:
        values.setdefault("set_id", f"the set {values['set_name']}")
    ours = {*COLUMNS[table], *(DETAILS if "card_name" in COLUMNS[table] else ())} - given
    return {column: value for column, value in values.items() if column in ours}


def list_missing(
    table: str, header: Sequence[str], options: SourceOptions, proposal: Proposal | None = None
) -> list[str]:
    """List the columns that a table needs, and that neither the header nor a default gives."""
    proposal = propose_columns(table, header, options) if proposal is None else proposal
    first = {column: positions[0] for column, positions in proposal.items()}
    have = {*proposal, *find_defaults(table, header, first, options)}
    for column in proposal:
        if column.startswith(EACH):
            grade, _, day = column.removeprefix(EACH).partition("|")
            have |= {table, *(["grade"] if grade else []), *(["as_of_date"] if day else [])}
    if (layout := find_layout(table, header, options)) and layout.from_name:
        have.add("file_title")
    return [need.split()[0] for need in REQUIRED[table] if not have & set(need.split())]


def has_columns(table: str, header: Sequence[str], options: SourceOptions) -> bool:
    """Return whether a header, with any defaults, gives all the columns that a table needs."""
    return not list_missing(table, header, options)


def confirm_columns(
    table: str, sheet: Sheet, options: SourceOptions, proposal: Proposal
) -> dict[str, int]:
    """Return the one header position of each proposed column.

    Raise `InputError` with advice if a needed column is missing, or if two headings could be one.
    """
    header, renamed = sheet.header, options.columns.get(table, {})
    lacking = [c for c in list_missing(table, header, options, proposal) if not renamed.get(c)]
    layout: Layout | None = find_layout(table, header, options)
    names = [name for theirs in renamed.values() for name in as_list(theirs) if name]
    if not layout or list_missing(table, header, options, proposal):
        lacking += [name for name in names if not _find_heading(name, header, simplify)]
    if lacking:
        headings = ", ".join(name[:40] for name in header[:20] if name) or "none"
        raise InputError(
            f"{sheet.label}: no column {', '.join(lacking)}. Its columns are: {headings}. "
            + _suggest_fix(table, lacking, header, proposal, options)
        )
    for column, positions in proposal.items():
        if len(positions) > 1:
            both = " and ".join(repr(header[at]) for at in positions)
            is_wide = column.startswith(EACH)
            choice = suggest_settings(f"source.columns.{table}", {column: header[positions[0]]})
            raise InputError(
                f"{sheet.label}: columns {both} could each be "
                f"{'the same grade' if is_wide else column}. Remove or rename one"
                + ("." if is_wide else f", or to choose the first, {choice}")
            )
    return {column: positions[0] for column, positions in proposal.items()}


def _is_a_collection(header: Sequence[str], options: SourceOptions) -> bool:
    """Return whether a header looks like a list of cards that someone owns."""
    proposal = propose_columns("collection", header, options)
    others = " ".join(_list_unused(dict(enumerate(header)), proposal).values())
    is_known = find_layout("collection", header, options)
    is_counted = proposal.keys() & {"quantity", "cost"} and proposal.keys() & NAMES
    return bool(is_known or (is_counted and not re.search("(?i)price|value|sold|total", others)))


def _suggest_fix(
    table: str,
    lacking: list[str],
    header: Sequence[str],
    proposal: Proposal,
    options: SourceOptions,
) -> str:
    """Return advice on how the user could supply the columns that a sheet is `lacking`."""
    if lacking == ["printing_id"] and table != "printings":
        card = {"set_name": "the set's name", "card_name": "the card's name"}
        return (
            "Nothing says which card a row is about. Add columns set_name and card_name. "
            f"If all rows are about one card, {suggest_settings('source.defaults', card)}"
        )
    if table not in ("quotes", "collection") and _is_a_collection(header, options):
        return (
            "It looks like a collection with no values, which cannot price an index. To value it "
            "by the prices that a home has: tcg-indices value FILE."
        )
    free = [name for name in _list_unused(dict(enumerate(header)), proposal).values() if name]
    lines = {}
    for column in (column for column in lacking if column in COLUMNS[table]):
        nearest = find_nearest(column, free, cutoff=0.4)
        if column in PRICE_COLUMNS.values():
            money = "(?i)price|value|total(?!.(qty|quantity|count))"
            nearest = [name for name in free if re.search(money, name)] or nearest
        lines[column] = nearest[0] if nearest else "your column"
    if not lines:
        return f"Correct [source.columns.{table}] in the settings."
    section = f"source.columns.{table}"
    return f"Add or rename the column. Or to name yours, {suggest_settings(section, lines)}"
