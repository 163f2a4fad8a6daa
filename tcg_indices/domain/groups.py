"""Markets and index groups, which are planned and computed, and the shards that hold their rows.

A market is the prices of one set, or those of all tokens. A group is the indices that are computed
together. Both are known by a key, which is text because it is stored, and this module makes it.
"""

from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache
from typing import Annotated, Any, Self

import polars as pl

from tcg_indices.domain.group_rules import (
    Basket,
    Benchmark,
    CardFamily,
    RawFamily,
    Section,
    TokenIndex,
)
from tcg_indices.domain.schemas import Schema

#: The name of a shard: some whole sets that are stored and computed together.
Shard = str
#: The key of the tokens' market, and the name of its shard. Its rows have the `set_id` 0.
TOKENS = "tokens"


class Kind(StrEnum):
    """The kinds of index group."""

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
OF_ONE_SET, OF_TOKENS = (Kind.FAMILY, Kind.RAW_FAMILY), (Kind.TOKENS, Kind.BENCHMARK)

#: The shard of each set, which never changes.
SHARDS = Schema({"set_id": pl.Int64(), "shard": pl.String()})
#: A row for each market that has ever had a price.
MARKETS = Schema(
    {
        "key": pl.String(),
        **SHARDS,
        "first_day": pl.Date(),  # the earliest that it ever had a price for
        "last_day": pl.Date(),  # the last priced day that has come
        "last_day_ahead": pl.Date(),  # the last of those that are still to come
        "last_snapshot": pl.Date(),
        **dict.fromkeys(["graded_is_supplied", "raw_is_supplied"], pl.Boolean()),
        # What its groups need of it: the longest carry, and each grader and grade as one number.
        "carry_days": pl.Int64(),
        "grades": pl.List(pl.Int64),
    }
)
#: A row for each index. A card index may hold its `printings` in each of its `grades`.
INDICES = Schema(
    {
        **dict.fromkeys(["slug", "name", "scope_type", "grade_filter", "family"], pl.String()),
        **dict.fromkeys(["run_name", "grade_name", "parent", "same_as"], pl.String()),
        **dict.fromkeys(["group_key", "group_name", "kind", "rules", "weighting"], pl.String()),
        **dict.fromkeys(["scope_id", "set_id"], pl.Int64()),
        "printings": pl.List(pl.Int64),
        "grades": pl.List(pl.Struct({"grader": pl.String, "grade": pl.Float64})),
        "markets": pl.List(pl.String),
    }
)
#: A row for each group that has something to compute. `rules` are JSON.
GROUPS = Schema(
    {
        **dict.fromkeys(["key", "kind", "name", "rules", "weighting"], pl.String()),
        "markets": pl.List(pl.String),  # a change in any of these puts it out of date
        "first_day": pl.Date(),  # the earliest first day of those markets
        # Groups of one share keep their holdings in the same files, so they are never computed
        # side by side. It is the families of a shard that have the same rules, or one other group.
        "share": pl.String(),
    }
)
#: The markets and groups whose computed days each revision put out of date, and from which day.
CHANGES = Schema(
    {"revision": pl.String(), "key": pl.String(), "day": pl.Date(), "cause": pl.String()}
)

#: A row for each group that has final days. They run from its first level to `final_through`.
FINAL_DAYS = Schema(
    {
        **dict.fromkeys(["key", "place"], pl.String()),
        **dict.fromkeys(["first_day", "final_through"], pl.Date()),
        "set_ids": pl.List(pl.Int64),  # the sets whose prices it used on those days
        # Its indices that equalled another index on all those days, each as "slug=same_as".
        "twins": pl.List(pl.String),
    }
)

FinalSpans = Annotated[pl.DataFrame, FINAL_DAYS]
Markets = Annotated[pl.DataFrame, MARKETS]
Indices = Annotated[pl.DataFrame, INDICES]
Groups = Annotated[pl.DataFrame, GROUPS]
Changes = Annotated[pl.DataFrame, CHANGES]


def market_key(*, of_tokens: bool = False) -> pl.Expr:
    """Make the `key` of a row's market: its `set_id` as text, or "tokens" if `of_tokens`."""
    return (pl.lit(TOKENS) if of_tokens else pl.col("set_id").cast(pl.String)).alias("key")


def group_key(kind: Kind) -> pl.Expr:
    """Make the key of an index's group, such as `12/capped` or `baskets/market`.

    It reads `family`, which is the slug of a family's suffix or of the index itself, and `set_id`.
    """
    match kind:
        case Kind.FAMILY:
            return pl.format("{}/{}", "set_id", "family")
        case Kind.RAW_FAMILY:
            return pl.format("{}/raw:{}", "set_id", "family")
        case Kind.BASKET:
            return pl.format("baskets/{}", "family")
    return pl.format("tokens/{}", "family")


def final_place() -> pl.Expr:
    """Name where a group's final (frozen) days are stored, from its `kind`, `key` and `share`.

    That is `shard/family` for a family of one set, and the group's key for any other. Unlike
    `share`, it does not change with the rules or the weighting.
    """
    shard, family = pl.col("share").str.extract(r"^(\d+)"), pl.col("key").str.extract("/(.*)")
    of_a_set = pl.format("{}/{}", shard, family.str.replace(":", "_"))
    return pl.when(pl.col("kind").is_in(OF_ONE_SET)).then(of_a_set).otherwise("key")


@lru_cache(maxsize=256)
def parse_rules(kind: str, rules: str) -> Section:
    """Parse an index group's JSON rules into the settings model for its kind."""
    return RULES[Kind(kind)].model_validate_json(rules)


def split_by_rules(groups: Groups) -> list[tuple[Kind, Section, pl.DataFrame]]:
    """Split the groups by their kind and rules, into (kind, parsed rules, groups) triples."""
    return [
        (Kind(kind), parse_rules(kind, rules), alike)
        for (kind, rules), alike in groups.partition_by("kind", "rules", as_dict=True).items()
    ]


@dataclass(frozen=True)
class IndexGroup:
    """Indices that are computed together: one family of one set, a basket, or a token index."""

    key: str
    kind: Kind
    #: Its name in messages.
    name: str
    rules: Section
    #: With `auto` decided. None for a benchmark.
    weighting: str | None
    markets: list[str]

    @classmethod
    def of(cls, row: dict[str, Any]) -> Self:
        """Build an index group from a table row, parsing its JSON rules."""
        rules = parse_rules(row["kind"], row["rules"])
        return cls(
            row["key"], Kind(row["kind"]), row["name"], rules, row["weighting"], row["markets"]
        )

    @property
    def holds_tokens(self) -> bool:
        """Whether the group's indices are made of crypto tokens rather than cards."""
        return self.kind in OF_TOKENS

    @property
    def carry_days(self) -> int:
        """The days for which a last price may be carried forward; 0 if the rules set none."""
        return getattr(self.rules, "carry_days", 0)
