"""Sets the engine up for each kind of group. Here cards and tokens meet."""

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
from tcg_indices.markets.cards import card_indices, reviews
from tcg_indices.markets.cards import card_market as cards
from tcg_indices.markets.tokens import token_indices, token_market

NO_MEMBERS = pl.Series("member", dtype=pl.Int64)


@dataclass(frozen=True)
class Setup:
    """All that the engine needs to calculate a group: its rules, its universe and its market."""

    rules: Rules
    #: Given the ids of some sets, returns the ever-priced members that each index may hold,
    #: each with the day on which it was `first_priced`.
    universe: Callable[[pl.Series], Universe]
    #: Turns rows of the market's asset into the engine's market.
    market: Callable[[pl.DataFrame], Market]
    #: Marks the universe's rows among those of its sets, where that takes no list of members.
    is_in_universe: pl.Expr | None = None


def make_token_setup(index: TokenIndex, index_id: int, tokens: Tokens) -> Setup:
    """Bundle a token index's rules, eligible tokens and market data for the engine."""
    listed = token_indices.select_tokens(index, tokens)
    universe = listed.select(member="token_id").with_columns(
        index_id=pl.lit(index_id, pl.Int64), first_priced=date.min
    )
    return Setup(
        token_market.build_rules(index),
        lambda _: universe,
        partial(token_market.build_market, index),
    )


def make_card_setup(
    group: IndexGroup,
    indices: Indices,
    printings: Printings,
    census: Census,
    graders: Sequence[str],
    admitted: pl.Series = NO_MEMBERS,
) -> Setup:
    """Bundle the rules, possible members and market data of card indices for the engine.

    All `indices` follow `group`'s rules, and have an `index_id`. Members in `admitted`, which were
    already held on a final day, are exempt from the wait after a card's release.
    """
    rules, weighting = group.rules, group.weighting
    assert isinstance(rules, CardRules) and weighting

    def make_market(rows: AtomDays) -> Market:
        """Turn atom-days into prices and units, without cards that are too newly released."""
        if rules.seasoning_days is not None:
            rows = cards.drop_unseasoned(rows, printings, rules.seasoning_days, admitted)
        return cards.make_market(rules, weighting, rows)

    def list_universe(set_ids: pl.Series) -> Universe:
        """List the ever-priced atoms of these sets that each index may hold."""
        in_sets = printings.select("printing_id", "set_id").filter(
            pl.col("set_id").is_in(set_ids.implode())
        )
        priced = census.drop_nulls("first_priced").join(in_sets, "printing_id", "semi")
        return card_indices.list_universe(indices, priced).select(
            "index_id", "first_priced", atoms.member(graders)
        )

    picks_cards = isinstance(rules, Basket) and any(
        [rules.cards, rules.variants, rules.printings, rules.years]
    )
    takes_whole_sets = not picks_cards and printings["listed"].all()
    return Setup(
        reviews.make_rules(rules, graders),
        list_universe,
        make_market,
        atoms.has_grade_code(atoms.encode_grades(rules.graded, graders))
        if takes_whole_sets
        else None,
    )
