"""The engine on frames alone: its results do not depend on how a market is laid out."""

from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from tcg_indices.engine.levels import (
    ANCHORS,
    CONTRIBUTIONS,
    LEVELS,
    chain_levels,
    list_held,
    sum_links,
    weigh_contributions,
)
from tcg_indices.engine.market import Columns
from tcg_indices.engine.membership import HOLDINGS, MARKS, Membership, compute_membership
from tcg_indices.engine.positions import Positions
from tcg_indices.engine.rebalance_events import EVENTS, list_rebalances
from tcg_indices.engine.rules import Rules

FIRST, DAY = date(2024, 1, 10), timedelta(days=1)
LAST = FIRST + 119 * DAY


def admit_the_eligible(rows, shortlist):
    held = pl.when("active").then(True).when("lapsed").then(False)
    return rows.with_columns(
        held=held, factor=1 / (1 + pl.col("member") % 3), too_few_for_cap=False
    )


RULES = Rules(admit_the_eligible, "weekly", 100.0, 5)


def simulated(seed, members):
    """Enough members for the order of adding to show, who come and go."""
    chance = np.random.default_rng(seed)
    priced = (chance.random((120, len(members))) < 0.05).cumsum(axis=0) % 3 < 2
    day, column = (priced & (chance.random((120, 1)) < 0.8)).nonzero()
    rows = {
        "day": np.datetime64(FIRST) + day,
        "member": np.array(members)[column],
        "price": chance.lognormal(3, 1, len(day)),
        "units": chance.choice([np.nan, 0, 3.3, 7.1, 50.7], len(day)),
    }
    return pl.DataFrame(rows, nan_to_null=True)


def universe(**members):
    rows = [(n, member) for n, listed in enumerate(members.values()) for member in listed]
    return pl.DataFrame(rows, {"index_id": pl.Int64, "member": pl.Int64}, orient="row")


def calculated(market, listed):
    members = compute_membership(market, listed, RULES, FIRST, LAST)
    return members, chain_levels(sum_links(Positions(market, members, RULES)), members.marks, RULES)


@given(st.sets(st.integers(0, 10**18)), st.lists(st.integers(0, 10**18)))
def test_a_member_finds_its_column_and_any_other_the_last(members, others):
    members = sorted(members)
    asked = [*members, *others]
    found = Columns(np.array(members, np.int64))(np.array(asked, np.int64))
    assert found.tolist() == [members.index(m) if m in members else len(members) for m in asked]


def test_members_that_share_a_hash_find_their_own_columns():
    members = np.unique(np.random.default_rng(0).integers(0, 10**12, 50_000))
    assert (Columns(members)(members) == np.arange(len(members))).all()


@pytest.mark.parametrize("seed", range(3))
def test_neither_the_order_of_sets_nor_other_members_change_a_digit(seed):
    ours, theirs = range(0, 900, 3), range(1, 900, 3)
    sets = [simulated(seed + n, part) for n, part in enumerate([ours[:99], ours[99:], theirs])]
    alone = calculated(pl.concat(sets[:2]).sort("day", "member"), universe(a=ours))
    beside = calculated(pl.concat(sets[::-1]), universe(a=ours, b=[*ours, *theirs]))
    assert alone[1].height > 80
    assert_frame_equal(beside[0].marks.filter(index_id=0), alone[0].marks, check_exact=True)
    assert_frame_equal(beside[1].filter(index_id=0), alone[1], check_exact=True)


@pytest.mark.parametrize("seed", range(3))
def test_blocks_of_any_length_give_the_same_digits(seed):
    market, listed = simulated(seed, range(300)), universe(a=range(300))
    cuts = sorted({0, 50, 51, *np.random.default_rng(seed).integers(1, 120, 4).tolist(), 120})
    opening, parts, values = None, [], LEVELS.to_frame()
    for first, after in pairwise(FIRST + n * DAY for n in cuts):
        own = pl.col("day").is_between(first, after, "left")
        parts.append(
            compute_membership(market.filter(own), listed, RULES, first, after - DAY, opening)
        )
        opening, anchors = parts[-1].at(after - DAY), values.tail(1).select(ANCHORS.names())
        so_far = Membership(
            pl.concat(part.marks for part in parts), pl.concat(part.holdings for part in parts)
        )
        days = market.filter(own | pl.col("day").is_in(anchors["day"].to_list()))
        values = pl.concat(
            [
                values,
                chain_levels(
                    sum_links(Positions(days, so_far, RULES)), so_far.marks, RULES, anchors
                ),
            ]
        )
    assert_frame_equal(values, calculated(market, listed)[1], check_exact=True)


@pytest.mark.parametrize(("rows", "members"), [(None, 20), (0, 20), (None, 0), (None, 2)])
def test_results_have_the_declared_columns_also_when_nothing_is_published(rows, members):
    market = simulated(0, range(20))[:rows]
    found, values = calculated(market, universe(a=range(members)))
    assert values.is_empty() == ((rows, members) != (None, 20))
    assert (found.marks.schema, values.schema) == (MARKS, LEVELS)
    assert found.holdings.schema == {**HOLDINGS, **market.schema}
    assert list_rebalances(found.marks, found.holdings, values).schema == EVENTS
    assert (
        weigh_contributions(list_held(Positions(market, found, RULES)), values).schema
        == CONTRIBUTIONS
    )
