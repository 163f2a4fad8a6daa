"""The rules of each kind of index group, as the settings give them."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    StrictInt,
    StringConstraints,
    model_validator,
)

from tcg_indices.domain.atoms import CONDITIONS, RAW
from tcg_indices.domain.calendar import Cadence
from tcg_indices.domain.names.slugs import slugify

Weighting = Literal["market_cap", "traded", "price"]
MOST_CARRY_DAYS = 366
_FULL_NAMES = ["near-mint", "lightly-played", "moderately-played", "heavily-played", "damaged"]
_PSA, _WHOLE_GRADES = ["PSA"], [7.0, 8.0, 9.0, 10.0]


def _drop_repeats(values: list[Any]) -> list[Any]:
    """Drop repeated values, keeping the order of first appearance."""
    return list(dict.fromkeys(values))


def _validate_slug(text: str) -> str:
    """Return the text if it is a valid slug, and raise ValueError if not."""
    if not text or slugify(text) != text:
        raise ValueError("use lower-case letters, digits and single hyphens")
    return text


def _parse_condition(text: str) -> str:
    """Return a condition's abbreviation, such as NM, or raise ValueError if unknown."""
    name = dict(zip(_FULL_NAMES, CONDITIONS, strict=True)).get(slugify(text), text.strip().upper())
    if name not in CONDITIONS:
        raise ValueError(f"use one of {', '.join(CONDITIONS)}")
    return name


Code = Annotated[str, StringConstraints(strip_whitespace=True, to_upper=True, min_length=1)]
Codes = Annotated[list[Code], AfterValidator(_drop_repeats)]
Tag = Annotated[str, StringConstraints(strip_whitespace=True, to_lower=True, min_length=1)]
Slug = Annotated[str, AfterValidator(_validate_slug)]
Grade = Annotated[float, Field(ge=1, le=10, multiple_of=0.5, strict=True)]
Cap = Annotated[float, Field(gt=0, le=1, strict=True)]
Count = Annotated[int, Field(ge=1, le=10**6, strict=True)]
CarryDays = Annotated[int, Field(ge=0, le=MOST_CARRY_DAYS, strict=True)]
Days = Annotated[int, Field(ge=0, le=100_000, strict=True)]
PriceJump = Annotated[float, Field(gt=1, strict=True)]
LevelMove = Annotated[float, Field(gt=0, strict=True)]
Year = Annotated[StrictInt, Field(ge=0, le=9999)]
Day = Annotated[date, Field(ge=date(1970, 1, 1), le=date(2200, 1, 1))]
Graders = Annotated[Codes, Field(min_length=1)]
Grades = Annotated[list[Grade], Field(min_length=1), AfterValidator(_drop_repeats)]
Conditions = Annotated[
    list[Annotated[str, AfterValidator(_parse_condition)]], AfterValidator(_drop_repeats)
]
Names = list[Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]]


class Section(BaseModel):
    """A section of the settings file. It is immutable, and rejects unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class CardRules(Section):
    """The settings that card families and baskets have in common."""

    cadence: Cadence = "monthly"
    cap: Cap | None = None
    carry_days: CarryDays = 0
    min_constituents: Count = 5
    weighting: Literal["auto", Weighting] = "auto"
    seasoning_days: Days | None = None
    max_price_jump: PriceJump | None = None
    max_level_move: LevelMove | None = None

    @property
    def graded(self) -> list[tuple[str, float]]:
        """The (grader, grade) pairs that these indices may hold. Each subclass supplies them."""
        raise NotImplementedError


class CardFamily(CardRules):
    """A `[[cards]]` entry: the rules of the graded-card indices that every set gets."""

    suffix: str = ""
    graders: Graders = _PSA
    grades: Grades = _WHOLE_GRADES

    @property
    def graded(self) -> list[tuple[str, float]]:
        """Every (grader, grade) pair that the family covers."""
        return [(grader, grade) for grader in self.graders for grade in self.grades]


class RawFamily(CardRules):
    """A `[[raw]]` entry: the rules of the ungraded-card indices that every set gets."""

    suffix: str = ""
    carry_days: CarryDays = 35
    conditions: Annotated[Conditions, Field(min_length=1)] = ["NM"]

    @property
    def graded(self) -> list[tuple[str, float]]:
        """The family's conditions as (grader, grade) pairs, with RAW as the grader."""
        return [(RAW, CONDITIONS[name]) for name in self.conditions]


