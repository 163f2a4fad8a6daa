"""The settings file: its model, and how it is read and validated."""

import tomllib
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    BaseModel,
    Field,
    StringConstraints,
    ValidationError,
    model_validator,
)

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.group_rules import (
    Basket,
    CardFamily,
    Code,
    Codes,
    Day,
    Days,
    LevelMove,
    ListChange,
    PriceJump,
    RawFamily,
    Section,
    TokenIndex,
)
from tcg_indices.domain.names.slugs import slugify
from tcg_indices.domain.names.spelling import find_nearest
from tcg_indices.domain.source_options import SourceOptions

LARGEST_FILE = 1_000_000
#: The number of the latest method by which sales become fair values.
NEWEST_METHOD = 3
#: A home with no `baskets` in its settings gets those for which it has enough sets.
DEFAULT_BASKETS = [
    Basket(slug="market", name="Market", min_constituents=50),
    Basket(slug="market-top-100", name="Market Top 100", min_constituents=50, top=100),
    Basket(slug="market-raw", name="Market Raw", min_constituents=50, conditions=["NM"]),
]
#: Settings at the top of the file that each family, basket and token index may set for itself.
INHERITED = ("seasoning_days", "max_price_jump", "max_level_move")

Currency = Annotated[
    str, StringConstraints(strip_whitespace=True, to_upper=True, pattern=r"^\s*[A-Za-z]{3}\s*$")
]
_Rules = TypeVar("_Rules", bound=Section)


class Redenomination(Section):
    """A token's split or merger: from the day `on`, each old unit is `ratio` new ones."""

    symbol: Code
    on: Day
    ratio: Annotated[float, Field(gt=0, strict=True)]


class Settings(Section):
    """The whole settings file."""

    contribution_days: Days | None = None
    #: None means the method that the home has used, else the newest.
    fair_value_method: Annotated[int, Field(ge=1, le=NEWEST_METHOD, strict=True)] | None = None
    final_after_days: Days | None = None
    stale_after_days: Days | None = None
    currency: Currency | None = None
    seasoning_days: Days | None = None
    max_price_jump: PriceJump | None = None
    max_level_move: LevelMove | None = None
    cards: list[CardFamily] = []
    raw: list[RawFamily] = []
    baskets: list[Basket] | None = None
    tokens: list[TokenIndex] = []
    benchmarks: Codes = ["BTC", "ETH"]
    redenominations: list[Redenomination] = []
    source: SourceOptions = SourceOptions()

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        """Reject repeated suffixes, slugs or redenominations, and invalid parent indices."""
        for what, names in {
            "[[cards]] families have the suffix": [slugify(f.suffix) for f in self.cards],
            "[[raw]] families have the suffix": [slugify(f.suffix) for f in self.raw],
            "[[baskets]] have the slug": [basket.slug for basket in self.baskets or []],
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
        """The configured families of graded-card indices, or one default family."""
        return self.cards or [CardFamily()]

    @property
    def raw_families(self) -> list[RawFamily]:
        """The configured families of ungraded-card indices, or one default family."""
        return self.raw or [RawFamily()]

    def with_defaults(self, rules: _Rules) -> _Rules:
        """Return a copy of `rules` with its unset `INHERITED` settings taken from the top level.

        Those are `seasoning_days`, `max_price_jump` and `max_level_move`.
        """
        unset = [name for name in INHERITED if getattr(rules, name, 0) is None]
        return rules.model_copy(update={name: getattr(self, name) for name in unset})


_SECTIONS: dict[str, type[BaseModel]] = {
    "cards": CardFamily,
    "raw": RawFamily,
    "baskets": Basket,
    "tokens": TokenIndex,
    "changes": ListChange,
    "redenominations": Redenomination,
    "source": SourceOptions,
}


def read_settings(path: Path) -> Settings:
    """Read and validate a TOML settings file, raising InputError if it is unusable."""
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the settings: {error.strerror}.") from None
    if len(raw) > LARGEST_FILE:
        raise InputError(f"{path}: a settings file may hold at most 1 MB.")
    try:
        return parse_settings(tomllib.loads(_decode(raw)), str(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}.") from None


def parse_settings(values: dict[str, Any], origin: str = "settings") -> Settings:
    """Validate a dict as settings, raising InputError with up to ten of its problems."""
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        problems = [f"{origin}: {_describe_problem(problem)}" for problem in error.errors()[:10]]
        raise InputError("\n".join(problems)) from None


def _decode(raw: bytes) -> str:
    """Decode bytes as UTF-16, UTF-8 or else Windows-1252, and normalise line endings."""
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _describe_problem(problem: Any) -> str:
    """Reword one Pydantic validation error as a message that names the faulty setting."""
    path = problem["loc"]
    where = " ".join(f"#{part + 1}" if isinstance(part, int) else part for part in path)
    if problem["type"] == "extra_forbidden":
        section = next((_SECTIONS[p] for p in reversed(path[:-1]) if p in _SECTIONS), Settings)
        if path[-1] in Settings.model_fields and path[-1] != "cards":
            return f"{where}: this key belongs at the top of the file, above every [section]."
        nearest = find_nearest(path[-1].lower(), section.model_fields, 1, cutoff=0)
        return f"{where}: unknown key. Did you mean `{nearest[0]}`?"
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "list_type" and isinstance(problem["input"], dict):
        message = f"write [[{path[-1]}]], with double brackets"
    elif problem["type"] in ("float_type", "int_type") and isinstance(problem["input"], str):
        message = "write a number, with no quotes"
    elif problem["type"] == "less_than_equal" and path[-1] == "cap":
        message = "a cap is a share of 1, so write 25% as 0.25"
    elif problem["type"] == "string_pattern_mismatch" and path[-1] == "currency":
        message = 'give a currency\'s three letters, such as "EUR"'
    value = "" if isinstance(problem["input"], dict) else f" = {problem['input']!r:.80}"
    return f"{where}{value}: {message}." if where else f"{message}."
