"""Gives a sheet columns that it lacks: cut from another by a pattern, or found in another sheet."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.source_options import PLACEHOLDER, SourceOptions
from tcg_indices.ingest.notation.grade_words import IN_A_TITLE
from tcg_indices.ingest.notation.texts import as_text
from tcg_indices.ingest.opening.sheet import ROW, Sheet
from tcg_indices.ingest.plan import CARD_TABLES, FINISH, MARK, TRAIT
from tcg_indices.ingest.planning.columns import propose_columns, score_header
from tcg_indices.ingest.planning.headings import simplify, split_words
from tcg_indices.ingest.planning.known import find_export_layout
from tcg_indices.ingest.planning.synonyms import CARD
from tcg_indices.ingest.report import Report, quote

Named = list[tuple[str | None, Sheet]]
_KEY = "_key"
_NAMING = {"set_name", "card_number", "card_name", "subject"}
_SHAPES = {"year": r"\d{4}(?:-\d\d)?", "card_number": r"\S+"}
#: Where only a space lies before a grade, its own shape must show where it starts.
_GRADE = rf"{IN_A_TITLE}|near mint|\w+ly played|\S+"


def _add_columns(
    sheet: Sheet, key: int, names: list[str], derive: Callable[[pl.DataFrame], pl.DataFrame]
) -> Sheet:
    """Return the sheet with further columns `names`, which `derive` computes as rows are read.

    It is given the row numbers and the column at position `key`. A clashing heading is renamed.
    """
    width = len(sheet.header)
    own_key = f"{_KEY}{width}"  # the sheet may have been extended before

    def read_batches(columns: Mapping[str, int]) -> Iterator[pl.DataFrame]:
        own = {ours: at for ours, at in columns.items() if at < width}
        for frame in sheet.batches({**own, own_key: key}):
            new = derive(frame.select(ROW, as_text(frame[own_key]).alias(_KEY)))
            added = {ours: new[:, at - width] for ours, at in columns.items() if at >= width}
            yield frame.drop(own_key).with_columns(**added)

    replaced = {simplify(name) for name in names}
    header = [
        f"{name} (as written)" if simplify(name) in replaced else name for name in sheet.header
    ]
    return replace(sheet, header=[*header, *names], batches=read_batches, head=None, distinct=None)


def apply_patterns(sheet: Sheet, options: SourceOptions) -> Sheet:
    """Return the sheet with the columns that the settings' patterns cut out of its own."""
    for heading, pattern in options.patterns.items():
        if simplify(heading) in (names := [simplify(name) for name in sheet.header]):
            sheet = _apply_pattern(sheet, names.index(simplify(heading)), pattern)
    return sheet


def _apply_pattern(sheet: Sheet, position: int, pattern: str) -> Sheet:
    """Return the sheet with a column for each `{name}` of a pattern, cut from that at `position`.

    Reading its rows raises `InputError` at a cell that does not fit the pattern.
    """
    pieces = re.split(PLACEHOLDER, pattern)  # text, name, text, ...
    regex = pl.escape_regex(pieces[0])
    for before, name, text in zip(pieces[::2], pieces[1::2], pieces[2::2], strict=False):
        shape = _GRADE if name == "grade" and not before.strip() else _SHAPES.get(name, ".*?")
        regex += f"({'' if name else '?:'}{shape}){pl.escape_regex(text)}"
    regex = f"(?i)^{regex}$"

    def split_cells(keys: pl.DataFrame) -> pl.DataFrame:
        """Split the cells by the pattern, or raise `InputError` at the first that does not fit."""
        for row, text in keys.filter(~pl.col(_KEY).str.contains(regex)).head(1).rows():
            raise InputError(
                f"{sheet.label}, row {row}, column {sheet.header[position]}: {quote(text)} does "
                f"not fit {pattern!r}. Correct it, or [source.patterns] in the settings."
            )
        return keys[_KEY].str.extract_groups(regex).struct.unnest()

    return _add_columns(sheet, position, [name for name in pieces[1::2] if name], split_cells)