class Basket(CardRules):
    """A `[[baskets]]` entry: one index of cards chosen from any number of sets."""

    slug: Slug
    name: str = ""
    carry_days: CarryDays = 35
    games: Names = []
    sets: Names = []
    exclude_sets: Names = []
    cards: Names = []
    variants: Names = []
    printings: list[Annotated[StrictInt, Field(ge=0, lt=2**63)] | str] = []
    years: tuple[Year, Year] | None = None
    graders: Graders = _PSA
    grades: Grades = _WHOLE_GRADES
    conditions: Conditions = []
    top: Count | None = None
    buffer: Annotated[StrictInt, Field(ge=0)] | None = None
    start: Day = date(1970, 1, 1)

    @model_validator(mode="after")
    def _check_membership(self) -> Self:
        """Raise ValueError if the settings contradict each other or could never publish."""
        if self.conditions and (self.graders, self.grades) != (_PSA, _WHOLE_GRADES):
            raise ValueError("give `conditions`, or `graders` and `grades`, not both")
        if RAW in self.graders:
            raise ValueError('for ungraded cards give `conditions`, such as ["NM"]')
        if self.years and self.years[0] > self.years[1]:
            raise ValueError("give `years` as [first, last], the earlier one first")
        if self.top and self.top < self.min_constituents:
            raise ValueError(f"top = {self.top} could never publish: lower `min_constituents`")
        if self.buffer and self.buffer > (self.top or 0):
            raise ValueError(f"buffer = {self.buffer} needs a `top` of at least as many")
        return self

    @property
    def title(self) -> str:
        """The basket's name, or its slug in title case if it has no name."""
        return self.name or self.slug.replace("-", " ").title()

    @property
    def graded(self) -> list[tuple[str, float]]:
        """The (grader, grade) pairs that the basket admits, with RAW for ungraded cards."""
        raw = [(RAW, CONDITIONS[name]) for name in self.conditions]
        return raw or [(grader, grade) for grader in self.graders for grade in self.grades]


class ListChange(Section):
    """The symbols that join and leave a token index's list of members on one day."""

    on: Day
    add: Codes = []
    remove: Codes = []


class TokenIndex(Section):
    """A `[[tokens]]` entry: one index of crypto tokens, chosen by list, size or tag."""

    slug: Slug
    name: str = ""
    parent: Slug | None = None
    start: Day = date(1970, 1, 1)
    cadence: Cadence = "never"
    cap: Cap = 0.25
    weighting: Literal["market_cap", "equal"] = "market_cap"
    carry_days: CarryDays = 7
    min_constituents: Count = 5
    members: Codes = []
    changes: list[ListChange] = []
    top: Count | None = None
    tags: list[Tag] = []
    #: Symbols in any case, kept as they were typed so that a warning can quote them.
    exclude: Names = []
    exclude_tags: list[Tag] = []
    min_volume: Annotated[float, Field(ge=0, strict=True)] = 0.0
    max_level_move: LevelMove | None = None

    @model_validator(mode="after")
    def _check_membership(self) -> Self:
        """Raise ValueError if the choice of tokens is missing, contradictory or too small."""
        if self.members and self.top:
            raise ValueError("give `members` or `top`, not both")
        if not (self.members or self.top or self.tags):
            raise ValueError("give `members`, `top` or `tags`")
        if self.changes and not self.members:
            raise ValueError("`changes` needs a list of `members` to change")
        if self.top and self.top < self.min_constituents:
            raise ValueError(f"top = {self.top} could never publish: lower `min_constituents`")
        listed = set(self.members)
        for change in sorted(self.changes, key=lambda change: change.on):
            if absent := sorted(set(change.remove) - listed):
                raise ValueError(f"{absent[0]} is removed on {change.on}, but is not listed then")
            listed = (listed - set(change.remove)) | set(change.add)
        return self

    @property
    def ever_listed(self) -> list[str]:
        """The symbols of the first members and of every token that a change adds."""
        return _drop_repeats([*self.members, *(s for change in self.changes for s in change.add)])


class Benchmark(Section):
    """A single token whose price is published as a series to compare indices with."""

    symbol: str
    max_level_move: LevelMove | None = None
