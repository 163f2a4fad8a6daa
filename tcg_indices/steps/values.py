"""The index_values asset: publishes levels, contributions and current members together."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime

import polars as pl

from tcg_indices.domain.calendar import DAY, months
from tcg_indices.engine.levels import ANCHORS, contributions, levels
from tcg_indices.engine.membership import MARK
from tcg_indices.engine.positions import ROW, Positions, positions
from tcg_indices.markets.tokens.indices import benchmarks
from tcg_indices.steps import families, suspects
from tcg_indices.steps.families import Family
from tcg_indices.steps.work import RERUN, Outcome, Work
from tcg_indices.storage import frames, members, tables
from tcg_indices.storage import levels as stored
from tcg_indices.storage.manifest import TOKENS

#: Levels, the positions behind them, and the paused days.
Block = tuple[pl.DataFrame, Positions, pl.DataFrame]


def index_values(work: Work) -> Outcome:
    family = families.load(work)
    indices = family.indices if family else families.stored_indices(work)
    ids = indices["index_id"].to_list()
    marks = family.marks().filter(pl.col("as_of") <= work.last) if family else None
    values = _publish_members(family) if family else _benchmark(work, ids[0])
    outcome = Outcome()
    outcome.count(values)
    outcome.differed = stored.replace(
        work.connection,
        ids,
        work.cleared,
        values,
        past_through=work.through,
        cause=work.cause,
        now=datetime.now(UTC).replace(tzinfo=None),
    )
    if outcome.differed and work.cause != RERUN:
        # The next asset writes these again. Until then, none is better than one on old figures.
        members.clear_events(work.connection, ids, *work.cleared)
    if work.reaches_the_end:
        if family and marks is not None:
            now = family.at(_last_of(marks))
            family.tables.replace_constituents(work.connection, ids, now.holdings if now else None)
        frames.update(work.connection, tables.indices, _standing(work, indices, marks))
    return outcome


def calculated(family: Family) -> Iterator[Block]:
    """The work, a few months at a time."""
    work, marks = family.work, family.marks()
    anchors = stored.latest(work.connection, family.ids, work.first).select(ANCHORS.names())
    begun = _last_of(marks).select("index_id", "unit", "inception_date")
    for first, last in family.blocks(work.first):
        work.advance(((last - first).days + 1) * len(work.units))
        # An index with no market day here needs no anchor, and its anchor may be years old.
        live = marks.filter(pl.col("used") >= first, pl.col("inception_date") <= last)
        needed = anchors.join(live, "index_id", "semi").join(family.indices, "index_id")
        spans = live.select(pl.col("index_id").unique(), first=first, last=last)
        spans = pl.concat([spans, needed.select("index_id", first="day", last="day")])
        held_under = family.at(_in_force(marks, spans))
        if held_under is None:
            continue
        days = dict(needed.group_by("unit").agg(pl.col("day").unique()).rows())
        markets = {
            unit: family.market(unit, first, last, days.get(unit, ())) for unit in work.units
        }
        asked = spans.select("index_id", day=pl.date_ranges("first", "last")).explode("day")
        held = positions(pl.concat(markets.values()), held_under, family.rules, only=asked)
        values = levels(held, family.rules, needed.select(ANCHORS.names()))
        chain = pl.concat([anchors, values.select(ANCHORS.names())]).sort(ROW)
        anchors = chain.group_by("index_id").last()
        moves = chain.select(*ROW, move=pl.col("level").pct_change().over("index_id"))
        priced = pl.concat(
            m.select(pl.col("day").unique(), unit=pl.lit(u)) for u, m in markets.items()
        )
        expected = priced.join(begun, "unit").filter(
            pl.col("day") >= pl.max_horizontal("inception_date", first)
        )
        yield values.join(moves, ROW), held, expected.select(ROW).join(values, ROW, "anti")


def _publish_members(family: Family) -> pl.DataFrame:
    work, target = family.work, family.tables
    manifest = work.inputs.manifest
    target.clear_contributions(work.connection, family.ids, *work.cleared)
    pruned_through = date.min
    if manifest.horizon and manifest.settings.contribution_days is not None:
        pruned_through = manifest.horizon - manifest.settings.contribution_days * DAY
        target.clear_contributions(work.connection, family.ids, date.min, pruned_through)
    if not family.is_tokens:
        added = family.marks().filter(pl.col("as_of").is_between(work.first, work.last))
        members.register_atoms(work.connection, added)

    published, found = [_as_levels(ANCHORS.to_frame())], []
    for values, held, paused in _one_ahead(calculated(family)):
        kept = values.filter(pl.col("day") > pruned_through)
        if kept.height:
            rows = target.contribution_rows(contributions(held, kept))
            frames.insert(work.connection, target.contributions, rows)
        published.append(values.drop("move"))
        found += suspects.level_warnings(values.join(family.indices, "index_id"))
        paused = paused.join(family.indices, "index_id")
        found.append(suspects.pause_warnings(paused, family.rules.min_constituents))
    work.warn(found)
    return pl.concat(published, how="diagonal_relaxed")


def _one_ahead(blocks: Iterator[Block]) -> Iterator[Block]:
    """Calculates the next block while the database takes this one."""
    with ThreadPoolExecutor(1) as thread:
        # The first is not taken ahead, since it reads the anchors through the same connection.
        block = next(blocks, None)
        while block is not None:
            coming = thread.submit(next, blocks, None)
            yield block
            block = coming.result()


def _benchmark(work: Work, index_id: int) -> pl.DataFrame:
    slug = work.units[0].partition("/")[2]
    symbol = benchmarks(work.inputs.manifest.settings, work.inputs.tokens)[slug]
    quotes = work.derived.read("token_quotes", TOKENS, months(work.first, work.last))
    own = quotes.filter(pl.col("day").is_between(work.first, work.last), symbol=symbol, age=0)
    return _as_levels(own.select("day", index_id=pl.lit(index_id, pl.Int64), level="quoted_price"))


def _as_levels(prices: pl.DataFrame) -> pl.DataFrame:
    """Raw prices, in the columns of the engine's levels."""
    nothing = dict.fromkeys(["divisor", "aggregate", "linked_weight"], pl.lit(None, pl.Float64))
    return prices.with_columns(constituent_count=1, divisor_adjusted_today=False, **nothing)


