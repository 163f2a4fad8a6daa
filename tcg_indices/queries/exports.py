"""The published tables as users read them: by slug and name, sorted, in pieces of bounded size."""

import difflib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import Any

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.errors import InputError
from tcg_indices.storage import frames, tables
from tcg_indices.storage.levels import FIGURES

ROWS_PER_PIECE = 200_000
_ATOM = ["printing_id", "grader", "grade"]


class UnknownIndex(InputError):
    pass


@dataclass(frozen=True)
class Export:
    connection: sa.Connection
    slug: str | None = None
    first: date = date.min
    last: date = date.max
    #: For `values`: the series as it stood at this UTC time.
    as_published_at: datetime | None = None
    #: For `contributions`: makes the rows of pruned days, given an index's id and a span of days.
    rebuild: Callable[[int, date, date], Iterator[pl.DataFrame]] | None = None
    #: For `contributions`: about how many rows to read at a time. Default: `ROWS_PER_PIECE`.
    rows_per_piece: int | None = None

    def pieces(self, table: str) -> Iterator[pl.DataFrame]:
        """At least one frame, all with the same columns."""
        return TABLES[table](self)

    def whole(self, table: str) -> pl.DataFrame:
        return pl.concat(self.pieces(table))

    @cached_property
    def indices(self) -> pl.DataFrame:
        query = tables.indices.select()
        if self.slug is not None:
            query = query.where(tables.indices.c.slug == self.slug.replace("\0", " "))
        rows = frames.read(self.connection, query).sort("slug")
        if self.slug is not None and rows.is_empty():
            slugs = self.connection.scalars(sa.select(tables.indices.c.slug)).all()
            near = difflib.get_close_matches(self.slug[:200], slugs, 1)
            hint = f"Did you mean {near[0]}?" if near else "`tcg-indices list` shows them all."
            raise UnknownIndex(f"There is no index {self.slug[:200]!r}. {hint}")
        return rows

    def rows(self, table: sa.Table, indices: pl.DataFrame, *where: Any) -> pl.DataFrame:
        """A table's rows for these indices and the export's days, with each index's slug."""
        query = table.select().where(table.c.index_id.in_(indices["id"].to_list()), *where)
        if "as_of_date" in table.c:
            query = query.where(table.c.as_of_date.between(self.first, self.last))
        slugs = indices.select("slug", index_id="id")
        return frames.read(self.connection, query).join(slugs, "index_id")

    def groups(self, size: int) -> list[pl.DataFrame]:
        return list(self.indices.iter_slices(size)) or [self.indices]

    def named(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Ids as names: `grader`, `grade` and `symbol`, each null where it does not apply."""
        missing = [name for name in [*tables.ATOM, "token_id"] if name not in rows]
        return rows.with_columns(pl.lit(None, pl.Int64).alias(n) for n in missing).with_columns(
            grader=self.grader(pl.col("grader_id")),
            grade=pl.col("grade_id") / 10,
            symbol=self.symbol(pl.col("token_id")),
        )

    def grader(self, grader_id: pl.Expr) -> pl.Expr:
        return grader_id.replace_strict(self._names[0], default=None, return_dtype=pl.String)

    def symbol(self, token_id: pl.Expr) -> pl.Expr:
        return token_id.replace_strict(self._names[1], default=None, return_dtype=pl.String)

    @cached_property
    def _names(self) -> list[dict[int, str]]:
        pairs = [tables.graders.c["id", "name"], tables.tokens.c["id", "symbol"]]
        return [dict(self.connection.execute(sa.select(*pair)).all()) for pair in pairs]


def _indices(export: Export) -> Iterator[pl.DataFrame]:
    yield export.indices.select(
        *["slug", "name", "scope_type", "grade_filter", "inception_date", "current_value"],
        *["current_divisor", "constituent_count", "last_rebalanced_at"],
        *["last_published_on", "previous_value", "set_id", "scope_id", "parent", "retired"],
    )


def _values(export: Export) -> Iterator[pl.DataFrame]:
    now, then, at = tables.index_values, tables.superseded_values, export.as_published_at
    for group in export.groups(50):
        if at is None:
            parts = [export.rows(now, group)]
        else:
            parts = [
                export.rows(now, group, now.c.published_at <= at),
                export.rows(then, group, then.c.published_at <= at, then.c.superseded_at > at),
            ]
        rows = pl.concat(part.select("slug", "as_of_date", *FIGURES) for part in parts)
        yield rows.sort("slug", "as_of_date")


def _constituents(export: Export) -> Iterator[pl.DataFrame]:
    for group in export.groups(100):
        parts = [
            export.rows(t, group) for t in (tables.index_constituents, tables.token_constituents)
        ]
        yield (
            export.named(pl.concat(parts, how="diagonal"))
            .select(
                "slug",
                *_ATOM,
                "effective_since",
                "ineligible_since",
                "last_weight",
                "symbol",
                "shares",
            )
            .sort("slug", *_ATOM, "symbol")
        )


def _contributions(export: Export) -> Iterator[pl.DataFrame]:
    cards, tokens = tables.index_constituent_contributions, tables.token_contributions
    nothing = [export.rows(table, export.indices.clear()) for table in (cards, tokens)]

    def shaped(*parts: pl.DataFrame) -> pl.DataFrame:
        return (
            export.named(pl.concat([*nothing, *parts], how="diagonal"))
            .with_columns(fair_value=pl.coalesce("fair_value", "price"))
            .select(
                *["slug", "as_of_date", *_ATOM, "fair_value", "population", "confidence_score"],
                *["effective_market_cap", "weight", "symbol", "shares"],
            )
            .sort("as_of_date", *_ATOM, "symbol")
        )

    yield shaped()
    for index in export.indices.drop_nulls("last_published_on").iter_slices(1):
        row = index.row(0, named=True)
        table = tokens if row["set_id"] is None else cards
        size = export.rows_per_piece or ROWS_PER_PIECE
        step = timedelta(days=max(1, size // max(100, row["constituent_count"])))
        day = max(export.first, row["inception_date"])
        last = min(export.last, row["last_published_on"])
        oldest = sa.select(sa.func.min(table.c.as_of_date)).where(table.c.index_id == row["id"])
        kept_from = export.connection.scalar(oldest) or date.max
        # One retired index must not fail an export of all. Alone, it says why it cannot.
        as_kept = row["retired"] and export.slug is None
        whole = as_kept or row["scope_type"] == "benchmark"
        if export.rebuild and not whole and day < kept_from and day <= last:
            for rows in export.rebuild(row["id"], day, min(last, kept_from - timedelta(days=1))):
                yield shaped(rows.with_columns(slug=pl.lit(row["slug"])))
        day = max(day, kept_from)
        while day <= last:
            # One range of days in the query: given two, SQLite may scan the wider.
            days = replace(export, first=day, last=min(last, day + step - timedelta(days=1)))
            yield shaped(days.rows(table, index))
            day += step


def _rebalances(export: Export) -> Iterator[pl.DataFrame]:
    def listed(rows: pl.DataFrame, column: str) -> pl.DataFrame:
        first, grader, grade = (pl.col(column).list.get(n, null_on_oob=True) for n in range(3))
        atom = pl.format(
            "{}:{}:{}", first, "grader", (grade / 10).cast(pl.String).str.strip_suffix(".0")
        )
        texts = (
            rows.filter(pl.col(column).list.len() > 0)
            .select("index_id", "as_of_date", column)
            .explode(column)
            .with_columns(
                grader=export.grader(grader),
                symbol=pl.when(grader.is_null()).then(export.symbol(first)),
            )
            .sort("symbol", first, "grader", grade)
            .group_by("index_id", "as_of_date")
            .agg(pl.coalesce("symbol", atom).str.join(" ").alias(column))
        )
        return rows.drop(column).join(texts, ["index_id", "as_of_date"], "left")

    for group in export.groups(50):
        rows = export.rows(tables.index_rebalance_events, group)
        yield (
            listed(listed(rows, "constituents_added"), "constituents_removed")
            .select(
                *["slug", "as_of_date", "divisor_before", "divisor_after"],
                *["aggregate_market_cap_before", "aggregate_market_cap_after"],
                *["constituents_added", "constituents_removed", "market_day"],
            )
            .sort("slug", "as_of_date")
        )


def _restatements(export: Export) -> Iterator[pl.DataFrame]:
    order = ["slug", "as_of_date", "restated_at"]
    for group in export.groups(50):
        rows = export.rows(tables.index_restatements, group)
        yield rows.select(*order, "value_before", "value_after", "cause").sort(order)


def _indicative(export: Export) -> Iterator[pl.DataFrame]:
    rows = export.rows(tables.indicative_values, export.indices.filter(scope_type="tokens"))
    asked = rows.filter(pl.col("as_of").dt.date().is_between(export.first, export.last))
    yield asked.select("slug", "as_of", "value", "quoted_weight").sort("slug", "as_of")


def _warnings(export: Export) -> Iterator[pl.DataFrame]:
    table = tables.warnings
    query = sa.select(*table.c["as_of_date", "kind", "subject", "message"])
    query = query.where(table.c.as_of_date.between(export.first, export.last))
    if export.slug is not None:
        query = query.where(table.c.subject == export.indices["slug"].item())
    yield frames.read(export.connection, query).sort(pl.all())


def _printings(export: Export) -> Iterator[pl.DataFrame]:
    card = tables.printings.c
    query = sa.select(
        card.id.label("printing_id"), card.set_id, tables.sets.c.name.label("set_name"), *card[2:]
    )
    yield frames.read(export.connection, query.join(tables.sets).order_by(card.id))


TABLES: dict[str, Callable[[Export], Iterator[pl.DataFrame]]] = {
    "indices": _indices,
    "values": _values,
    "constituents": _constituents,
    "contributions": _contributions,
    "rebalances": _rebalances,
    "restatements": _restatements,
    "indicative": _indicative,
    "warnings": _warnings,
    "printings": _printings,
}
