"""How an index's members change: its turnover in the last year, and its next rebalance."""

from dataclasses import dataclass

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.engine.membership import Holdings
from tcg_indices.queries.indices.returns import period_start
from tcg_indices.queries.reader import Reader, Row, holds_cards
from tcg_indices.steps.groups.next_review import read_one_index, review_now
from tcg_indices.steps.groups.stored_groups import StoredGroups

_UNCAPPED_SIZE = pl.col("price") * pl.col("units")


@dataclass(frozen=True)
class Turnover:
    #: The weight that the last year's rebalances bought, added up. 0.1 is a tenth of the index.
    share: float
    rebalances: int
    #: Who a rebalance at the last close would add and remove, the largest first. Each has a
    #: `printing_id`, `grader`, `grade` and `symbol`.
    joining: pl.DataFrame
    leaving: pl.DataFrame


def measure_turnover(reader: Reader, index: Row) -> Turnover | None:
    """Return an index's turnover, or None if the home computes no members for it."""
    if index["retired"] or reader.inputs.group(index["group_key"]) is None:
        return None
    stored = read_one_index(reader.inputs, reader.connection, index["group_key"], index["id"])
    if stored.calculation is None or stored.marks.is_empty():
        return None
    changes = review_now(stored).sort(_UNCAPPED_SIZE, "member", descending=[True, False])
    joining, leaving = (
        _identify(changes.filter(side), index, reader) for side in ("added", "removed")
    )
    bought = _weigh_purchases(stored, reader)
    return Turnover(float(bought.sum()), len(bought), joining, leaving)


def _weigh_purchases(stored: StoredGroups, reader: Reader) -> pl.Series:
    """Return for each rebalance of the last year the weight that it added to members."""
    marks = stored.marks.sort("since").with_columns(since_before=pl.col("since").shift())
    rebalances = marks.filter("rebalanced", pl.col("as_of") > period_start("1y", reader.horizon))
    if rebalances.is_empty():
        return pl.Series(dtype=pl.Float64)
    is_needed = pl.col("since").is_in(
        pl.concat([rebalances["since"], rebalances["since_before"]]).implode()
    )
    holdings = pl.concat(part.holdings for part in stored.memberships(marks.filter(is_needed)))
    factor = pl.col("factor") * pl.col("held")
    factors_before = holdings.select("member", since_before="since", factor_before=factor)
    sizes = (
        holdings.filter("active")
        .join(rebalances.select("since", "since_before"), "since")
        .join(factors_before, ["member", "since_before"], "left")
        .select(
            "since",
            after=_UNCAPPED_SIZE * factor,
            before=_UNCAPPED_SIZE * pl.col("factor_before").fill_null(0),
        )
    )
    after, before = ((pl.col(name) / pl.sum(name)).fill_nan(0) for name in ("after", "before"))
    return sizes.group_by("since").agg(bought=(after - before).clip(0).sum())["bought"]


def _identify(holdings: Holdings, index: Row, reader: Reader) -> pl.DataFrame:
    """Turn the engine's members into the key columns of the exports."""
    member = pl.col("member")
    ids = holdings.select(atoms.ids(member) if holds_cards(index) else member.alias("token_id"))
    return reader.export().names.added_to(ids).select("printing_id", "grader", "grade", "symbol")
