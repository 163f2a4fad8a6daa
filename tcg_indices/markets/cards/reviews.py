"""Who is a member of a card index after a rebalance, and with what cap factor.

Ranks and caps depend only on an index's largest members. So each shard puts those on a shortlist,
with the sum of its others, and no review needs all candidates at once.
"""

from collections.abc import Sequence
from functools import partial
from math import ceil

import polars as pl

from tcg_indices.domain.atoms import from_member
from tcg_indices.domain.group_rules import Basket, CardRules
from tcg_indices.engine.capping import with_cap_factors
from tcg_indices.engine.membership import MARK
from tcg_indices.engine.rules import Candidates, Rules

BASE_LEVEL = 100.0
_KEY = [*MARK, "member"]


def make_rules(rules: CardRules, graders: Sequence[str] = ("PSA",)) -> Rules:
    """Translate a card index's settings into the engine's rules for rebalancing it."""
    top, buffer = _get_top_and_buffer(rules)
    # Fewer than 1 / cap members can be over a cap.
    length = top + buffer or (ceil(1 / rules.cap) + 1 if rules.cap else 0)
    return Rules(
        partial(_review, rules, graders),
        rules.cadence,
        BASE_LEVEL,
        rules.min_constituents,
        shortlist=partial(_draw_up_shortlist, length, graders) if length else None,
        max_price_jump=rules.max_price_jump,
    )


def _get_top_and_buffer(rules: CardRules) -> tuple[int, int]:
    """Return how many members a basket chooses, and its buffer. Both are 0 if it takes all."""
    if not (isinstance(rules, Basket) and rules.top):
        return 0, 0
    return rules.top, rules.top // 5 if rules.buffer is None else rules.buffer


def _draw_up_shortlist(length: int, graders: Sequence[str], atoms: Candidates) -> pl.DataFrame:
    """Return the `length` largest eligible atoms of each index at each rebalance, ranked.

    The top row also has the number and total size of the rest, as `other_count` and `other_size`.
    """
    sizes = atoms.filter("active").select(
        *_KEY, "held_at_opening", size=pl.col("price") * pl.col("units")
    )
    is_other, is_first = pl.col("rank") > length, pl.col("rank") == 1
    return (
        _rank(sizes, graders)
        .with_columns(
            other_count=is_other.sum().over(MARK) * is_first,
            other_size=_sum_in_order(pl.col("size") * is_other).over(MARK) * is_first,
        )
        .filter(~is_other)
    )


def _sum_in_order(terms: pl.Expr) -> pl.Expr:
    """Sum the terms strictly in order, so that other rows cannot change the rounding."""
    return terms.cum_sum().last()


def _rank(sizes: pl.DataFrame, graders: Sequence[str]) -> pl.DataFrame:
    """Sort by `size`, and add each atom's `rank` within its index and rebalance, from 1.

    The largest comes first. Ties go by printing, grader and grade.
    """
    in_order = sizes.sort(-pl.col("size"), *from_member(graders))
    return in_order.with_columns(rank=pl.int_range(1, pl.len() + 1).over(MARK))


def _review(
    rules: CardRules, graders: Sequence[str], atoms: Candidates, shortlist: pl.DataFrame
) -> pl.DataFrame:
    """Decide, at each inception or rebalance, which atoms are `held` and their cap `factor`.

    A basket with `top` takes the largest. Any other index admits all eligible atoms, and removes
    those that have been ineligible since the previous rebalance date.
    """
    top, buffer = _get_top_and_buffer(rules)
    if top:
        chosen = _choose_the_largest(_rank(shortlist, graders), top, buffer)
        atoms = atoms.join(chosen.select(*_KEY, held=True), _KEY, "left")
        atoms = atoms.with_columns(pl.col("held").fill_null(False))
        shortlist = chosen.with_columns(other_count=0, other_size=0.0)
    else:
        # Admit the eligible, and remove the lapsed.
        atoms = atoms.with_columns(held=pl.when("active").then(True).when("lapsed").then(False))
    if rules.cap is None:
        return atoms.with_columns(factor=1.0, too_few_for_cap=False)

    count, others = pl.len() + pl.sum("other_count"), _sum_in_order(pl.col("other_size"))
    publishes = make_rules(rules).publishes(count, pl.sum("size") + others).over(MARK)
    capped = with_cap_factors(shortlist.filter(publishes), rules.cap, MARK, others.over(MARK))
    marks = capped.group_by(MARK).agg(pl.col("too_few_for_cap").any())
    takes_part = pl.col("active") & pl.col("held") & pl.col("too_few_for_cap").is_not_null()
    return (
        atoms.join(marks, MARK, "left")
        .join(capped.select(*_KEY, "factor"), _KEY, "left")
        .with_columns(factor=pl.when(takes_part).then(pl.col("factor").fill_null(1.0)))
    )


def _choose_the_largest(ranked: pl.DataFrame, top: int, buffer: int) -> pl.DataFrame:
    """Choose one index's `top` members at each rebalance, in order of dates.

    Ranks up to `top - buffer` come first, then present members up to `top + buffer`, then the rest.
    """
    rank = pl.col("rank")
    contenders = ranked.filter(rank <= top + buffer)
    present = contenders.filter("held_at_opening")["member"]
    chosen = [contenders.clear()]
    for at_mark in contenders.sort("since").partition_by("since"):
        is_present = pl.col("member").is_in(present.implode())
        priority = pl.when(rank <= top - buffer).then(1).when(is_present).then(2).otherwise(3)
        chosen.append(at_mark.sort(priority, rank).head(top))
        present = chosen[-1]["member"]
    return pl.concat(chosen)
