"""What one heading says: a name in any spelling, and perhaps a date or a grade."""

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
    plain = unicodedata.normalize("NFKD", name.replace("#", " number "))
    return re.findall(r"[a-z0-9]+", plain.encode("ascii", "ignore").decode().lower())


@lru_cache(2**14)
def split_date(text: str, order: str | None = None) -> tuple[str, date | None]:
    """Return the text without the date in it, and that date if it reads in only one way."""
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


def find_month(text: str) -> date | None:
    """Return the first day of a month that ends the text: `March 2025`, `guide-2025-03`."""
    if named := re.search(rf"(?i)(?<![a-z])({_MONTH})[a-z]*[-_., ]*(20\d\d)$", text):
        return datetime.strptime(f"{named[1]} {named[2]}", "%b %Y").date()
    found = re.search(r"(?<![\d])(20\d\d)[-_./](0[1-9]|1[0-2])$", text)
    return date(int(found[1]), int(found[2]), 1) if found else None


def has_open_date(text: str) -> bool:
    """Tell whether text holds a date that reads both ways, such as 03-04-2025."""
    return split_date(text, "dmy")[1] != split_date(text, "mdy")[1]


def find_date_order(texts: Iterable[str]) -> str | None:
    """Tell whether the day or the month comes first, if the dates in the texts agree on it."""
    dates = re.finditer(r"(?<!\d)(\d\d?)[-_./](\d\d?)[-_./]20\d\d", "\n".join(texts))
    pairs = [(int(found[1]), int(found[2])) for found in dates]
    orders = {"dmy" if a > 12 else "mdy" for a, b in pairs if max(a, b) > 12}
    return orders.pop() if len(orders) == 1 else None


@lru_cache(2**14)
def join_words(name: str) -> str:
    """Reduce `As Of Date`, `asOfDate` and `as_of_date` to one name."""
    return "".join(split_words(split_date(name)[0])) or name.strip().lower()


@lru_cache(2**14)
def plain(name: str) -> str:
    """Reduce `Price (USD)`, `Price in cents` and `Price (As of 2025-03-30)` to `price`."""
    name = re.sub(rf"(?i)(?<=\w\w)[\W_]+(?:{LONE_CODES}|kr)\W*$", "", name)
    return re.sub(rf"(?<=..)({CURRENCIES})?({CENTS})?$", "", join_words(name))


def split_as_phrase(name: str) -> str:
    """Reduce `prices.scrapedAt` to `prices scraped at`."""
    return " ".join(split_words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


class Spread(NamedTuple):
    """A column of figures for one grade, one day, or both."""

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


def find_spreads(header: Sequence[str], order: str | None = None) -> dict[int, Spread]:
    """Find by position the headings that stand for one grade or one day, such as `PSA 9`."""
    order = order or find_date_order(header)
    found = {at: s for at, name in enumerate(header) if (s := _parse_spread(name[:100], order))}
    conditions = {read_grade(grade=spread.grade)[:2] for spread in found.values()}
    if (RAW, 4) not in conditions:  # then HP is a card's hit points
        found = {at: s for at, s in found.items() if s.grade not in ("hp", "mp", "m", "dm")}
    return found


@lru_cache(2**14)
def _parse_spread(name: str, order: str | None) -> Spread | None:
    """Read the grade, the day and the table that one heading names, or return None."""
    if re.fullmatch(r"[A-Za-z]*[-_. ]*20\d\d([-_./]\d\d)?", name) and (day := find_month(name)):
        return Spread("", day, None)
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
        return Spread("", day, table) if day else None
    grader = read_grade(grade=grade, usual_grader="PSA").grader or ""
    known = grader.partition("-")[0] in (*GRADERS, *_OTHER_GRADERS, RAW)
    return Spread(grade, day, table) if known and grade != "sp" else None
