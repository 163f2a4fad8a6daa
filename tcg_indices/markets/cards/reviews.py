"""Who is a member of a card index after a rebalance, and with what cap factor."""

from collections.abc import Sequence
from functools import partial

import polars as pl

from tcg_indices.domain.atoms import from_member
from tcg_indices.domain.rules import Basket, CardRules
from tcg_indices.engine.capping import with_cap_factors
from tcg_indices.engine.membership import MARK
from tcg_indices.engine.rules import Rules

BASE_LEVEL = 100.0
_SIZE = pl.col("price") * pl.col("units")


def rules_for(rules: CardRules, graders: Sequence[str] = ("PSA",)) -> Rules:
    review = partial(_review, rules, graders)
    return Rules(review, rules.cadence, BASE_LEVEL, rules.min_constituents)


def _review(rules: CardRules, graders: Sequence[str], atoms: pl.DataFrame) -> pl.DataFrame:
    if isinstance(rules, Basket) and rules.top:
        buffer = rules.top // 5 if rules.buffer is None else rules.buffer
        atoms = _choose_the_largest(atoms, rules.top, buffer, graders)
    else:
        # Admit the eligible, and remove the lapsed.
        atoms = atoms.with_columns(held=pl.when("active").then(True).when("lapsed").then(False))
    if rules.cap is None:
        return atoms.with_columns(factor=1.0, too_few_for_cap=False)
    sizes = (
        atoms.filter("active", "held")
        .select(*MARK, "member", size=_SIZE)
        .filter(rules_for(rules).publishes(pl.len(), pl.col("size").sum()).over(MARK))
    )
    return atoms.join(with_cap_factors(sizes, rules.cap, MARK), on=[*MARK, "member"], how="left")


def _choose_the_largest(
    atoms: pl.DataFrame, top: int, buffer: int, graders: Sequence[str]
) -> pl.DataFrame:
    """For one index. Each choice favours the members of the one before, so they go in turn."""
    rank = pl.col("rank")
    contenders = (
        atoms.filter("active")
        .sort(-_SIZE, *from_member(graders))
        .select("since", "member", rank=pl.int_range(1, pl.len() + 1).over("since"))
        .filter(rank <= top + buffer)
    )
    present = atoms.filter("held_at_opening")["member"]
    chosen = [contenders.clear()]
    for since in atoms["since"].unique().sort():
        is_present = pl.col("member").is_in(present.implode())
        turn = pl.when(rank <= top - buffer).then(1).when(is_present).then(2).otherwise(3)
        chosen.append(contenders.filter(since=since).sort(turn, rank).head(top))
        present = chosen[-1]["member"]
    ranked = atoms.join(pl.concat(chosen), ["since", "member"], "left", maintain_order="left")
    return ranked.with_columns(held=rank.is_not_null())
