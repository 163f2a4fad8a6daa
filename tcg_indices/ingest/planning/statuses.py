"""Reads the words of a status column: sold or not, and owned or not."""

import re
from collections.abc import Mapping

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.notation.texts import FLAG_WORDS, NOTHING
from tcg_indices.ingest.plan import STATUSES
from tcg_indices.ingest.planning.headings import simplify, split_as_phrase
from tcg_indices.ingest.planning.shapes import Column
from tcg_indices.ingest.planning.synonyms import (
    COLUMNS,
    MARK_PATTERNS,
    STATUS_PATTERNS,
    list_spellings,
)
from tcg_indices.ingest.report import quote, suggest_settings

_SHOWN = 8
_ZERO = r"^\W*0[0.,]*\W*$"
_MOST_WORDS = 50
#: Whole cells that give away a status under any heading, such as a folder named Wishlist.
_STATUS_WORDS = {
    "sales": "unsold|not sold|did not sell|no sale|bought in|reserve not met|unpaid|"
    "cancell?ed|refunded",
    "collection": "(my )?(wish ?list|wants? ?list|wanted|wants?|watch ?list|watching|sold|"
    "prox(y|ies))",
}
_ABOUT_STATUS = "status|state|outcome|result"
_ABOUT_OTHERS = "seller|buyer|shipping|delivery|grading|grade|account|user|member|scrape|match"
#: Words that change nothing about a mark, as in `Is sold` and `Still have it`.
_FILLER = (
    "is|has|was|been|item|card|lot|listing|flag|status|still|it|on|my|i|date|price|to|for|at|away"
)
_OPPOSITES = {"sales": {"sold": "unsold"}, "collection": {"owned": "wanted"}}


def is_status(table: str, column: Column) -> bool:
    """Return whether a column's heading or cells mark rows as unsold, or as not owned."""
    if table not in STATUSES or not column.distinct:
        return False
    if table == "sales" and column.is_flag and column.heading_has("^(is )?active$"):
        # Where every row is active, the word is about the record and not about the listing.
        return column.has_blanks or len({FLAG_WORDS[cell.lower()] for cell in column.distinct}) > 1
    if mark := _find_yes_status(table, column.heading):
        if column.is_flag:
            return True
        if table == "collection" and mark == "sold":
            is_partly_filled = column.has_blanks or column.match_rate(_ZERO) > 0
            return is_partly_filled or column.heading_has("^sold$|sold (date|on)|date sold")
    if column.match_rate(r"\d") < 0.5 and len(column.distinct) <= _MOST_WORDS:
        words = {_find_status(table, cell) for cell in column.distinct}
        is_headed = mark or (
            column.heading_has(_ABOUT_STATUS) and not column.heading_has(_ABOUT_OTHERS)
        )
        if words - {None, next(iter(STATUSES[table]))} and is_headed:
            return True
        if table == "sales" and _are_outcomes(column.distinct):
            return True
    return bool(column.match_rate(f"(?i)^({_STATUS_WORDS[table]})$"))


def _are_outcomes(cells: list[str]) -> bool:
    """Return whether all cells are short words for sold or unsold, and both kinds occur."""
    words = [_find_status("sales", cell) for cell in cells[: _MOST_WORDS + 1]]
    are_short = len(cells) <= _MOST_WORDS and all(len(cell.split()) < 4 for cell in cells)
    mentions_sale = any(re.search("(?i)sold|sale", cell) for cell in cells[:_MOST_WORDS])
    return are_short and mentions_sale and set(words) == {"sold", "unsold"}


def _find_yes_status(table: str, heading: str) -> str | None:
    """Return the status that a yes means under a heading, such as sold under `Sold?`, or None."""
    for status, pattern in MARK_PATTERNS[table]:
        if re.fullmatch(f"(({_FILLER}) )*({pattern})( ({_FILLER}))*", split_as_phrase(heading)):
            return status
    return None


def _find_status(table: str, cell: str) -> str | None:
    """Return the status that a cell's words give, such as sold, or None."""
    phrase, patterns = split_as_phrase(cell), STATUS_PATTERNS[table]
    return next((status for status, pattern in patterns if re.search(pattern, phrase)), None)


def read_statuses(
    table: str, label: str, heading: str, ours: str, cells: list[str], given: Mapping[str, str]
) -> dict[str, str]:
    """Map a status column's lower-case cells to statuses, or raise `InputError` for unknown ones.

    `given` has the words of the layout and the settings. The key "" is a blank, and "*" any other.
    """
    default = next(iter(STATUSES[table]))
    mark = _find_yes_status(table, heading)
    is_about_status = (
        bool(mark) or ours == "status" or simplify(heading) in _list_status_headings(table)
    )
    is_worded = re.search(rf"\b({_ABOUT_STATUS})\b", split_as_phrase(heading)) or (
        table == "sales" and _are_outcomes(cells)
    )
    yes = mark or default
    no = _OPPOSITES[table].get(yes, default)
    words = {cell.lower(): word for cell, word in given.items() if word in STATUSES[table]}
    unknown = []
    for cell in cells:
        key = cell.lower()
        if key in words or "*" in words:
            continue
        if not is_about_status:
            is_status_word = is_worded or re.fullmatch(_STATUS_WORDS[table], key)
            if is_status_word and (word := _find_status(table, cell)):
                words[key] = word
        elif key in FLAG_WORDS and key != "-":
            words[key] = yes if FLAG_WORDS[key] else no
        elif key in NOTHING or re.match(_ZERO, key):
            words[key] = no if mark else default
        elif (
            word := yes
            if mark and re.search(r"\d|sold to$", f"{key} {split_as_phrase(heading)}")
            else _find_status(table, cell)
        ):
            words[key] = word
        else:
            unknown.append(cell)
    if unknown:
        lines = suggest_settings("source.statuses", dict.fromkeys(unknown[:_SHOWN], default))
        raise InputError(
            f"{label}, column {heading}: {quote(unknown[0])} is no status that is known. Say "
            f"whether it means {' or '.join(STATUSES[table])}: {lines}"
        )
    # Where only the yeses are marked, a blank is a no.
    if mark and cells and no not in words.values():
        words.setdefault("", no)
    if mark and yes != default and sum(word == yes for word in words.values()) > _SHOWN:
        return {key: word for key, word in words.items() if word != yes} | {"*": yes}
    return words


def _list_status_headings(table: str) -> tuple[str, ...]:
    """Return the spellings of heading that mark a status column in the given table."""
    return list_spellings("status " + COLUMNS[table]["status"])