def suggest_pattern(cell: str, row: dict[str, str | None]) -> str:
    """Return a likely pattern, such as "{set_name} {} {grade}", for a cell that holds a grade.

    The names in `row`, which has the row's other cells by our columns, become `{}`.
    """
    text = re.sub(rf"(?i){IN_A_TITLE}", "\0grade\0", cell)
    for column in ("subject", "card_name", "set_name"):
        if value := row.get(column):
            text = text.replace(value, "\0\0", 1)
    pieces = text.split("\0")  # text, name, text, ...
    lacking = iter([] if row.get("set_name") else ["set_name"])
    for at in range(0, len(pieces), 2):
        if words := re.search(r"[^\W_](.*[^\W_])?", pieces[at]):
            pieces[at] = pieces[at].replace(words[0], f"{{{next(lacking, '')}}}")
    return "".join(f"{{{piece}}}" if at % 2 else piece for at, piece in enumerate(pieces))


def look_up_names(sheets: Named, options: SourceOptions, report: Report) -> tuple[Named, set[str]]:
    """Join card names onto the sheets that lack them, from another sheet with the same id column.

    Return all the sheets, and the labels of those that supplied names. Each join adds a note.
    """
    results, looked_in = [], set()
    columns = {
        header: {c: at[0] for c, at in propose_columns("collection", header, options).items()}
        for header in {tuple(sheet.header) for _, sheet in sheets}
        if score_header(header, options) > 1 and not find_export_layout(header, options)
    }
    others = [sheet for _, sheet in sheets if columns.get(tuple(sheet.header), {}).keys() & _NAMING]
    for table, sheet in sheets:
        own = columns.get(tuple(sheet.header))
        # With a pattern, a sheet still lacks what only the other one has.
        has_names = own is not None and "set_name" in own and len(own.keys() & _NAMING) > 1
        needs_names = (
            not has_names or bool(options.patterns)
        ) and "printing_id" not in sheet.header
        for other in (
            others if own is not None and needs_names and table in (None, *CARD_TABLES) else ()
        ):
            theirs = columns[tuple(other.header)]
            if extended := _look_up_in(sheet, own or {}, other, theirs, report):
                sheet = extended
                looked_in.add(other.label)
                break
        results.append((table, sheet))
    return results, looked_in


def _look_up_in(
    sheet: Sheet, own: dict[str, int], other: Sheet, theirs: dict[str, int], report: Report
) -> Sheet | None:
    """Return `sheet` with card names joined from `other` by an id column of both, and note that.

    Return None if they share no column whose values each stand for one card.
    """
    names = {simplify(name): at for at, name in enumerate(sheet.header)}
    has_sales = any("price" in simplify(name) or "sold" in simplify(name) for name in sheet.header)
    wanted = {
        column: at
        for column, at in theirs.items()
        if (column in (*CARD, "grader", "grade") or column.startswith((FINISH, MARK, TRAIT)))
        and column not in (*own, "printing_id", "card_name" if "subject" in own else "")
        and simplify(other.header[at]) not in names
    }
    if not wanted.keys() & _NAMING:
        return None
    for at, heading in enumerate(other.header):
        is_id = re.search(r"(id|key|sku)$", "".join(split_words(heading)[-1:]))
        if simplify(heading) not in names or not (
            is_id or (at == theirs.get("subject") and has_sales)
        ):
            continue
        frames = list(other.batches({**wanted, _KEY: at}))
        if not frames:
            return None
        rows = pl.concat(pl.DataFrame(list(map(as_text, frame.drop(ROW)))) for frame in frames)
        counts = rows.group_by(_KEY).agg(pl.all().n_unique()).drop(_KEY).max().to_dicts()[0]
        varying = {column for column, count in counts.items() if count != 1}
        if varying - {"grader", "grade", "release_date"}:
            continue
        cards = rows.drop(varying).unique(_KEY)
        headings = [other.header[wanted[column]] for column in cards.columns if column != _KEY]
        report.note(f"{sheet.label} takes {', '.join(headings)} from {other.label}, by {heading}.")
        return _add_columns(sheet, names[simplify(heading)], headings, _make_lookup(cards))
    return None


def _make_lookup(cards: pl.DataFrame) -> Callable[[pl.DataFrame], pl.DataFrame]:
    """Make the function that returns the card of each key."""
    return lambda keys: keys.join(cards, _KEY, "left", maintain_order="left").drop(ROW, _KEY)
