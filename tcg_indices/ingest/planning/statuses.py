"""What the words in a status column mean: sold or not, and owned or not."""

import re
from collections.abc import Mapping

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.notation.texts import FLAG_WORDS, NOTHING
from tcg_indices.ingest.plan import STATUSES
from tcg_indices.ingest.planning.headings import phrase, plain
from tcg_indices.ingest.planning.shapes import Column
from tcg_indices.ingest.planning.synonyms import COLUMNS, MARKS, STATUS_PATTERNS, spellings
from tcg_indices.ingest.report import quoted, settings_lines

_SHOWN = 8
#: Whole cells that give away a status under any heading, such as a folder named Wishlist.
_TELLING = {
    "sales": "unsold|not sold|did not sell|no sale|bought in|reserve not met|unpaid|"
    "cancell?ed|refunded",
    "collection": "(my )?(wish ?list|wants? ?list|wanted|wants?|watch ?list|watching|sold|"
    "prox(y|ies))",
}
_OPPOSITES = {"sales": {"sold": "unsold"}, "collection": {"owned": "wanted"}}


def is_status(table: str, column: Column) -> bool:
    """Tell whether a column that is not read says that some rows do not count."""
    if table not in STATUSES or not column.distinct:
        return False
    if mark := MARKS[table].get(plain(column.heading)):
        is_dated = table == "collection" and mark == "sold" and column.share(r"\d") > 0
        return column.is_flag or is_dated or not column.share(r"\d")
    if table == "sales" and column.says("status|outcome") and not column.share(r"\d"):
        return any(_by_pattern(table, cell) == "unsold" for cell in column.distinct[:200])
    return bool(column.share(f"(?i)^({_TELLING[table]})$"))


def _by_pattern(table: str, cell: str) -> str | None:
    said = phrase(cell)
    return next(
        (word for word, pattern in STATUS_PATTERNS[table] if re.search(pattern, said)), None
    )


def read_statuses(
    table: str, label: str, heading: str, ours: str, cells: list[str], given: Mapping[str, str]
) -> dict[str, str]:
    """Return the status for each of a column's cells in lower case, or ask for the unknown ones.

    `given` has the words of the layout and the settings. The key "" stands for a blank.
    """
    kept = next(iter(STATUSES[table]))
    mark = MARKS[table].get(plain(heading))
    is_about_status = bool(mark) or ours == "status" or plain(heading) in _headings(table)
    yes = mark or kept
    no = _OPPOSITES[table].get(yes, kept)
    words = {cell.lower(): word for cell, word in given.items() if word in STATUSES[table]}
    unknown = []
    for cell in cells:
        key = cell.lower()
        if key in words or "*" in words:
            continue
        if not is_about_status:
            is_telling = re.fullmatch(_TELLING[table], key) or "status" in phrase(heading)
            if is_telling and (word := _by_pattern(table, cell)):
                words[key] = word
        elif key in FLAG_WORDS and key != "-":
            words[key] = yes if FLAG_WORDS[key] else no
        elif key in NOTHING or re.fullmatch(r"[^\w]*0[0.,]*[^\w]*", key):
            words[key] = no if mark else kept
        elif word := yes if mark and re.search(r"\d", key) else _by_pattern(table, cell):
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


def _headings(table: str) -> tuple[str, ...]:
    return spellings("status " + COLUMNS[table]["status"])
