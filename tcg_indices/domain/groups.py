"""Markets and index groups: the two things that are planned, computed and recorded.

Both are known by a key, which is text because it is stored. Only this module makes or reads one.
"""

from enum import StrEnum
from typing import Any

import polars as pl
from pydantic import BaseModel, ConfigDict, SerializeAsAny, model_validator

from tcg_indices.domain.rules import Basket, Benchmark, CardFamily, RawFamily, Section, TokenIndex

#: The key of a market: the prices of one set, or those of all tokens.
Market = str
TOKENS: Market = "tokens"


def market_of(set_id: int) -> Market:
    return str(set_id)


def set_of(market: Market) -> int:
    return int(market)


class Kind(StrEnum):
    FAMILY = "family"
    RAW_FAMILY = "raw family"
    BASKET = "basket"
    TOKENS = "tokens"
    BENCHMARK = "benchmark"


RULES: dict[Kind, type[Section]] = {
    Kind.FAMILY: CardFamily,
    Kind.RAW_FAMILY: RawFamily,
    Kind.BASKET: Basket,
    Kind.TOKENS: TokenIndex,
    Kind.BENCHMARK: Benchmark,
}
#: Raise one when a change of code changes that kind's results. Homes then compute them again.
VERSIONS = dict.fromkeys(Kind, 1)


def group_key(kind: Kind) -> pl.Expr:
    """From an index's `family` (the slug of its suffix, or its own) and any `set_id`."""
    match kind:
        case Kind.FAMILY:
            return pl.format("{}/{}", "set_id", "family")
        case Kind.RAW_FAMILY:
            return pl.format("{}/raw:{}", "set_id", "family")
        case Kind.BASKET:
            return pl.format("baskets/{}", "family")
    return pl.format("tokens/{}", "family")


class IndexGroup(BaseModel):
    """Indices that are computed together: one family of one set, a basket, or a token index."""

    model_config = ConfigDict(frozen=True)

    key: str
    kind: Kind
    #: How messages name it.
    name: str
    rules: SerializeAsAny[Section]
    #: With `auto` decided. None for a benchmark.
    weighting: str | None
    #: Those whose prices it reads. A change in any of them puts it out of date.
    markets: tuple[Market, ...]

    @model_validator(mode="before")
    @classmethod
    def _with_rules_of_its_kind(cls, values: dict[str, Any]) -> dict[str, Any]:
        return values | {"rules": RULES[Kind(values["kind"])].model_validate(values["rules"])}

    @property
    def version(self) -> int:
        return VERSIONS[self.kind]

    @property
    def holds_tokens(self) -> bool:
        return self.kind in (Kind.TOKENS, Kind.BENCHMARK)

    @property
    def carry_days(self) -> int:
        return getattr(self.rules, "carry_days", 0)

    @property
    def method(self) -> tuple[Kind, str | None, str]:
        """All but its markets that decides its figures."""
        return self.kind, self.weighting, self.rules.model_dump_json(exclude={"name", "parent"})
