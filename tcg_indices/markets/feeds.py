"""What the engine is fed for each kind of group. Here cards and tokens meet."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Protocol

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.domain.groups import IndexGroup, set_of
from tcg_indices.domain.rules import Basket, CardFamily, RawFamily, TokenIndex
from tcg_indices.domain.schemas import Census, Printings, Tokens
from tcg_indices.engine.rules import Rules
from tcg_indices.markets.cards import baskets, reviews
from tcg_indices.markets.cards import indices as card_indices
from tcg_indices.markets.cards import market as cards
from tcg_indices.markets.tokens import indices as token_indices
from tcg_indices.markets.tokens import market as token_market


class Known(Protocol):
    """What a home knows of its cards and tokens. A feed reads only its own kind's."""

    @property
    def printings(self) -> Printings: ...
    @property
    def tokens(self) -> Tokens: ...
    @property
    def census(self) -> Census: ...


@dataclass(frozen=True)
class Feed:
    rules: Rules
    #: `index_id` and `member`. Only membership needs it, so it is made on request.
    universe: Callable[[], pl.DataFrame]
    #: Those who may be in the universe, and ever have a price.
    members: pl.Series
    #: Turns their rows of the market's asset into the engine's market.
    market: Callable[[pl.DataFrame], pl.DataFrame]

    @property
    def concerns(self) -> pl.Expr:
        return pl.col("member").is_in(self.members.implode())


def feed(
    groups: Sequence[IndexGroup],
    indices: pl.DataFrame,
    inputs: Known,
    graders: Sequence[str],
) -> Feed | None:
    """For groups of one method, whose `indices` have an `index_id` and a `slug`.

    None for a benchmark, which has no members.
    """
    rules, weighting = groups[0].rules, groups[0].weighting or ""
    if isinstance(rules, TokenIndex):
        listed = token_indices.universe(rules, inputs.tokens).select(member="token_id")
        return Feed(
            token_market.rules_for(rules),
            lambda: indices.select("index_id").join(listed, how="cross"),
            listed["member"],
            partial(token_market.market_for, rules),
        )
    if not isinstance(rules, CardFamily | RawFamily | Basket):
        return None
    sets = [set_of(market) for group in groups for market in group.markets]
    own = inputs.printings.filter("listed", pl.col("set_id").is_in(sets))
    own = baskets.selected(rules, own) if isinstance(rules, Basket) else own

    @cache
    def universe() -> pl.DataFrame:
        found = (
            card_indices.basket_index(rules, own)
            if isinstance(rules, Basket)
            else card_indices.family_indices(own, rules)
        )
        return card_indices.universe(
            found.join(indices.select("slug", "index_id"), "slug"), graders
        )

    priced = inputs.census.drop_nulls("first_priced").join(own, "printing_id", "semi")
    members = priced.join(card_indices.graded(rules), ["grader", "grade"], "semi")
    return Feed(
        reviews.rules_for(rules, graders),
        universe,
        members.select(atoms.member(graders)).to_series(),
        partial(cards.market_for, rules, weighting),
    )
