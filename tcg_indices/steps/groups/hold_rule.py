"""Finds the levels that a person must see before they are published."""

from datetime import date

import polars as pl

from tcg_indices.engine.levels import Anchors, Levels
from tcg_indices.engine.positions import ROW
from tcg_indices.steps.batch import Batch
from tcg_indices.steps.groups.stored_groups import StoredGroups
from tcg_indices.steps.warnings.level_warnings import LOW_LINKED_WEIGHT
from tcg_indices.steps.warnings.price_warnings import is_price_jump
from tcg_indices.steps.warnings.restatement_summary import blame_restatement
from tcg_indices.steps.warnings.subjects import list_subjects, weigh_readership
from tcg_indices.storage.sql import level_rows
from tcg_indices.storage.sql.holds import read_holds

#: With no `max_level_move`, the daemon holds a level that rises or falls by this factor.
UNATTENDED_FACTOR = 2
#: The members behind so many of a batch's held levels are looked for.
MOST_EXPLAINED = 40
#: A move this close to the limit has reached it, whatever the last digit of a division.
_NEAR = 1e-12
#: One with less than this share of the first member's part is not worth naming.
_MINOR = 0.1
_LEVEL, _BEFORE, _PUBLISHED = map(pl.col, ["level", "level_before", "published"])


def find_holds(
    batch: Batch, groups: StoredGroups, anchors: Anchors, levels: Levels
) -> pl.DataFrame:
    """Return a row of `index_holds` for each new level that needs approval and does not have it.

    Such a level moves or is restated by `max_level_move`, or links under half its weight. Without
    that setting, it doubles or halves in an unattended run.
    """
    limit: float | None = getattr(groups.group.rules, "max_level_move", None)
    with batch.reading() as connection:
        holds = read_holds(connection, "held", "approved")
    holds = holds.filter(pl.col("group_key").is_in(batch.keys))
    still_open = (
        holds.filter(outcome="held").group_by(key="group_key").agg(since=pl.min("as_of_date"))
    )
    if limit is None and not batch.is_unattended and still_open.is_empty():
        return pl.DataFrame()
    rows = _put_beside_published(batch, groups, anchors, levels).join(still_open, "key", "left")

    # An open hold is judged again, also where nothing new would be held.
    is_judged = (limit is not None or batch.is_unattended) and not batch.inputs.manifest.is_undone
    is_due = (pl.col("has_levels") & is_judged) | (pl.col("day") >= pl.col("since"))
    rows = rows.filter(is_due, pl.col("day") > groups.final.through)
    held = _find_breaches(rows, limit).with_columns(
        pl.col("value_before").round(4, "half_away_from_zero"),
        as_of_date="day",
        held_value=_LEVEL.round(4, "half_away_from_zero"),
        state=pl.lit(batch.inputs.manifest.state),
    )
    approval = ["slug", "as_of_date", "held_value", "state"]
    held = held.join(holds.filter(outcome="approved"), approval, "anti")
    if held.is_empty():
        return held
    held = held.join(_blame_members(groups, anchors, levels, held), ROW, "left")
    columns = ["index_id", *approval[1:], "value_before", "cause", pl.col("members").fill_null("")]
    names = groups.all_indices.select("index_id", "slug", group_key="key")
    return groups.with_twins(held.select(columns)).join(names, "index_id").drop("index_id")


def _put_beside_published(
    batch: Batch, groups: StoredGroups, anchors: Anchors, levels: Levels
) -> pl.DataFrame:
    """Return each new level with the one before it, and the published levels of both days."""
    ids = groups.indices["index_id"].to_list()
    with batch.reading() as connection:
        stored = level_rows.read_exact(connection, ids, *batch.replaced).select(anchors.columns)
    begun = pl.concat([anchors, stored]).join(groups.indices, "index_id")["key"].unique()

    def add_previous(series: pl.DataFrame) -> pl.DataFrame:
        whole = pl.concat([anchors, series.select(anchors.columns)]).sort(ROW)
        before = pl.col("day", "level").shift().over("index_id").name.suffix("_before")
        return whole.with_columns(before).join(anchors, ROW, "anti", maintain_order="left")

    published = add_previous(stored).select(*ROW, published=_LEVEL, published_before=_BEFORE)
    return (
        add_previous(levels)
        .join(levels.select(*ROW, "linked_weight"), ROW)
        .join(published, ROW, "left")
        .join(groups.indices.with_columns(readership=weigh_readership()), "index_id")
        .with_columns(has_levels=pl.col("key").is_in(begun.implode()))
        .sort(ROW)
    )


