"""What one heading says: a name in any spelling, and perhaps a date or a grade."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

from tcg_indices.domain.atoms import RAW
from tcg_indices.ingest.cells.grade_words import GRADERS, meaning
from tcg_indices.ingest.layouts.columns import CURRENCIES

#: Starts our name for a column that holds one grade's or one day's figures: `each:PSA 9|`.
SPREAD = "each:"

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATES = {
    r"(20\d\d)[-_./]?(\d\d)[-_./]?(\d\d)(?:(?=\d{4}(?:\d\d)?(?!\d))\d+)?": ["%Y %m %d"],
    r"(20\d\d)[-_./](\d\d?)[-_./](\d\d?)": ["%Y %m %d"],
    r"(\d\d?)[-_./](\d\d?)[-_./](20\d\d)": ["%d %m %Y", "%m %d %Y"],
    rf"(\d\d?)[-_. ]*({_MONTH})[a-z]*[-_., ]*(20\d\d)": ["%d %b %Y"],
    rf"({_MONTH})[a-z]*[-_. ]*(\d\d?)(?:st|nd|rd|th)?[-_., ]+(20\d\d)": ["%b %d %Y"],
}
_COUNTS = {"pop", "population", "count", "pops"}
_MONEY = {"price", "value", "market", "fmv", "fv", "estimate", "est", "guide", "current", "fair"}
_OTHER_GRADERS = ["HGA", "GMA", "CSG", "AGS", "PCA", "ARS", "BVG"]


def words(name: str) -> list[str]:
    plain = unicodedata.normalize("NFKD", name.replace("#", " number "))
    return re.findall(r"[a-z0-9]+", plain.encode("ascii", "ignore").decode().lower())


@lru_cache(2**14)
def split_date(text: str, order: str | None = None) -> tuple[str, date | None]:
    """The text without the date in it, and that date if it can be read in only one way."""
    for pattern, formats in _DATES.items() if "20" in text else ():
        for found in re.finditer(rf"(?i)(?:\b(?:as of|on) )?(?<!\d){pattern}(?!\d)", text):
            days = []
            for form in formats:
                with suppress(ValueError):
                    days.append(datetime.strptime(" ".join(found.groups()), form).date())
            if days:
                day = days[-(order == "mdy")] if order or len(set(days)) == 1 else None
                return text[: found.start()] + text[found.end() :], day
    return text, None


@lru_cache(2**14)
def joined(name: str) -> str:
    """`As Of Date`, `asOfDate` and `as_of_date` are one name."""
    return "".join(words(split_date(name)[0]))


@lru_cache(2**14)
def plain(name: str) -> str:
    """`Price (USD)` and `Price (As of 2025-03-30)` are `price`."""
    return re.sub(rf"(?<=..)({CURRENCIES})$", "", joined(name)) or name.strip().lower()


class Spread(NamedTuple):
    """A column of figures for one grade, one day, or both."""

    grade: str
    day: date | None
    #: fair_value or population, where the heading says which.
    table: str | None

    @property
    def column(self) -> str:
        return f"{SPREAD}{self.grade}|{self.day or ''}"


def spreads(header: Sequence[str], order: str | None = None) -> dict[int, Spread]:
    found = {at: s for at, name in enumerate(header) if (s := _spread(name[:100], order))}
    conditions = {meaning(grade=spread.grade)[:2] for spread in found.values()}
    if (RAW, 4) not in conditions:  # then HP is a card's hit points
        found = {at: s for at, s in found.items() if s.grade not in ("hp", "mp", "m", "dm")}
    return found


@lru_cache(2**14)
def _spread(name: str, order: str | None) -> Spread | None:
    rest, day = split_date(name, order)
    rest = re.sub(r"(?<=[a-z])(?=[A-Z\d])|(?<=[A-Z])(?=\d)|(?<=\d)(?=[A-Za-z]{2})", " ", rest)
    if re.search(r"[%#]|[^\x00-\x7f€£¥]", rest):
        return None
    parts = words(rest)
    money = {part for part in parts if part in _MONEY or re.fullmatch(CURRENCIES, part)}
    is_money = bool(money or re.search("[$€£¥]", rest))
    table = "population" if _COUNTS & set(parts) else "fair_value" if is_money else None
    grade = " ".join(part for part in parts if part not in money | _COUNTS)
    grade = re.sub(r"\b(10|[1-9]) ([05])\b", r"\1.\2", grade)
    grade = re.sub(r"(?<=[a-z] )([1-9])5\b", r"\1.5", grade)
    if not grade:
        return Spread("", day, table) if day else None
    grader = meaning(grade=grade, usual_grader="PSA").grader or ""
    known = grader.partition("-")[0] in (*GRADERS, *_OTHER_GRADERS, RAW)
    return Spread(grade, day, table) if known and grade != "sp" else None
