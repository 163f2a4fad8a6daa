"""Levels between closes, from the latest quotes. They never enter the published series."""

from contextlib import nullcontext
from datetime import date, datetime

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.calendar import DAY
from tcg_indices.engine.levels import ANCHORS, levels
from tcg_indices.engine.membership import Membership
from tcg_indices.engine.positions import positions
from tcg_indices.engine.rules import Rules
from tcg_indices.markets.tokens.market import split_on
from tcg_indices.steps.groups.calculation import last_marks
from tcg_indices.steps.groups.stored_groups import StoredGroups
from tcg_indices.steps.plan import Plan
from tcg_indices.steps.stages import STAGES
from tcg_indices.steps.work import Work
from tcg_indices.storage.files.derived import Derived
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.sql import frames, tables
from tcg_indices.storage.sql import levels as stored

KEPT = 30 * DAY
STAGE = STAGES["token_index_values"]


def indicate(connection: sa.Connection, inputs: Inputs, quotes: pl.DataFrame, now: datetime) -> int:
    """Store a level for each current token index. `quotes`: `symbol`, `price`, `quoted_at`."""
    plan, table = Plan.read(inputs.manifest, connection), tables.indicative_values
    connection.execute(table.delete().where((table.c.as_of < now - KEPT) | (table.c.as_of == now)))
    split = split_on(pl.col("quoted_at").dt.date(), inputs.manifest.settings.redenominations)
    quotes = quotes.select(
        "symbol", quoted_on=pl.col("quoted_at").dt.date(), latest=pl.col("price") * split
    )
    count = 0
    derived = Derived(inputs.files, inputs.manifest, plan.facts["database_id"])
    for key in set(plan.keys(STAGE)) - set(plan.behind(STAGE)):
        days = now.date(), now.date()
        groups = StoredGroups.of(
            Work(lambda: nullcontext(connection), inputs, derived, STAGE.asset, [key], *days)
        )
        if groups.calculation and (STAGE.asset, key) in plan.done:
            anchors = stored.latest(connection, groups.ids, date.max).select(ANCHORS.names())
            rows = _level(groups, groups.calculation.feed.rules, anchors, quotes)
            frames.insert(connection, table, rows.with_columns(as_of=now) if rows.height else rows)
            count += rows.height
    return count


def _level(
    groups: StoredGroups, rules: Rules, anchors: pl.DataFrame, quotes: pl.DataFrame
) -> pl.DataFrame:
    """The next link, as if the latest quotes were tomorrow's closes."""
    latest = last_marks(groups.marks)
    closing = groups.at(latest.join(anchors, left_on="used", right_on="day", how="semi"))
    if closing is None:
        return pl.DataFrame()
    close = (
        closing.holdings.filter("held", "active")
        .join(quotes, "symbol", "left")
        .with_columns(pl.when(pl.col("quoted_on") >= pl.col("day")).then("latest"))
        .sort("member")
    )
    quoted = close.filter(pl.col("latest").is_not_null())["weight"].sum()
    ahead = close.with_columns(pl.col("day") + DAY, price=pl.coalesce("latest", "price"))
    market = pl.concat([close, ahead]).select("day", "member", "price", "units", "split")
    # Both days are held as at the close, after any rebalance.
    frames_at_close = (
        rows.with_columns(since=date.min) for rows in (closing.marks, closing.holdings)
    )
    found = levels(positions(market, Membership(*frames_at_close), rules), rules, anchors)
    return found.select("index_id", value="level", quoted_weight=pl.lit(quoted, pl.Float64)).filter(
        quoted > 0
    )
