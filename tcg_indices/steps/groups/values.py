"""The index_values step: publishes levels, contributions and current members together."""

from collections.abc import Callable, Iterator
from datetime import date
from functools import partial

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain import atoms
from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.errors import UserError
from tcg_indices.domain.group_rules import Benchmark
from tcg_indices.domain.groups import TOKENS
from tcg_indices.engine.levels import Anchors, Levels, weigh_contributions
from tcg_indices.engine.membership import Marks, keep_last_marks
from tcg_indices.steps.batch import Batch
from tcg_indices.steps.derived_tables import TOKEN_QUOTES
from tcg_indices.steps.groups.calculation import Block, Calculation
from tcg_indices.steps.groups.card_contributions import save_spells
from tcg_indices.steps.groups.hold_rule import find_holds
from tcg_indices.steps.groups.stored_groups import StoredGroups
from tcg_indices.steps.warnings.level_warnings import find_level_warnings
from tcg_indices.steps.warnings.restatement_summary import sum_up_restatement
from tcg_indices.storage.sql import frames, level_rows, member_rows, tables

#: What `indices.current_value` and `current_divisor` can hold.
_LARGEST = 1e14


def compute_index_values(batch: Batch) -> None:
    """Compute a batch's levels, and queue their saving with contributions, members and warnings.

    If any level needs a person's review, only the holds are queued.
    """
    groups = StoredGroups.of(batch)
    calculation, ids = groups.calculation, groups.ids
    anchors = groups.anchors_before(batch.replaced[0])
    final = groups.final.levels(batch.replaced[0], batch.last)
    opening = pl.concat([anchors, final.select(anchors.columns)]).unique("index_id", keep="last")
    blocks = list(_calculate_levels(batch, groups, opening)) if calculation else []
    new = [block.values for block in blocks] if calculation else [_read_benchmark(batch, groups)]
    levels = pl.concat([final, *new], how="diagonal_relaxed")
    if (held := find_holds(batch, groups, anchors, levels)).height:
        batch.hold(held)
        return
    batch.warn(find_level_warnings(batch, groups, opening, blocks), after=groups.final.through)
    if calculation:
        batch.saves.append(_prepare_contributions(batch, groups, calculation, levels))
    batch.count(values := groups.with_twins(levels))
    causes = groups.all_indices.join(batch.due, "key").select("index_id", "cause")
    with batch.reading() as connection:
        replacement = level_rows.plan_replacement(connection, ids, batch.replaced, values)
    batch.differed = replacement.changes_the_past
    summary = sum_up_restatement(
        groups, replacement.restated.join(causes, "index_id"), anchors, levels
    )
    marks = groups.marks.filter(pl.col("as_of") <= batch.last)

    def save(connection: sa.Connection) -> None:
        """Write the levels and, if they are the latest, the current members and figures."""
        replacement.save(connection, causes)
        if summary:
            summary.save(connection)
        if batch.differed and not batch.is_rerun:
            # The next step writes these again. Until then, none is better than one on old figures.
            first = max(batch.replaced[0], groups.final.through + DAY)
            member_rows.clear_events(connection, ids, first, batch.replaced[1])
        if batch.is_to_the_end:
            current = groups.memberships(keep_last_marks(marks), pl.col("held"))
            reviewed = marks.filter("rebalanced", pl.col("as_of") >= batch.first).height
            groups.tables.replace_constituents(
                connection,
                ids,
                (groups.with_twins(shard.members) for shard in current),
                nobody_removed=batch.only_adds_days and not reviewed,
            )
            figures = read_current_figures(
                connection, ids, groups.with_twins(marks) if calculation else None
            )
            frames.update(connection, tables.indices, figures)

    batch.saves.append(save)


def _calculate_levels(batch: Batch, groups: StoredGroups, anchors: Anchors) -> Iterator[Block]:
    """Calculate and yield the levels of the batch's days that are not final, a block at a time.

    It advances the progress meter, and raises `UserError` for a level too large to store.
    """
    batch.advance(max(0, (min(groups.final.through, batch.last) - batch.first).days + 1))
    for block in groups.levels(batch.first, batch.last, anchors):
        _refuse_the_unstorable(groups, block.values)
        batch.advance((block.last - block.first).days + 1)
        yield block