def _find_breaches(rows: pl.DataFrame, limit: float | None) -> pl.DataFrame:
    """Return the levels that move too far, are restated too far, or link under half their weight.

    Each gets a `cause` in words and a `value_before`. With no `limit`, too far is a factor of two,
    and weak links pass.
    """

    def is_far(level: pl.Expr, before: pl.Expr) -> pl.Expr:
        """Mark the levels that differ from `before` by the limit, or with none twofold."""
        ratio = level / before
        if limit is None:
            return (pl.max_horizontal(ratio, 1 / ratio) >= UNATTENDED_FACTOR - _NEAR).fill_null(
                False
            )
        return ((ratio - 1).abs() >= limit - _NEAR).fill_null(False)

    def format_percent(share: pl.Expr) -> pl.Expr:
        return pl.format("{}%", (share * 100).round(1))

    # A large move that is already published was let through once, and is no news.
    moves = is_far(_LEVEL, _BEFORE) & ~is_far(_PUBLISHED, pl.col("published_before"))
    # All levels after a restated one differ alike, so the first stands for them.
    differs = is_far(_LEVEL, _PUBLISHED)
    differs &= ~differs.shift(fill_value=False).over("index_id")
    is_weak = _PUBLISHED.is_null() & (pl.col("linked_weight") < LOW_LINKED_WEIGHT)
    moved = pl.format("moves by {} in one step", format_percent(_LEVEL / _BEFORE - 1))
    restated = pl.format(
        "restates the published level by {}", format_percent(_LEVEL / _PUBLISHED - 1)
    )
    rests = pl.format("links only {} of its weight", format_percent(pl.col("linked_weight")))
    return rows.with_columns(
        cause=pl.when(moves)
        .then(moved)
        .when(differs)
        .then(restated)
        .when(is_weak & (limit is not None))
        .then(rests),
        value_before=pl.when(differs & ~moves).then(_PUBLISHED).otherwise(_BEFORE),
        is_move=moves,
        is_restated=differs & ~moves,
    ).drop_nulls("cause")


def _blame_members(
    groups: StoredGroups, anchors: Anchors, levels: Levels, held: pl.DataFrame
) -> pl.DataFrame:
    """Name the members that caused each held level, as `members` beside its `index_id` and `day`.

    Only the 40 levels of the most read indices are explained.
    """
    parts = [held.select(*ROW, members="cause").clear()]
    if (calculation := groups.calculation) is None:
        return parts[0]
    leading = held.sort("readership", "day", descending=[True, False]).head(MOST_EXPLAINED)
    for level in leading.filter("is_restated").unique("key", keep="first").iter_slices(1):
        series = levels.filter(pl.col("day") <= level["day"][0], index_id=level["index_id"][0])
        names = blame_restatement(groups, calculation, anchors, series)
        parts.append(level.select(*ROW, members=pl.lit(names)))
    links = leading.filter(~pl.col("is_restated"), pl.col("day_before") > date.min)
    if links.is_empty():
        return pl.concat(parts)
    both_days = pl.concat([links.select(ROW), links.select("index_id", day="day_before")]).unique()
    positions = calculation.held_on(both_days, groups.marks)
    at_s = positions.drop_nulls("closing_units").select(
        "index_id", "member", "closing_units", day_before="day", price_before="price"
    )
    at_t = positions.drop_nulls("units").select(*ROW, "member", "price")
    price, before = pl.col("price"), pl.col("price_before")
    is_jump = is_price_jump(before, price, calculation.setup.rules.max_price_jump)
    is_linked = (~is_jump).fill_null(False)
    # A move is blamed on those that moved most, and a weak link on the largest that it lacks.
    size = (
        pl.when("is_move").then((price - before).abs() * is_linked).otherwise(before * ~is_linked)
    )
    part = pl.col("part")
    blamed = (
        links.join(at_s, ["index_id", "day_before"])
        .join(at_t, [*ROW, "member"], "left")
        .with_columns(part=size * pl.col("closing_units"))
        .filter(part > 0, part >= part.max().over(ROW) * _MINOR)
        .sort(part, "member", descending=[True, False])
        .with_columns(
            detail=pl.when(price.is_null())
            .then(pl.lit(" has no price"))
            .otherwise(
                pl.format(" went from {} to {}", before.round_sig_figs(6), price.round_sig_figs(6))
            )
        )
    )
    parts.append(list_subjects(blamed, groups.inputs, groups.group.holds_tokens, ROW))
    return pl.concat(parts)
