"""The settings file."""

import difflib
import tomllib
from collections import Counter
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    StringConstraints,
    ValidationError,
    model_validator,
)

from tcg_indices.domain.calendar import Cadence
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.slugs import slugify
from tcg_indices.domain.source_options import SourceOptions

LARGEST_FILE = 1_000_000


def _distinct(values: list[Any]) -> list[Any]:
    return list(dict.fromkeys(values))


def _a_slug(text: str) -> str:
    if not text or slugify(text) != text:
        raise ValueError("use lower-case letters, digits and single hyphens")
    return text


Code = Annotated[str, StringConstraints(strip_whitespace=True, to_upper=True, min_length=1)]
Codes = Annotated[list[Code], AfterValidator(_distinct)]
Tag = Annotated[str, StringConstraints(strip_whitespace=True, to_lower=True, min_length=1)]
Slug = Annotated[str, AfterValidator(_a_slug)]
Grade = Annotated[float, Field(ge=1, le=10, multiple_of=0.5, strict=True)]
Cap = Annotated[float, Field(gt=0, le=1, strict=True)]
Count = Annotated[int, Field(ge=1, le=10**6, strict=True)]
CarryDays = Annotated[int, Field(ge=0, le=366, strict=True)]
Day = Annotated[date, Field(ge=date(1970, 1, 1), le=date(2200, 1, 1))]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class CardFamily(_Section):
    suffix: str = ""
    cadence: Cadence = "monthly"
    cap: Cap | None = None
    carry_days: CarryDays = 0
    min_constituents: Count = 5
    graders: Annotated[Codes, Field(min_length=1)] = ["PSA"]
    grades: Annotated[list[Grade], Field(min_length=1), AfterValidator(_distinct)] = [
        7.0,
        8.0,
        9.0,
        10.0,
    ]


class ListChange(_Section):
    on: Day
    add: Codes = []
    remove: Codes = []


class TokenIndex(_Section):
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
    exclude: Codes = []
    exclude_tags: list[Tag] = []
    min_volume: Annotated[float, Field(ge=0, strict=True)] = 0.0

    @model_validator(mode="after")
    def _can_be_filled(self) -> Self:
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
        return _distinct([*self.members, *(s for change in self.changes for s in change.add)])


class Redenomination(_Section):
    symbol: Code
    on: Day
    ratio: Annotated[float, Field(gt=0, strict=True)]


class Settings(_Section):
    contribution_days: Annotated[int, Field(ge=0, le=100_000, strict=True)] | None = None
    cards: list[CardFamily] = []
    tokens: list[TokenIndex] = []
    benchmarks: Codes = ["BTC", "ETH"]
    redenominations: list[Redenomination] = []
    source: SourceOptions = SourceOptions()

    @model_validator(mode="after")
    def _names_are_distinct(self) -> Self:
        for what, names in {
            "[[cards]] families have the suffix": [slugify(f.suffix) for f in self.cards],
            "[[tokens]] have the slug": [index.slug for index in self.tokens],
            "[[redenominations]] are for": [f"{r.symbol} on {r.on}" for r in self.redenominations],
        }.items():
            for name, count in Counter(names).items():
                if count > 1:
                    raise ValueError(f"{count} {what} {name!r}; each needs its own")
        for index in self.tokens:
            if index.parent and index.parent not in {i.slug for i in self.tokens} - {index.slug}:
                raise ValueError(f"the parent of {index.slug}, {index.parent!r}, is no other index")
        return self

    @property
    def card_families(self) -> list[CardFamily]:
        return self.cards or [CardFamily()]

    @property
    def longest_card_carry(self) -> int:
        return max(family.carry_days for family in self.card_families)

    @property
    def half_grades(self) -> list[tuple[str, float]]:
        asked = {(g, n) for f in self.card_families for g in f.graders for n in f.grades if n % 1}
        return sorted(asked)


_SECTIONS: dict[str, type[BaseModel]] = {
    "cards": CardFamily,
    "tokens": TokenIndex,
    "changes": ListChange,
    "redenominations": Redenomination,
    "source": SourceOptions,
}


def read_settings(path: Path) -> Settings:
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the settings: {error.strerror}.") from None
    if len(raw) > LARGEST_FILE:
        raise InputError(f"{path}: a settings file may hold at most 1 MB.")
    try:
        return parse_settings(tomllib.loads(_decoded(raw)), str(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}.") from None


def parse_settings(values: dict[str, Any], origin: str = "settings") -> Settings:
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        problems = [f"{origin}: {_problem(problem)}" for problem in error.errors()[:10]]
        raise InputError("\n".join(problems)) from None


def _decoded(raw: bytes) -> str:
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _problem(problem: Any) -> str:
    path = problem["loc"]
    where = " ".join(f"#{part + 1}" if isinstance(part, int) else part for part in path)
    if problem["type"] == "extra_forbidden":
        section = next((_SECTIONS[p] for p in reversed(path[:-1]) if p in _SECTIONS), Settings)
        if path[-1] in Settings.model_fields:
            return f"{where}: this key belongs at the top of the file, above every [section]."
        nearest = difflib.get_close_matches(path[-1].lower(), section.model_fields, 1, cutoff=0)
        return f"{where}: unknown key. Did you mean `{nearest[0]}`?"
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "list_type" and isinstance(problem["input"], dict):
        message = f"write [[{path[-1]}]], with double brackets"
    elif problem["type"] in ("float_type", "int_type") and isinstance(problem["input"], str):
        message = "write a number, with no quotes"
    elif problem["type"] == "less_than_equal" and path[-1] == "cap":
        message = "a cap is a share of 1, so write 25% as 0.25"
    value = "" if isinstance(problem["input"], dict) else f" = {problem['input']!r:.80}"
    return f"{where}{value}: {message}." if where else f"{message}."
