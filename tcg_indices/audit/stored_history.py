"""The stored rows of indices, in the same columns for cards and tokens."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.calendar import DAY
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import contributions, frames, tables

ROWS_PER_BLOCK = 150_000


@dataclass(frozen=True)
class StoredRows:
    """Reads some indices' rows from `first` to `last` out of the database."""

    connection: sa.Connection
    ids: list[int]
    first: date = date.min
    last: date = date.max

    def values(self) -> pl.DataFrame:
        """Read the indices' stored levels for these days, in order of index and `day`."""
        rows = self._read(self._query(tables.index_values, "published_at"))
        return rows.rename({"as_of_date": "day"}).sort("index_id", "day")

    def events(self) -> pl.DataFrame:
        """Read the rebalances, with the market `day` used and the members added and removed."""
        member = _pack_member(*(pl.element().list.get(n, null_on_oob=True) for n in range(3)))
        return (
            frames.read(self.connection, self._query(tables.index_rebalance_events))
            .rename({"market_day": "day"})
            .rename(lambda name: name.removeprefix("constituents_"))
            .with_columns(pl.col("added", "removed").list.eval(member))
            .sort("index_id", "as_of_date")
        )

    def changes(self, events: pl.DataFrame) -> pl.DataFrame:
        """Read the `price` and `units` that these rebalances set, by member and market `day`.

        A member that a rebalance removed has null units.
        """
        key = ["index_id", "as_of_date"]
        units = self._read(self._query(tables.index_rebalance_units))
        removed = list_event_members(events, "removed").join(units, [*key, "member"], "anti")
        rows = [units.join(events.select(*key, "day"), key), removed.with_columns(price=0.0)]
        return pl.concat(rows, how="diagonal")

    def constituents(self) -> pl.DataFrame:
        """Read the `index_id` and `member` of each current constituent, card or token."""
        both = tables.index_constituents, tables.token_constituents
        keys = (self._query(table).with_only_columns(*table.primary_key) for table in both)
        parts = (with_member(self._read(query)) for query in keys)
        return pl.concat(rows.select("index_id", "member") for rows in parts)

    def spells(self) -> pl.DataFrame:
        """Read every period in which the indices held a card with one cap factor, at any date."""
        rows = self._read(self._query(tables.spells))
        return rows.sort("index_id", "member", "first_day")

    def editions(self) -> pl.DataFrame:
        """Read which stored versions (editions) of the sets' daily prices the indices use.

        Only the 32-day blocks that overlap these days are read.
        """
        table = tables.index_editions
        first, last = map(contributions.block_of, (self.first, self.last))
        query = self._query(table).where(table.c.block.between(first, last))
        return frames.read(self.connection, query).sort("edition")

    def _read(self, query: sa.Select[*tuple[Any, ...]]) -> pl.DataFrame:
        """Run a query of only numbers, booleans and dates, and return its rows as a frame."""
        return frames.read(self.connection, query, only_numbers=True)

    def _query(self, table: sa.Table, *without: str) -> sa.Select[*tuple[Any, ...]]:
        """Select a table's rows for these indices and days, less the columns in `without`."""
        query = sa.select(*(column for column in table.c if column.name not in without))
        query = query.where(table.c.index_id.in_(self.ids))
        if "as_of_date" in table.c:
            query = query.where(table.c.as_of_date.between(self.first, self.last))
        return query


def list_event_members(events: pl.DataFrame, column: str) -> pl.DataFrame:
    """Return a row for each rebalance and each member in its list `added` or `removed`."""
    rows = events.select("index_id", "as_of_date", "day", member=column)
    return rows.explode("member").drop_nulls()


def _pack_member(first: pl.Expr, grader_id: pl.Expr, grade_id: pl.Expr) -> pl.Expr:
    """Pack a card's three ids into one member, or take a token's one id."""
    return pl.coalesce(first * 100_000 + grader_id * 1000 + grade_id, first)


def with_member(rows: pl.DataFrame) -> pl.DataFrame:
    """Add a `member` column: the token's id, or a card's three ids packed into one."""
    member = pl.col("token_id") if "token_id" in rows else _pack_member(*map(pl.col, tables.ATOM))
    return rows.with_columns(member=member)


