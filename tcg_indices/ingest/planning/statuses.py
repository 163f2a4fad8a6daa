"""What the words in a status column mean: sold or not, and owned or not."""

import re
from collections.abc import Mapping

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.notation.texts import FLAG_WORDS, NOTHING
from tcg_indices.ingest.plan import STATUSES
from tcg_indices.ingest.planning.headings import plain, split_as_phrase
from tcg_indices.ingest.planning.shapes import Column
from tcg_indices.ingest.planning.synonyms import (
    COLUMNS,
    MARK_PATTERNS,
    STATUS_PATTERNS,
    list_spellings,
)
from tcg_indices.ingest.report import quoted, settings_lines

_SHOWN = 8
_ZERO = r"^\W*0[0.,]*\W*$"
_MOST_WORDS = 50
#: Whole cells that give away a status under any heading, such as a folder named Wishlist.
_TELLING = {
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
    """Tell whether a column that is not read says that some rows do not count."""
    if table not in STATUSES or not column.distinct:
        return False
    if table == "sales" and column.is_flag and column.says("^(is )?active$"):
        # Where every row is active, the word is about the record and not about the listing.
        return column.has_blanks or len({FLAG_WORDS[cell.lower()] for cell in column.distinct}) > 1
    if mark := _find_mark(table, column.heading):
        if column.is_flag:
            return True
        if table == "collection" and mark == "sold":
            is_partly_filled = column.has_blanks or column.share(_ZERO) > 0
            return is_partly_filled or column.says("^sold$|sold (date|on)|date sold")
    if column.share(r"\d") < 0.5 and len(column.distinct) <= _MOST_WORDS:
        words = {_find_status(table, cell) for cell in column.distinct}
        is_said = mark or (column.says(_ABOUT_STATUS) and not column.says(_ABOUT_OTHERS))
        if words - {None, next(iter(STATUSES[table]))} and is_said:
            return True
        if table == "sales" and _are_outcomes(column.distinct):
            return True
    return bool(column.share(f"(?i)^({_TELLING[table]})$"))


def _are_outcomes(cells: list[str]) -> bool:
    """Tell whether these are short words for listings that sold and listings that did not."""
    words = [_find_status("sales", cell) for cell in cells[: _MOST_WORDS + 1]]
    are_short = len(cells) <= _MOST_WORDS and all(len(cell.split()) < 4 for cell in cells)
    says_sold = any(re.search("(?i)sold|sale", cell) for cell in cells[:_MOST_WORDS])
    return are_short and says_sold and set(words) == {"sold", "unsold"}


def _find_mark(table: str, heading: str) -> str | None:
    """Return the status that a yes under a heading gives, if it gives one."""
    for status, pattern in MARK_PATTERNS[table]:
        if re.fullmatch(f"(({_FILLER}) )*({pattern})( ({_FILLER}))*", split_as_phrase(heading)):
            return status
    return None


def _find_status(table: str, cell: str) -> str | None:
    """Return the status that a cell's words give, such as sold, or None."""
    said, patterns = split_as_phrase(cell), STATUS_PATTERNS[table]
    return next((status for status, pattern in patterns if re.search(pattern, said)), None)


def read_statuses(
    table: str, label: str, heading: str, ours: str, cells: list[str], given: Mapping[str, str]
) -> dict[str, str]:
    """Return the status for each of a column's cells in lower case, or ask for the unknown ones.

    `given` has the words of the layout and the settings. The key "" stands for a blank.
    """
    kept = next(iter(STATUSES[table]))
    mark = _find_mark(table, heading)
    is_about_status = (
        bool(mark) or ours == "status" or plain(heading) in _list_status_headings(table)
    )
    is_worded = re.search(rf"\b({_ABOUT_STATUS})\b", split_as_phrase(heading)) or (
        table == "sales" and _are_outcomes(cells)
    )
    yes = mark or kept
    no = _OPPOSITES[table].get(yes, kept)
    words = {cell.lower(): word for cell, word in given.items() if word in STATUSES[table]}
    unknown = []
    for cell in cells:
        key = cell.lower()
        if key in words or "*" in words:
            continue
        if not is_about_status:
            is_telling = is_worded or re.fullmatch(_TELLING[table], key)
            if is_telling and (word := _find_status(table, cell)):
                words[key] = word
        elif key in FLAG_WORDS and key != "-":
            words[key] = yes if FLAG_WORDS[key] else no
        elif key in NOTHING or re.match(_ZERO, key):
            words[key] = no if mark else kept
        elif (
            word := yes
            if mark and re.search(r"\d|sold to$", f"{key} {split_as_phrase(heading)}")
            else _find_status(table, cell)
        ):
            words[key] = word
        else:
            unknown.append(cell)
    if unknown:
        lines = settings_lines("source.statuses", dict.fromkeys(unknown[:_SHOWN], kept))
        raise InputError(
            f"{label}, column {heading}: {quoted(unknown[0])} is no status that is known. Say "
            f"whether it means {' or '.join(STATUSES[table])}: {lines}"
        )
    # Where only the yeses are marked, a blank is a no.
    if mark and cells and no not in words.values():
        words.setdefault("", no)
    if mark and yes != kept and sum(word == yes for word in words.values()) > _SHOWN:
        return {key: word for key, word in words.items() if word != yes} | {"*": yes}
    return words


def _list_status_headings(table: str) -> tuple[str, ...]:
    """Return the spellings of heading that mark a status column in the given table."""
    return list_spellings("status " + COLUMNS[table]["status"])