def _prepare_contributions(
    batch: Batch, groups: StoredGroups, calculation: Calculation, values: Levels
) -> Callable[[sa.Connection], None]:
    """Return a function that saves the contributions behind these levels, given a connection.

    For tokens it writes rows. For cards it writes the memberships that the view is made from.
    """
    if not groups.group.holds_tokens:
        return partial(save_spells, batch, groups)
    pruned_through = batch.inputs.manifest.pruned_through
    unpruned = values.filter(pl.col("day") > pruned_through)
    rows = groups.tables.to_contribution_rows(
        weigh_contributions(calculation.held_on(unpruned, groups.marks), unpruned)
    )

    def save_token_rows(connection: sa.Connection) -> None:
        for days in (batch.replaced, (date.min, pruned_through)):
            member_rows.clear_token_contributions(connection, groups.ids, *days)
        frames.insert(connection, tables.token_contributions, rows)

    return save_token_rows


def _refuse_the_unstorable(groups: StoredGroups, values: Levels) -> None:
    """Raise `UserError`, naming the largest member, if a level or divisor is too large."""
    calculation = groups.calculation
    wrong = values.filter(~((pl.col("level") < _LARGEST) & (pl.col("divisor") < _LARGEST)))
    if wrong.is_empty() or calculation is None:
        return
    wrong = wrong.sort("day").head(1)
    rows, day = (
        weigh_contributions(calculation.held_on(wrong, groups.marks), wrong),
        wrong["day"][0],
    )
    largest, inputs = rows.top_k(1, by="effective_market_cap"), groups.inputs
    if groups.group.holds_tokens:
        name = inputs.tokens.filter(token_id=largest["member"][0])["symbol"][0]
    else:
        card = largest.select(atoms.from_member(inputs.manifest.graders)).join(
            inputs.printings, "printing_id"
        )
        name = card.select(pl.format("{} ({})", atoms.display_name(), "set_name")).item()
    raise UserError(
        f"on {day}, a level or a divisor would pass {_LARGEST:.0e}, the most that can be stored. "
        f"Look for a mistyped price or population of {name}, at {largest['price'][0]:g} that day."
    )


def _read_benchmark(batch: Batch, groups: StoredGroups) -> pl.DataFrame:
    """Return a benchmark's quoted prices as levels, for the batch's days not yet final."""
    rules = groups.group.rules
    assert isinstance(rules, Benchmark)
    is_quoted = (pl.col("symbol") == rules.symbol) & (pl.col("age") == 0)
    quotes = batch.derived.segments(TOKEN_QUOTES, TOKENS).read(
        max(batch.first, groups.final.through + DAY), batch.last, is_quoted
    )
    batch.advance(batch.day_count)
    index_id = pl.lit(groups.ids[0], pl.Int64)
    return _as_levels(quotes.select("day", index_id=index_id, level="quoted_price"))


def _as_levels(prices: pl.DataFrame) -> pl.DataFrame:
    """Give a benchmark's prices the columns of the engine's levels."""
    nothing = dict.fromkeys(
        ["divisor", "aggregate", "linked_weight", *level_rows.NOTES], pl.lit(None, pl.Float64)
    )
    return prices.with_columns(constituent_count=1, divisor_adjusted_today=False, **nothing)


def read_current_figures(
    connection: sa.Connection, ids: list[int], marks: Marks | None = None
) -> pl.DataFrame:
    """Return each index's current level, divisor, member count and dates, as rows for `indices`.

    With `marks`, the divisor and count are those after any rebalance at the last level's close.
    """
    previous = level_rows.read_latest(connection, ids, date.max, skip=1)
    rows = (
        pl.DataFrame({"index_id": ids}, {"index_id": pl.Int64})
        .join(level_rows.read_latest(connection, ids, date.max), "index_id", "left")
        .join(previous.select("index_id", previous_value="level"), "index_id", "left")
    )
    if marks is None:
        history = level_rows.read_exact(connection, ids, date.min, date.max).group_by("index_id")
        begun = history.agg(inception_date=pl.min("day"))
        rows = rows.join(begun, "index_id", "left").with_columns(last_rebalanced_at=None)
    else:
        dates = marks.group_by("index_id").agg(
            pl.col("inception_date").first(),
            last_rebalanced_at=pl.col("as_of").filter("rebalanced").max(),
        )
        closes = keep_last_marks(
            marks.join(rows.select("index_id", used="day"), ["index_id", "used"], "semi")
        )
        closes = closes.select("index_id", "aggregate", "constituent_count")
        rows = rows.update(closes.cast({"constituent_count": pl.Int64}), "index_id").join(
            dates, "index_id", "left"
        )
    return rows.select(
        "inception_date",
        "last_rebalanced_at",
        "constituent_count",
        "previous_value",
        id="index_id",
        current_value="level",
        current_divisor=pl.col("aggregate") / pl.col("level"),
        last_published_on="day",
    )
