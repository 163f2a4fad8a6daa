"""The index_values asset: publishes levels, contributions and current members together."""

from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain import atoms
from tcg_indices.domain.errors import UserError
from tcg_indices.domain.groups import TOKENS
from tcg_indices.domain.rules import Benchmark
from tcg_indices.engine.levels import contributions
from tcg_indices.steps.groups.calculation import Block, Calculation, last_marks
from tcg_indices.steps.groups.spells import save_spells
from tcg_indices.steps.groups.stored_groups import StoredGroups
from tcg_indices.steps.warnings.levels import LevelWatch
from tcg_indices.steps.warnings.restatements import restatement
from tcg_indices.steps.work import RERUN, Outcome, Work
from tcg_indices.storage.sql import frames, levels, members, tables

#: What `indices.current_value` and `current_divisor` can hold.
_LARGEST = 1e14


def index_values(work: Work) -> Outcome:
    outcome, groups = Outcome(), StoredGroups.of(work)
    calculation, ids = groups.calculation, groups.ids
    values = _calculated(groups, calculation, outcome) if calculation else _benchmark(groups)
    work.advance(((work.last - work.first).days + 1) * len(work.keys))
    outcome.count(values := groups.with_twins(values))
    with work.reading() as connection:
        replacement = levels.replacement(connection, ids, work.replaced, values)
    outcome.differed = replacement.changes_the_past
    outcome.restatement = restatement(groups, replacement.restated, values)
    marks = groups.marks.filter(pl.col("as_of") <= work.last) if calculation else None
    now = groups.at(last_marks(marks)) if marks is not None and work.is_to_the_end else None

    def save(connection: sa.Connection) -> None:
        replacement.save(connection, work.cause)
        if outcome.restatement:
            outcome.restatement.save(connection)
        if outcome.differed and work.cause != RERUN:
            # The next asset writes these again. Until then, none is better than one on old figures.
            members.clear_events(connection, ids, *work.replaced)
        if work.is_to_the_end:
            held = groups.with_twins(now.holdings.filter("held")) if now else None
            groups.tables.replace_constituents(connection, ids, held)
            standing = _standing(
                connection, ids, None if marks is None else groups.with_twins(marks)
            )
            frames.update(connection, tables.indices, standing)

    outcome.saves.append(save)
    return outcome


def _calculated(groups: StoredGroups, calculation: Calculation, outcome: Outcome) -> pl.DataFrame:
    work, pruned_through = groups.work, groups.work.inputs.manifest.pruned_through
    published, token_rows, watch = [levels.NO_LEVELS], [], LevelWatch(groups, calculation)
    for block in groups.levels(calculation):
        _refuse_the_unstorable(groups, block)
        published.append(block.values.drop("move", "previous"))
        watch.see(block)
        kept = block.values.filter(pl.col("day") > pruned_through)
        if groups.holds_tokens and kept.height:
            token_rows.append(groups.tables.contribution_rows(contributions(block.held, kept)))
    outcome.warn(work, watch.warnings())

    def save_token_rows(connection: sa.Connection) -> None:
        for days in (work.replaced, (date.min, pruned_through)):
            members.clear_token_contributions(connection, groups.ids, *days)
        for rows in token_rows:
            frames.insert(connection, tables.token_contributions, rows)

    outcome.saves.append(save_token_rows if groups.holds_tokens else save_spells(groups))
    return pl.concat(published, how="diagonal_relaxed")


def _refuse_the_unstorable(groups: StoredGroups, block: Block) -> None:
    wrong = block.values.filter(~((pl.col("level") < _LARGEST) & (pl.col("divisor") < _LARGEST)))
    if wrong.is_empty():
        return
    index_id, day = wrong.sort("day").select("index_id", "day").row(0)
    rows = contributions(block.held, wrong.filter(index_id=index_id, day=day))
    largest, inputs = rows.top_k(1, by="effective_market_cap"), groups.work.inputs
    if groups.holds_tokens:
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


def _benchmark(groups: StoredGroups) -> pl.DataFrame:
    work, rules = groups.work, groups.groups[0].rules
    assert isinstance(rules, Benchmark)
    own = (pl.col("symbol") == rules.symbol) & (pl.col("age") == 0)
    quotes = work.derived.between("token_quotes", [TOKENS], work.first, work.last, own)
    assert quotes is not None
    index_id = pl.lit(groups.ids[0], pl.Int64)
    return _as_levels(quotes.select("day", index_id=index_id, level="quoted_price"))


def _as_levels(prices: pl.DataFrame) -> pl.DataFrame:
    """Raw prices, in the columns of the engine's levels."""
    nothing = dict.fromkeys(["divisor", "aggregate", "linked_weight"], pl.lit(None, pl.Float64))
    return prices.with_columns(constituent_count=1, divisor_adjusted_today=False, **nothing)


def _standing(
    connection: sa.Connection, ids: list[int], marks: pl.DataFrame | None
) -> pl.DataFrame:
    """The current figures of the `indices` table: after any rebalance that used the last level."""
    previous = levels.latest(connection, ids, date.max, skip=1)
    rows = (
        pl.DataFrame({"index_id": ids}, {"index_id": pl.Int64})
        .join(levels.latest(connection, ids, date.max), "index_id", "left")
        .join(previous.select("index_id", previous_value="level"), "index_id", "left")
    )
    if marks is None:
        history = levels.exact(connection, ids, date.min, date.max)
        rows = rows.with_columns(
            history.select(inception_date=pl.col("day").min()), last_rebalanced_at=None
        )
    else:
        dates = marks.group_by("index_id").agg(
            pl.col("inception_date").first(),
            last_rebalanced_at=pl.col("as_of").filter("rebalanced").max(),
        )
        closes = last_marks(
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
