"""Judges what a column holds by its first cells: money, counts, dates, flags or finishes."""

import re
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from tcg_indices.domain.atoms import RAW
from tcg_indices.ingest.notation import dates, numbers
from tcg_indices.ingest.notation.grade_words import FINISH_WORDS, read_grade
from tcg_indices.ingest.notation.texts import FLAG_WORDS, NOTHING, as_text, evaluate
from tcg_indices.ingest.opening.sheet import Sheet
from tcg_indices.ingest.planning.headings import split_as_phrase

PLAIN_FINISH = r"normal|regular|reg|standard|non ?(?:foil|holo)"
FINISHES = rf"(?:(?:{FINISH_WORDS.lower()}|{PLAIN_FINISH}|first edition|shadowless|cold)s? ?)+"
_TIME = "date|day|time|timestamp|ts|at|on|fetched|scraped|updated"


@dataclass(frozen=True)
class Column:
    """One column's heading, and its cells in the sheet's first rows."""

    heading: str
    #: The sampled cells that are not blank.
    cells: pl.Series
    has_blanks: bool

    def heading_has(self, pattern: str) -> bool:
        """Return whether the heading has a word that matches the pattern."""
        return bool(re.search(rf"\b(?:{pattern})\b", split_as_phrase(self.heading)))

    def match_rate(self, pattern: str) -> float:
        """Return the fraction of the filled cells that match the pattern, or 0 with no cells."""
        return self.cells.str.contains(pattern).sum() / max(len(self.cells), 1)  # type: ignore[return-value]

    @cached_property
    def distinct(self) -> list[str]:
        """The distinct values of the sampled cells, in order of first appearance."""
        return self.cells.unique(maintain_order=True).to_list()

    @cached_property
    def counts(self) -> pl.Series | None:
        """The cells as numbers if all are whole numbers of up to six digits, and otherwise None."""
        if self.match_rate(r"^\d{1,6}(\.0)?$") < 1:
            return None
        return self.cells.cast(pl.Float64, strict=False)

    @property
    def is_count(self) -> bool:
        """Whether all cells are whole numbers, and at least half are 4 or less, as copies are."""
        return self.counts is not None and (self.counts <= 4).sum() * 2 >= len(self.counts)

    @cached_property
    def is_numeric(self) -> bool:
        """Whether at least half of the cells are numbers, with or without a currency."""
        digits = evaluate(self.cells, numbers.strip_decoration(pl.first()))
        return digits.str.contains(r"^[+-]?[\d.,]*\d").sum() * 2 >= max(len(digits), 1)

    @property
    def is_flag(self) -> bool:
        """Whether the column has values, and all are words for yes or no."""
        return bool(self.distinct) and all(cell.lower() in FLAG_WORDS for cell in self.distinct)

    @cached_property
    def is_date(self) -> bool:
        """Whether most cells are dates. Bare numbers count only under a heading like `Date`."""
        is_bare = self.match_rate(r"^[\d.]+$") > 0.5 and not self.match_rate(r"\..*\.")
        if self.match_rate(r"\d") < 0.5 or (is_bare and not self.heading_has(_TIME)):
            return False
        text = self.cells.head(100)
        days = [dates.parse_days_and_times(text, order)["day"].count() for order in ("dmy", "mdy")]
        return max(days) * 2 > len(text)

    @property
    def is_currency(self) -> bool:
        """Whether over 90% of the sampled cells are currency codes or signs."""
        codes = "[a-z]{3}" if self.heading_has("currency|ccy|curr") else numbers.CURRENCIES
        return self.match_rate(rf"(?i)^({codes}|[$€£¥])$") > 0.9

    @property
    def is_finish(self) -> bool:
        """Whether most cells name a finish, and at least one a special finish such as Foil."""
        words = self.cells.str.to_lowercase().str.replace_all(r"[_-]", " ")
        is_finish = words.str.contains(f"^{FINISHES}$")
        is_special = is_finish & ~words.str.contains(f"^({PLAIN_FINISH})$")
        return is_special.any() and is_finish.sum() * 2 > len(words)

    @property
    def is_condition(self) -> bool:
        """Whether most distinct values are conditions of ungraded cards, such as NM or LP."""
        words = [cell for cell in self.distinct[:50] if len(cell) > 1 and not cell[0].isdigit()]
        grades = [read_grade(grade=word) for word in words]
        conditions = [grade.grade for grade in grades if grade.grader == RAW]
        return len(conditions) * 2 > len(self.distinct) and set(conditions) != {5}


class Columns(dict[int, Column]):
    """A sheet's columns by position, each looked at only when it is asked for."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet

    def __missing__(self, position: int) -> Column:
        """Build, cache and return the column at a position, less blanks and repeated headings."""
        heading, text = self.sheet.header[position], as_text(self.sheet.sample[:, position])
        is_filled = ~text.str.to_lowercase().is_in(NOTHING) & (text != heading)
        self[position] = Column(
            heading, text.filter(is_filled), not is_filled.fill_null(False).all()
        )
        return self[position]
