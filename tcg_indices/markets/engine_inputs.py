"""What the engine is fed for each kind of group. Here cards and tokens meet."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.domain.group_rules import Basket, CardRules, TokenIndex
from tcg_indices.domain.groups import IndexGroup, Indices
from tcg_indices.domain.market_frames import AtomDays
from tcg_indices.domain.schemas import Census, Printings, Tokens
from tcg_indices.engine.market import Market, Universe
from tcg_indices.engine.rules import Rules
from tcg_indices.markets.cards import card_indices as card_indices
from tcg_indices.markets.cards import card_market as cards
from tcg_indices.markets.cards import reviews
from tcg_indices.markets.tokens import token_indices as token_indices
from tcg_indices.markets.tokens import token_market as token_market

NO_MEMBERS = pl.Series("member", dtype=pl.Int64)


@dataclass(frozen=True)
class Feed:
    rules: Rules
    #: Given the ids of some sets, returns whom the indices may hold of those that ever had a price,
    #: each with the day on which it was `first_priced`.
    universe: Callable[[pl.Series], Universe]
    #: Turns rows of the market's asset into the engine's market.
    market: Callable[[pl.DataFrame], Market]
    #: Marks the universe's rows among those of its sets, where that takes no list of members.
    is_in_universe: pl.Expr | None = None


def make_token_feed(index: TokenIndex, index_id: int, tokens: Tokens) -> Feed:
    """Bundle a token index's rules, eligible tokens and market data for the engine."""
    listed = token_indices.universe(index, tokens)
    universe = listed.select(member="token_id").with_columns(
        index_id=pl.lit(index_id, pl.Int64), first_priced=date.min
    )
    return Feed(
        token_market.build_rules(index),
        lambda _: universe,
        partial(token_market.build_market, index),
    )


def make_card_feed(
    group: IndexGroup,
    indices: Indices,
    printings: Printings,
    census: Census,
    graders: Sequence[str],
    admitted: pl.Series = NO_MEMBERS,
) -> Feed:
    """Return the feed of groups that share this one's rules. `indices` have an `index_id`.

    Members that were `admitted` on a final day wait for no seasoning.
    """
    rules, weighting = group.rules, group.weighting
    assert isinstance(rules, CardRules) and weighting

    def market(rows: AtomDays) -> Market:
        if rules.seasoning_days is not None:
            rows = cards.drop_unseasoned(rows, printings, rules.seasoning_days, admitted)
        return cards.make_market(rules, weighting, rows)

    def universe(set_ids: pl.Series) -> Universe:
        own = printings.select("printing_id", "set_id").filter(
            pl.col("set_id").is_in(set_ids.implode())
        )
        priced = census.drop_nulls("first_priced").join(own, "printing_id", "semi")
        return card_indices.list_universe(indices, priced).select(
            "index_id", "first_priced", atoms.member(graders)
        )

    picks_cards = isinstance(rules, Basket) and any(
        [rules.cards, rules.variants, rules.printings, rules.years]
    )
    takes_whole_sets = not picks_cards and printings["listed"].all()
    return Feed(
        reviews.make_rules(rules, graders),
        universe,
        market,
        atoms.has_grade_code(atoms.grade_codes(rules.graded, graders))
        if takes_whole_sets
        else None,
    )
