"""Warnings about indices: large moves, weak links, pauses, unmet caps and absent members."""

import polars as pl

from tcg_indices.domain.group_rules import TokenIndex
from tcg_indices.engine.levels import Anchors, Levels
from tcg_indices.engine.membership import Marks
from tcg_indices.engine.positions import ROW
from tcg_indices.markets.tokens.absences import list_left_out
from tcg_indices.steps.batch import Batch
from tcg_indices.steps.groups.calculation import Block
from tcg_indices.steps.groups.stored_groups import StoredGroups
from tcg_indices.steps.warnings.costs import find_cost_warnings
from tcg_indices.steps.warnings.subjects import TOKEN_SEVERITY, weigh_readership, weigh_severity
from tcg_indices.storage.sql import warnings

LARGE_MOVE = 0.2
LOW_LINKED_WEIGHT = 0.5


def find_level_warnings(
    batch: Batch, groups: StoredGroups, anchors: Anchors, blocks: list[Block]
) -> list[pl.DataFrame]:
    """Return the warnings about a batch's new levels, as several frames, and store nothing.

    They are for large moves, links on under half the weight, pauses, and what suspect prices cost.
    """
    if not blocks or (calculation := groups.calculation) is None:
        return []
    values, move, linked = (
        pl.concat(b.values for b in blocks),
        pl.col("move"),
        pl.col("linked_weight"),
    )
    is_guarded = getattr(groups.group.rules, "max_level_move", None) is not None
    advice = pl.lit("" if is_guarded else f". max_level_move = {LARGE_MOVE} would have held it")
    moved = pl.format("moved {}%{}", (move * 100).round(1), advice)
    share = (linked * 100).round(1)
    rests = pl.format("linked only {}% of its weight to its last level{}", share, advice)
    fewest = calculation.setup.rules.min_constituents
    needs = pl.lit(f"is paused: it needs {fewest} active members with some weight")
    large = values.filter(move.abs() >= LARGE_MOVE)
    large = large.with_columns(points=pl.col("level") * move / (1 + move))
    weak = values.filter(linked < LOW_LINKED_WEIGHT)
    priced = pl.concat(block.priced_days for block in blocks).join(groups.sets, "set_id")
    pauses = _find_pauses(batch, groups, anchors, values, priced.select("key", "day").unique())
    return [
        *find_cost_warnings(batch, groups, calculation, values),
        *_as_warnings(groups, large, "large_move", moved, move),
        # Where nothing moved, it is the unlinked weight that may hide a move.
        *_as_warnings(groups, weak, "low_linked_weight", rests, (1 - linked) * LARGE_MOVE),
        *_as_warnings(groups, pauses, "paused", needs, pl.lit(LARGE_MOVE)),
    ]


def find_membership_warnings(groups: StoredGroups, marks: Marks) -> list[pl.DataFrame]:
    """Return warnings about the rebalances among these marks, as several frames.

    They are for indices with too few members for their cap, and for listed tokens left out.
    """
    too_few = marks.filter("too_few_for_cap").select("index_id", day="as_of").unique()
    reason = "has too few members for its cap, so they have equal weights"
    caps = _as_warnings(groups, too_few, "too_few_for_cap", pl.lit(reason), pl.lit(LARGE_MOVE / 10))
    group = groups.group
    if not isinstance(group.rules, TokenIndex):
        return caps
    absent = (
        list_left_out(group.rules, groups.inputs.tokens, membership).with_columns(
            unit=pl.lit(group.key),
            kind=pl.lit("absent_member"),
            slug=pl.lit(group.rules.slug),
            severity=TOKEN_SEVERITY,
        )
        for membership in groups.memberships(marks)
    )
    return [*caps, *absent]


def _find_pauses(
    batch: Batch, groups: StoredGroups, anchors: Anchors, values: Levels, priced: pl.DataFrame
) -> pl.DataFrame:
    """Return the `index_id` and first `day` of each pause that no earlier run has warned of.

    A pause begins on the first day after a level that has prices and yet gets no level.
    """
    if values.height == priced.join(groups.indices, "key").height:
        return values.clear()
    pauses = (
        pl.concat([anchors.select(ROW), values.select(ROW)])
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
    if pauses.height and not batch.is_from_the_start:
        with batch.reading() as connection:
            last_pauses = warnings.read_last_pauses(
                connection, batch.asset, batch.keys, batch.first
            )
        is_known = (pl.col("paused_on") > pl.col("published")).fill_null(False)
        pauses = pauses.join(last_pauses, "slug", "left").filter(~is_known)
    return pauses.select(ROW)


def _as_warnings(
    groups: StoredGroups, rows: pl.DataFrame, kind: str, message: pl.Expr, share: pl.Expr
) -> list[pl.DataFrame]:
    """Turn rows of indices and days into a list with one frame of warnings, or none for no rows.

    `share` is the part of the level that is in doubt, and gives the severity.
    """
    if rows.is_empty():
        return []
    named = rows.join(groups.indices.with_columns(readership=weigh_readership()), "index_id")
    return [
        named.with_columns(
            unit="key",
            subject="slug",
            kind=pl.lit(kind),
            message=message,
            severity=weigh_severity(share),
        )
    ]