@dataclass(frozen=True)
class History:
    """One index: how far it has been computed, and where its contributions are."""

    home: Home
    connection: sa.Connection
    #: Its row of `indices`.
    index: dict[str, Any]

    @property
    def of_tokens(self) -> bool:
        """Whether this is a token index or a benchmark, rather than a card index."""
        return self.index["scope_type"] not in tables.CARD_SCOPES

    @property
    def is_benchmark(self) -> bool:
        """Whether this is a single token's price series, rather than an index with members."""
        return bool(self.index["scope_type"] == "benchmark")

    def stored(self, first: date = date.min, last: date = date.max) -> StoredRows:
        """Return a reader of this index's stored rows from `first` to `last`."""
        return StoredRows(self.connection, [self.index["id"]], first, last)

    def published_before(self, day: date) -> date | None:
        """Return the last day before this one on which the index has a level, or None."""
        table = tables.index_values
        query = sa.select(sa.func.max(table.c.as_of_date)).where(table.c.as_of_date < day)
        latest: date | None = self.connection.scalar(query.where(self._is_own_row(table)))
        return latest

    @cached_property
    def has_own_rows(self) -> bool:
        """Whether its contributions are read as rows, rather than derived from daily prices.

        That is so for tokens, for cards stored by a release before the view existed, and for an
        index with final days and pruned contributions.
        """
        table = tables.kept_contributions
        query = sa.select(table.c.index_id).where(self._is_own_row(table)).limit(1)
        lacks_final_days = self.index["final_through"] and self.kept_from > (
            self.index["inception_date"] or date.max
        )
        return self.of_tokens or lacks_final_days or self.connection.scalar(query) is not None

    @property
    def terms(self) -> tuple[int, str]:
        """A card index's `carry_days` and weighting, as the settings are now."""
        return self.rules.get("carry_days", 0), self.index["weighting"]

    @cached_property
    def rules(self) -> dict[str, Any]:
        """The index's stored rules as a dictionary, which is empty if it has none."""
        rules: dict[str, Any] = json.loads(self.index["rules"] or "{}")
        return rules

    @cached_property
    def kept_from(self) -> date:
        """The first day whose contributions have not been pruned from the database."""
        return contributions.find_first_stored_day(self.connection, self.index["id"])

    def contributions(self, first: date, last: date) -> Iterator[pl.DataFrame]:
        """Yield each member's daily price, units and weight, in blocks of days, oldest first.

        Days that were pruned from the database are recomputed, which may raise `CannotRebuild`.
        `price` and `units` are per original token, so that no redenomination shows in them.
        """
        if first < self.kept_from:
            from tcg_indices.steps.groups.rebuild import rebuild_contributions

            span = first, min(last, self.kept_from - DAY)
            rebuilt = rebuild_contributions(self.home, self.connection, self.index["id"], *span)
            yield from (self._to_common_columns(rows) for rows in rebuilt if rows.height)
        days = self.stored(max(first, self.kept_from), last).values()
        piece = pl.col("constituent_count").cum_sum() // ROWS_PER_BLOCK
        ends = days.group_by(piece, maintain_order=True).agg(pl.max("day"))["day"].to_list()
        start, table = max(first, self.kept_from), self._contributions
        for end in [*ends[:-1], last]:
            query = table.select().where(
                self._is_own_row(table), table.c.as_of_date.between(start, end)
            )
            if (rows := frames.read(self.connection, query, only_numbers=True)).height:
                yield self._to_common_columns(rows)
            start = min(end, date.max - DAY) + DAY

    @property
    def key(self) -> str:
        """The key of the group that the index belongs to."""
        return str(self.index["group_key"])

    def asset(self, name: str) -> str:
        """Return an asset's name for this index, with `token_` in front for tokens."""
        return f"token_{name}" if self.of_tokens else name

    @property
    def computed_through(self) -> date:
        """The last day for which levels were computed, whether or not it has one.

        For a retired index, or one with no recorded progress, it is the last published day.
        """
        done = self._progress.get(self.asset("index_values"))
        if done is None or self.index["retired"]:
            return self.index["last_published_on"] or date.min
        through: date = done.through
        return through

    @cached_property
    def events_through(self) -> date:
        """The last day up to which the stored rebalances are in step with the stored levels.

        A run writes rebalances after levels. It is `date.max` once they have caught up, and
        `date.min` if none can be trusted.
        """
        asset = self.asset("rebalance_events")
        events, levels = self._progress.get(asset), self._progress.get(self.asset("index_values"))
        if events is None or levels is None:
            return date.max if self.index["last_published_on"] is None else date.min
        stale_from: date = min(events.through + DAY, events.redo_from or date.max)
        if events.revision != levels.revision:
            from tcg_indices.steps.backlog import Plan
            from tcg_indices.steps.step_graph import STEPS
            from tcg_indices.storage.files.inputs import Inputs

            plan = Plan.read(Inputs.of(self.home), self.connection, [self.key])
            if plan.inputs.group(self.key) is None:
                return date.min
            stale_from = min(stale_from, plan.current_through(STEPS[asset], self.key) + DAY)
        return date.max if stale_from > levels.through else max(stale_from, date.min + DAY) - DAY

    @cached_property
    def _progress(self) -> dict[str, Any]:
        """The stored progress rows of the index's group, by asset."""
        query = tables.progress.select().where(tables.progress.c.unit == self.key)
        return {row.asset: row for row in self.connection.execute(query)}

    @property
    def _contributions(self) -> sa.Table:
        """The table or view with this index's contributions: of tokens, or of cards."""
        cards = tables.index_constituent_contributions
        return tables.token_contributions if self.of_tokens else cards

    def _is_own_row(self, table: sa.Table) -> sa.ColumnElement[bool]:
        """Build the SQL test for a table's rows of this index."""
        return table.c.index_id == int(self.index["id"])

    def _to_common_columns(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Convert card or token contribution rows to the same columns, by `day` and `member`.

        A token gets a population of 1, a confidence of 100, and a price and units per original
        token.
        """
        if self.of_tokens:
            price, units = pl.col("price") * pl.col("split"), pl.col("shares") / pl.col("split")
            further = [
                pl.col("split"),
                pl.lit(1, pl.Int64).alias("population"),
                pl.lit(100.0).alias("confidence"),
            ]
        else:
            price, units = (
                pl.col("fair_value"),
                pl.col("effective_market_cap") / pl.col("fair_value"),
            )
            confidence = pl.col("confidence_score").alias("confidence")
            further = [pl.lit(1.0).alias("split"), pl.col("population"), confidence]
        return with_member(rows).select(
            "member",
            "effective_market_cap",
            "weight",
            *further,
            day="as_of_date",
            price=price,
            units=units,
        )
