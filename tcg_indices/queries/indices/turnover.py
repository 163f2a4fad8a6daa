"""How an index's members change: its turnover in the last year, and its next rebalance."""

from dataclasses import dataclass

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.engine.membership import Holdings
from tcg_indices.queries.indices.returns import find_period_start
from tcg_indices.queries.reader import Reader, Row, holds_cards
from tcg_indices.steps.groups.next_review import read_one_index, review_now
from tcg_indices.steps.groups.stored_groups import StoredGroups

_UNCAPPED_SIZE = pl.col("price") * pl.col("units")


@dataclass(frozen=True)
class Turnover:
    """How much of an index last year's rebalances replaced, and who would join or leave next."""

    #: The weight that the last year's rebalances bought, added up. 0.1 is a tenth of the index.
    share: float
    rebalances: int
    #: Who a rebalance at the last close would add and remove, the largest first. Each has a
    #: `printing_id`, `grader`, `grade` and `symbol`.
    joining: pl.DataFrame
    leaving: pl.DataFrame


def measure_turnover(reader: Reader, index: Row) -> Turnover | None:
    """Measure an index's turnover in the last year, and who a rebalance now would add and remove.

    Returns None if the index is retired, has not begun, or has no members, as a benchmark has none.
    """
    if index["retired"] or reader.inputs.group(index["group_key"]) is None:
        return None
    stored = read_one_index(reader.inputs, reader.connection, index["group_key"], index["id"])
    if stored.calculation is None or stored.marks.is_empty():
        return None
    changes = review_now(stored).sort(_UNCAPPED_SIZE, "member", descending=[True, False])
    joining, leaving = (
        _unpack_members(changes.filter(side), index, reader) for side in ("added", "removed")
    )
    bought = _weigh_purchases(stored, reader)
    return Turnover(float(bought.sum()), len(bought), joining, leaving)


def _weigh_purchases(stored: StoredGroups, reader: Reader) -> pl.Series:
    """Return for each rebalance of the last year the total weight that it added to members.

    That is the sum of the rises in weight, a new member's whole weight among them.
    """
    marks = stored.marks.sort("since").with_columns(since_before=pl.col("since").shift())
    rebalances = marks.filter(
        "rebalanced", pl.col("as_of") > find_period_start("1y", reader.horizon)
    )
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


def _unpack_members(holdings: Holdings, index: Row, reader: Reader) -> pl.DataFrame:
    """Convert the engine's packed member ids to `printing_id`, `grader`, `grade` and `symbol`."""
    member = pl.col("member")
    ids = holdings.select(
        atoms.unpack_ids(member) if holds_cards(index) else member.alias("token_id")
    )
    return reader.export().names.add_to(ids).select("printing_id", "grader", "grade", "symbol")
