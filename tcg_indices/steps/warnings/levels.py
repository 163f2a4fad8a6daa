"""Warnings about indices: large moves, weak links, pauses, unmet caps and absent members."""

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.domain.groups import set_of
from tcg_indices.domain.rules import TokenIndex
from tcg_indices.engine.membership import Membership
from tcg_indices.engine.positions import ROW
from tcg_indices.markets.tokens.absences import left_out
from tcg_indices.steps.groups.calculation import Block, Calculation
from tcg_indices.steps.groups.stored_groups import StoredGroups
from tcg_indices.steps.warnings.costs import Costs
from tcg_indices.steps.warnings.subjects import TOKEN_SEVERITY, readership, severity
from tcg_indices.storage.sql import warnings

LARGE_MOVE = 0.2
LOW_LINKED_WEIGHT = 0.5


class LevelWatch:
    """Is shown each block of a batch, and then gives the warnings of all its days."""

    def __init__(self, groups: StoredGroups, calculation: Calculation) -> None:
        self._groups, self._rules = groups, calculation.feed.rules
        self._costs = Costs(groups, calculation)
        self._values: list[pl.DataFrame] = []
        self._priced_days: list[pl.DataFrame] = []

    def see(self, block: Block) -> None:
        self._costs.see(block)
        self._values.append(block.values.select(*ROW, "level", "move", "linked_weight"))
        self._priced_days.append(_priced_days(self._groups, block))

    def warnings(self) -> list[pl.DataFrame]:
        if not self._values:
            return []
        values, move, linked = pl.concat(self._values), pl.col("move"), pl.col("linked_weight")
        moved = pl.format("moved {}%", (move * 100).round(1))
        rests = pl.format(
            "linked only {}% of its weight to its last level", (linked * 100).round(1)
        )
        needs = (
            f"is paused: it needs {self._rules.min_constituents} active members with some weight"
        )
        large = values.filter(move.abs() >= LARGE_MOVE)
        large = large.with_columns(points=pl.col("level") * move / (1 + move))
        weak, groups = values.filter(linked < LOW_LINKED_WEIGHT), self._groups
        return [
            *self._costs.warnings(values),
            *_about(groups, large, "large_move", moved, move),
            # Where nothing moved, it is the unlinked weight that may hide a move.
            *_about(groups, weak, "low_linked_weight", rests, (1 - linked) * LARGE_MOVE),
            *_about(groups, self._pauses(values), "paused", pl.lit(needs), pl.lit(LARGE_MOVE)),
        ]

    def _pauses(self, values: pl.DataFrame) -> pl.DataFrame:
        """The first day of each pause: a day with prices, and the first since a level."""
        groups, work, priced = self._groups, self._groups.work, pl.concat(self._priced_days)
        if values.height == priced.join(groups.indices, "key").height:
            return values.clear()
        pauses = (
            pl.concat([groups.anchors.select(ROW), values.select(ROW)])
            .join(groups.indices.select("index_id", "slug", "key"), "index_id")
            .rename({"day": "published"})
            .sort("published")
            .join_asof(
                priced.sort("day"),
                left_on="published",
                right_on="day",
                by="key",
                strategy="forward",
                allow_exact_matches=False,
                check_sortedness=False,
            )
            .drop_nulls("day")
            .join(values, ROW, "anti")
        )
        if pauses.height and not work.is_from_the_start:
            with work.reading() as connection:
                known = warnings.last_pauses(connection, work.asset, work.keys, work.first)
            is_known = (pl.col("paused_on") > pl.col("published")).fill_null(False)
            pauses = pauses.join(known, "slug", "left").filter(~is_known)
        return pauses.select(ROW)


def membership_warnings(groups: StoredGroups, found: Membership) -> list[pl.DataFrame]:
    too_few = found.marks.filter("too_few_for_cap").select("index_id", day="as_of").unique()
    reason = "has too few members for its cap, so they have equal weights"
    caps = _about(groups, too_few, "too_few_for_cap", pl.lit(reason), pl.lit(LARGE_MOVE / 10))
    group = groups.groups[0]
    if not isinstance(group.rules, TokenIndex):
        return caps
    absent = left_out(group.rules, groups.work.inputs.tokens, found).with_columns(
        unit=pl.lit(group.key),
        kind=pl.lit("absent_member"),
        slug=pl.lit(group.rules.slug),
        severity=TOKEN_SEVERITY,
    )
    return [*caps, absent]


def _priced_days(groups: StoredGroups, block: Block) -> pl.DataFrame:
    """Each group's `key`, with each `day` of the block on which it has prices."""
    if len(groups.groups) == 1:
        days = block.market.select(pl.col("day").unique(), key=pl.lit(groups.groups[0].key))
    else:
        # Groups that are computed together have one set each.
        keys = {set_of(market): g.key for g in groups.groups for market in g.markets}
        cards = groups.work.inputs.printings.select(
            "printing_id", key=pl.col("set_id").replace_strict(keys, default=None)
        )
        days = block.market.select("day", atoms.ids(pl.col("member"))[0]).join(cards, "printing_id")
    return days.select("day", "key").unique().filter(pl.col("day") >= block.first)


def _about(
    groups: StoredGroups, rows: pl.DataFrame, kind: str, message: pl.Expr, share: pl.Expr
) -> list[pl.DataFrame]:
    if rows.is_empty():
        return []
    named = rows.join(groups.indices.with_columns(readership=readership()), "index_id")
    return [
        named.with_columns(
            unit="key", subject="slug", kind=pl.lit(kind), message=message, severity=severity(share)
        )
    ]
