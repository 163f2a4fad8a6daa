"""Simplifies headings for comparison, and finds the dates and grades in them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

from tcg_indices.domain.atoms import RAW
from tcg_indices.ingest.notation.grade_words import FINISH_WORDS, GRADERS, read_grade
from tcg_indices.ingest.notation.numbers import CURRENCIES, LONE_CODES
from tcg_indices.ingest.plan import EACH

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATES = {
    r"(20\d\d)[-_./]?(\d\d)[-_./]?(\d\d)(?:(?=\d{4}(?:\d\d)?(?!\d))\d+)?": ["%Y %m %d"],
    r"(20\d\d)[-_./](\d\d?)[-_./](\d\d?)": ["%Y %m %d"],
    r"(20\d\d) (\d\d) (\d\d)": ["%Y %m %d"],
    r"(\d\d?)[-_./](\d\d?)[-_./](20\d\d)": ["%d %m %Y", "%m %d %Y"],
    rf"(\d\d?)[-_. ]*({_MONTH})[a-z]*[-_., ]*(20\d\d)": ["%d %b %Y"],
    rf"({_MONTH})[a-z]*[-_. ]*(\d\d?)(?:st|nd|rd|th)?[-_., ]+(20\d\d)": ["%b %d %Y"],
}
CENTS = "(?:in)?(?:cents|pennies)"
_COUNTS = {"pop", "population", "count", "pops"}
_MONEY = {"price", "value", "market", "fmv", "fv", "estimate", "est", "guide", "current", "fair"}
_MONEY |= {"prices", "tcgplayer", "tcg", "avg", "average", "trend", "single"}
_FINISH = rf"(?i)(?:(?:{FINISH_WORDS}) ?)+"
_OTHER_GRADERS = ["HGA", "GMA", "CSG", "AGS", "PCA", "ARS", "BVG"]


def split_words(name: str) -> list[str]:
    """Split a heading into lower-case ASCII words, with `#` read as `number`."""
    decomposed = unicodedata.normalize("NFKD", name.replace("#", " number "))
    return re.findall(r"[a-z0-9]+", decomposed.encode("ascii", "ignore").decode().lower())


@lru_cache(2**14)
def split_date(text: str, order: str | None = None) -> tuple[str, date | None]:
    """Return the text without its first date, and that date.

    The date is None if there is none, or if it is ambiguous and no `order` is given.
    """
    for pattern, formats in _DATES.items() if "20" in text else ():
        for match in re.finditer(rf"(?i)(?:\b(?:as of|on) )?(?<!\d){pattern}(?!\d)", text):
            days = []
            for form in formats:
                with suppress(ValueError):
                    days.append(datetime.strptime(" ".join(match.groups()), form).date())
            if days:
                day = days[-(order == "mdy")] if order or len(set(days)) == 1 else None
                return text[: match.start()] + text[match.end() :], day
    return text, None


def find_month(text: str) -> date | None:
    """Return the first day of a month that ends the text: `March 2025`, `guide-2025-03`."""
    if named := re.search(rf"(?i)(?<![a-z])({_MONTH})[a-z]*[-_., ]*(20\d\d)$", text):
        return datetime.strptime(f"{named[1]} {named[2]}", "%b %Y").date()
    numbered = re.search(r"(?<![\d])(20\d\d)[-_./](0[1-9]|1[0-2])$", text)
    return date(int(numbered[1]), int(numbered[2]), 1) if numbered else None


def has_ambiguous_date(text: str) -> bool:
    """Return whether text holds a date that reads both day first and month first: 03-04-2025."""
    return split_date(text, "dmy")[1] != split_date(text, "mdy")[1]


def find_date_order(texts: Iterable[str]) -> str | None:
    """Return "dmy" or "mdy" if the dates in the texts show one order, and otherwise None."""
    dates = re.finditer(r"(?<!\d)(\d\d?)[-_./](\d\d?)[-_./]20\d\d", "\n".join(texts))
    pairs = [(int(match[1]), int(match[2])) for match in dates]
    orders = {"dmy" if a > 12 else "mdy" for a, b in pairs if max(a, b) > 12}
    return orders.pop() if len(orders) == 1 else None


@lru_cache(2**14)
def join_words(name: str) -> str:
    """Return a heading in lower case, without dates or punctuation: `As Of` gives `asof`."""
    return "".join(split_words(split_date(name)[0])) or name.strip().lower()


@lru_cache(2**14)
def simplify(name: str) -> str:
    """Reduce a heading to bare words with no currency or date: `Price (USD)` gives `price`."""
    name = re.sub(rf"(?i)(?<=\w\w)[\W_]+(?:{LONE_CODES}|kr)\W*$", "", name)
    return re.sub(rf"(?<=..)({CURRENCIES})?({CENTS})?$", "", join_words(name))


def split_as_phrase(name: str) -> str:
    """Return a name as lower-case words: `prices.scrapedAt` gives `prices scraped at`."""
    return " ".join(split_words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


class WideColumn(NamedTuple):
    """A column of a wide table, with the prices or counts of one grade, one day, or both."""

    grade: str
    day: date | None
    #: fair_value or population, where the heading says which.
    table: str | None

    @property
    def column(self) -> str:
        """Our internal name for the column, made of its grade and any day in its heading."""
        return EACH + self.grade + (f"|{self.day}" if self.day else "")

    @property
    def is_ungraded(self) -> bool:
        """Whether the heading stands for ungraded cards."""
        return read_grade(grade=self.grade).grader == RAW

    @property
    def finish(self) -> str | None:
        """The finish that the heading names, such as foil, or None if it names none."""
        return read_grade(grade=self.grade).finish


def find_wide_columns(header: Sequence[str], order: str | None = None) -> dict[int, WideColumn]:
    """Return, by position, the headings that stand for one grade or day, such as `PSA 9`."""
    order = order or find_date_order(header)
    columns = {
        at: s for at, name in enumerate(header) if (s := _parse_wide_heading(name[:100], order))
    }
    conditions = {read_grade(grade=wide.grade)[:2] for wide in columns.values()}
    if (RAW, 4) not in conditions:  # then HP is a card's hit points
        columns = {at: s for at, s in columns.items() if s.grade not in ("hp", "mp", "m", "dm")}
    return columns


@lru_cache(2**14)
def _parse_wide_heading(name: str, order: str | None) -> WideColumn | None:
    """Parse a heading such as `PSA 9 Price` into its grade, day and table.

    Return None if it names neither a known grade nor a day.
    """
    if re.fullmatch(r"[A-Za-z]*[-_. ]*20\d\d([-_./]\d\d)?", name) and (day := find_month(name)):
        return WideColumn("", day, None)
    rest, day = split_date(name, order)
    rest = re.sub(r"(?<=[a-z])(?=[A-Z\d])|(?<=[A-Z])(?=\d)|(?<=\d)(?=[A-Za-z]{2})", " ", rest)
    if re.search(r"[%#]|[^\x00-\x7f€£¥]", rest):
        return None
    parts = split_words(rest)
    money = {part for part in parts if part in _MONEY or re.fullmatch(CURRENCIES, part)}
    is_money = bool(money or re.search("[$€£¥]", rest))
    table = "population" if _COUNTS & set(parts) else "fair_value" if is_money else None
    grade = " ".join(part for part in parts if part not in money | _COUNTS)
    grade = re.sub(r"\b(10|[1-9]) ([05])\b", r"\1.\2", grade)
    grade = re.sub(r"(?<=[a-z] )([1-9])5\b", r"\1.5", grade)
    grade = re.sub(r"\b(1 st|first) ed(ition)?\b", "1st edition", grade)
    grade = re.sub(r"^g (?=\d)", "grade ", grade)
    if table == "fair_value" and re.fullmatch(_FINISH, grade):
        grade = f"nm {grade}"
    if not grade:
        return WideColumn("", day, table) if day else None
    grader = read_grade(grade=grade, usual_grader="PSA").grader or ""
    known = grader.partition("-")[0] in (*GRADERS, *_OTHER_GRADERS, RAW)
    return WideColumn(grade, day, table) if known and grade != "sp" else None
