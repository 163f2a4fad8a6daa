"""How a program's export is declared."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import polars as pl

from tcg_indices.ingest.layouts.columns import COLUMNS
from tcg_indices.ingest.layouts.headings import joined, split_date

_SEALED = (
    r"(?i)\b(booster$|blister|elite trainer)\b|\bbooster (pack|box|bundle)|"
    r"\b(pack|box|deck|tin|bundle|case|kit|display|collection|set)\s*([\[(].*)?$"
)
#: For layouts that we do not know, in which real cards may have no number.
PLAINLY_SEALED = {
    "being sealed product": pl.col("card_number").str.strip_chars().replace("", None).is_null()
    & pl.col("printing_id").is_null()
    & pl.col("card_name").str.contains(
        r"(?i)^[^#]*\b(booster (box|pack|bundle)|(elite trainer|hobby|blaster) box|blister)\b[^#]*$"
    )
}
_GENERIC = r"(?i)\b(export|data|download|file|prices?|week|sheet|copy|psa|pop(ulation)?|report)\b"


@dataclass(frozen=True)
class Layout:
    """A heading may be given as `one|another`, of which the first that the file has counts."""

    #: Unique, and stored with the names of cards, so it must not change.
    name: str
    #: The headings that it is known by.
    signs: list[str]
    tables: list[str]
    #: Our column -> its heading. A column that the file lacks is passed over. Those that start
    #: with an underscore are only for `computed` and `left_out`.
    columns: dict[str, str]
    constants: dict[str, str] = field(default_factory=dict)
    #: Columns that only the file's name holds, where neither it nor the settings give them.
    from_name: Callable[[str], dict[str, str]] | None = None
    #: Columns that are worked out from others, as text.
    computed: dict[str, pl.Expr] = field(default_factory=dict)
    #: Rows that are no single card, by the reason that is given to the user.
    left_out: dict[str, pl.Expr] = field(default_factory=dict)
    in_cents: bool = False
    date_order: Literal["dmy", "mdy"] | None = None
    note: str | None = None

    def fits(self, names: set[str]) -> bool:
        return all(names & {joined(name) for name in sign.split("|")} for sign in self.signs)

    def positions(self, table: str, header: Sequence[str]) -> dict[str, list[int]]:
        names = [joined(name) for name in header]
        found = {}
        for column, headings in self.columns.items():
            present = [name for name in map(joined, headings.split("|")) if name in names]
            if present and (column in COLUMNS[table] or column[0] == "_" or ":" in column):
                found[column] = [names.index(present[0])]
        return found


def sealed(number: pl.Expr) -> dict[str, pl.Expr]:
    """Packs and boxes have no number. Nor have some cards, so the name must say so too."""
    return {"being sealed product": number.is_null() & pl.col("card_name").str.contains(_SEALED)}


def set_in(name: str) -> dict[str, str]:
    """`1999-Pokemon-Jungle--2025-03-30-081500` names a set, and `export (2)` does not."""
    text = re.sub(r" ?\(\d+\)$|(?<=\d\d)[-_T ]\d{6}$", "", name)
    text = re.sub(r"(?<=[a-z])(?=[A-Z\d])|[-_]+", " ", split_date(text)[0])
    named = " ".join(re.sub(_GENERIC, "", text).split())
    is_generic = named != " ".join(text.split()) and not re.search(r"[^\W\d]", named)
    return {"set_name": named} if named and not is_generic else {}