def _last_of(marks: pl.DataFrame) -> pl.DataFrame:
    return marks.filter(pl.col("since") == pl.col("since").max().over("index_id"))


def _in_force(marks: pl.DataFrame, spans: pl.DataFrame) -> pl.DataFrame:
    """The marks that say what each index holds over each of its spans of days."""
    since = pl.col("since")
    opening = since == since.filter(since <= pl.col("first")).max().over("index_id", "first")
    decides = pl.col("rebalanced") | (since == pl.col("as_of"))
    later = decides & (since > pl.col("first")) & (pl.col("used") <= pl.col("last"))
    dates = marks.select(*MARK, "as_of", "used", "rebalanced")
    return marks.join(dates.join(spans, "index_id").filter(opening | later), MARK, "semi")


def _standing(work: Work, indices: pl.DataFrame, marks: pl.DataFrame | None) -> pl.DataFrame:
    """The current figures of the `indices` table: after any rebalance that used the last level."""
    ids = indices["index_id"].to_list()
    previous = stored.latest(work.connection, ids, date.max, skip=1)
    rows = (
        indices.select("index_id")
        .join(stored.latest(work.connection, ids, date.max), "index_id", "left")
        .join(previous.select("index_id", previous_value="level"), "index_id", "left")
    )
    if marks is None:
        history = stored.exact(work.connection, ids, date.min, date.max)
        rows = rows.with_columns(
            history.select(inception_date=pl.col("day").min()), last_rebalanced_at=None
        )
    else:
        dates = marks.group_by("index_id").agg(
            pl.col("inception_date").first(),
            last_rebalanced_at=pl.col("as_of").filter("rebalanced").max(),
        )
        closes = _last_of(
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
