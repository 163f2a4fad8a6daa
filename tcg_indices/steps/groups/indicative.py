"""Levels between closes, from the latest quotes. They never enter the published series."""

from contextlib import nullcontext
from datetime import date, datetime

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain import calendar
from tcg_indices.domain.calendar import DAY
from tcg_indices.engine.levels import chain_levels, sum_links
from tcg_indices.engine.membership import Membership, keep_last_marks
from tcg_indices.engine.positions import Positions
from tcg_indices.engine.rules import Rules
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.markets.tokens.token_market import compute_split
from tcg_indices.steps.backlog import Plan
from tcg_indices.steps.groups.stored_groups import StoredGroups
from tcg_indices.steps.step_graph import token_index_values
from tcg_indices.storage.derived import Derived
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, frames, tables

RETENTION = 30 * DAY


def indicate_from_early_quotes(home: Home, draft: Draft) -> None:
    """Store intraday token levels from a delivery's quotes of a day that is not over, if any."""
    if (quotes := draft.early_quotes.drop_nulls("price")).height:
        latest = quotes.sort("quoted_at").unique("symbol", keep="last")
        with database.writing(home) as connection:
            store_indicative_levels(
                connection, Inputs.of(home), latest, calendar.now().replace(microsecond=0)
            )


def store_indicative_levels(
    connection: sa.Connection, inputs: Inputs, quotes: pl.DataFrame, now: datetime
) -> int:
    """Store an intraday level, dated `now`, for each up-to-date token index; return how many.

    Those older than 30 days are deleted. `quotes` has each token's latest `symbol`, `price` and
    `quoted_at`.
    """
    plan, table = Plan.read(inputs, connection), tables.indicative_values
    connection.execute(
        table.delete().where((table.c.as_of < now - RETENTION) | (table.c.as_of == now))
    )
    split = compute_split(pl.col("quoted_at").dt.date(), inputs.manifest.settings.redenominations)
    quotes = quotes.select("symbol", "quoted_at", latest=pl.col("price") * split)
    count = 0
    derived = Derived.read(connection, inputs.files)
    current = plan.backlog.filter(pl.col("first") > plan.horizon, asset=token_index_values.asset)
    for key in current.drop_nulls("through")["key"]:
        groups = StoredGroups.read(inputs, derived, lambda: nullcontext(connection), [key])
        if groups.calculation:
            anchors = groups.anchors_before(date.max)
            rows = _compute_level(groups, groups.calculation.setup.rules, anchors, quotes)
            frames.insert(connection, table, rows.with_columns(as_of=now) if rows.height else rows)
            count += rows.height
    return count


def _compute_level(
    groups: StoredGroups, rules: Rules, anchors: pl.DataFrame, quotes: pl.DataFrame
) -> pl.DataFrame:
    """Return a row with the level that a token index would close at, at the latest quotes.

    It has the `quoted_weight` and the oldest quote's time. With no member quoted since the close,
    there is no row.
    """
    latest = keep_last_marks(groups.marks)
    closing = next(
        groups.memberships(latest.join(anchors, left_on="used", right_on="day", how="semi")), None
    )
    if closing is None:
        return pl.DataFrame()
    close = (
        closing.members.filter("active")
        .join(quotes, "symbol", "left")
        .with_columns(pl.when(pl.col("quoted_at").dt.date() >= pl.col("day")).then("latest"))
        .sort("member")
    )
    quoted = close.drop_nulls("latest").select(
        quoted_weight=pl.sum("weight"), quoted_at=pl.min("quoted_at")
    )
    ahead = close.with_columns(pl.col("day") + DAY, price=pl.coalesce("latest", "price"))
    market = pl.concat([close, ahead]).select("day", "member", "price", "units", "split")
    # Both days are held as at the close, after any rebalance.
    frames_at_close = (
        rows.with_columns(since=date.min) for rows in (closing.marks, closing.holdings)
    )
    held = Positions(market, Membership(*frames_at_close), rules)
    values = chain_levels(sum_links(held), held.marks, rules, anchors).select(
        "index_id", value="level"
    )
    return values.join(quoted.filter(pl.col("quoted_weight") > 0), how="cross")
