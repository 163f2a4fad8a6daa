"""One index's stored rows, in the same columns for cards and tokens."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import polars as pl
import sqlalchemy as sa

from tcg_indices.storage import contributions, frames, tables
from tcg_indices.storage.home import Home

ROWS_PER_BLOCK = 150_000
DAY = timedelta(days=1)


@dataclass(frozen=True)
class History:
    home: Home
    connection: sa.Connection
    #: Its row of `indices`.
    index: dict[str, Any]

    @property
    def of_tokens(self) -> bool:
        return self.index["scope_type"] not in tables.CARD_SCOPES

    @property
    def is_benchmark(self) -> bool:
        return bool(self.index["scope_type"] == "benchmark")

    def values(self, first: date = date.min, last: date = date.max) -> pl.DataFrame:
        return (
            self._read(tables.index_values, first, last).rename({"as_of_date": "day"}).sort("day")
        )

    def published_before(self, day: date) -> date | None:
        table = tables.index_values
        query = sa.select(sa.func.max(table.c.as_of_date)).where(table.c.as_of_date < day)
        found: date | None = self.connection.scalar(query.where(self._owns(table)))
        return found

    def events(self, first: date = date.min, last: date = date.max) -> pl.DataFrame:
        """Rebalances by date, with the market `day` used and members `added` and `removed`."""
        member = self._member(*(pl.element().list.get(n, null_on_oob=True) for n in range(3)))
        return (
            self._read(tables.index_rebalance_events, first, last)
            .rename({"market_day": "day"})
            .rename(lambda name: name.removeprefix("constituents_"))
            .with_columns(pl.col("added", "removed").list.eval(member))
            .sort("as_of_date")
        )

    def rebalance_units(self, first: date = date.min, last: date = date.max) -> pl.DataFrame:
        return self._read(tables.index_rebalance_units, first, last)

    def members(self) -> pl.DataFrame:
        table = tables.token_constituents if self.of_tokens else tables.index_constituents
        query = table.select().where(self._owns(table))
        return self._with_member(frames.read(self.connection, query))

    @cached_property
    def kept_from(self) -> date:
        """The first day that has contribution rows."""
        return contributions.kept_from(self.connection, self.index["id"])

    def contributions(self, first: date, last: date) -> Iterator[pl.DataFrame]:
        """Blocks of whole days, oldest first. Days before `kept_from` are rebuilt from the inputs.

        `price` and `units` are per original token, so that no redenomination shows in them.
        """
        if first < self.kept_from:
            from tcg_indices.steps.rebuild import rebuilt_contributions

            span = first, min(last, self.kept_from - DAY)
            rebuilt = rebuilt_contributions(self.home, self.connection, self.index["id"], *span)
            yield from (self._shaped(rows) for rows in rebuilt if rows.height)
        days = self.values(max(first, self.kept_from), last)
        piece = pl.col("constituent_count").cum_sum() // ROWS_PER_BLOCK
        ends = days.group_by(piece, maintain_order=True).agg(pl.max("day"))["day"].to_list()
        start = max(first, self.kept_from)
        for end in [*ends[:-1], last]:
            if (rows := self._read(self._contributions, start, end)).height:
                yield self._shaped(rows)
            start = min(end, date.max - DAY) + DAY

    @property
    def unit(self) -> str:
        return str(self.index["group_key"])

    def asset(self, name: str) -> str:
        return f"token_{name}" if self.of_tokens else name

    @property
    def computed_through(self) -> date:
        """The last day that the index is known to have been computed for."""
        done = self._progress.get(self.asset("index_values"))
        if done is None or self.index["retired"]:
            return self.index["last_published_on"] or date.min
        through: date = done.through
        return through

    @cached_property
    def events_through(self) -> date:
        """The last day up to which the events belong to the levels. A run writes them later."""
        asset = self.asset("rebalance_events")
        events, levels = self._progress.get(asset), self._progress.get(self.asset("index_values"))
        if events is None or levels is None:
            return date.max if self.index["last_published_on"] is None else date.min
        stale_from: date = min(events.through + DAY, events.redo_from or date.max)
        if events.revision != levels.revision:
            from tcg_indices.steps.plan import Plan
            from tcg_indices.storage.inputs import Inputs

            plan = Plan.read(Inputs.of(self.home).manifest, self.connection)
            if self.unit not in plan.manifest.groups:
                return date.min
            stale_from = min(stale_from, plan.backlog(asset, self.unit).first)
        return date.max if stale_from > levels.through else max(stale_from, date.min + DAY) - DAY

    @cached_property
    def _progress(self) -> dict[str, Any]:
        query = tables.progress.select().where(tables.progress.c.unit == self.unit)
        return {row.asset: row for row in self.connection.execute(query)}

    @property
    def _contributions(self) -> sa.Table:
        cards = tables.index_constituent_contributions
        return tables.token_contributions if self.of_tokens else cards

    def _owns(self, table: sa.Table) -> sa.ColumnElement[bool]:
        return table.c.index_id == int(self.index["id"])

    def _read(self, table: sa.Table, first: date, last: date) -> pl.DataFrame:
        query = sa.select(*(column for column in table.c if column.name != "index_id")).where(
            self._owns(table), table.c.as_of_date.between(first, last)
        )
        return frames.read(self.connection, query)

    def _member(self, first: pl.Expr, grader_id: pl.Expr, grade_id: pl.Expr) -> pl.Expr:
        return first if self.of_tokens else first * 100_000 + grader_id * 1000 + grade_id

    def _with_member(self, rows: pl.DataFrame) -> pl.DataFrame:
        first = pl.col("token_id" if self.of_tokens else "printing_id")
        return rows.with_columns(
            member=self._member(first, pl.col("grader_id"), pl.col("grade_id"))
        )

    def _shaped(self, rows: pl.DataFrame) -> pl.DataFrame:
        if self.of_tokens:
            price, units = pl.col("price") * pl.col("split"), pl.col("shares") / pl.col("split")
            own = [
                pl.col("split"),
                pl.lit(1).alias("population"),
                pl.lit(100.0).alias("confidence"),
            ]
        else:
            price, units = (
                pl.col("fair_value"),
                pl.col("effective_market_cap") / pl.col("fair_value"),
            )
            confidence = pl.col("confidence_score").alias("confidence")
            own = [pl.lit(1.0).alias("split"), pl.col("population"), confidence]
        return self._with_member(rows).select(
            "member",
            "effective_market_cap",
            "weight",
            *own,
            day="as_of_date",
            price=price,
            units=units,
        )
