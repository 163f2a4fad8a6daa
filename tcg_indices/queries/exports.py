"""The published tables as users read them: by slug and name, sorted, in pieces of bounded size."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import Any

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.atoms import grade_label
from tcg_indices.domain.errors import NotFound
from tcg_indices.domain.names.spelling import find_nearest
from tcg_indices.domain.schemas import ATOM
from tcg_indices.queries.indices.returns import DailyLevels, read_returns
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import contributions, database, frames, tables, warnings
from tcg_indices.storage.sql.level_rows import FIGURES

ROWS_PER_PIECE = 200_000


@dataclass(frozen=True)
class Names:
    """The names of graders and the symbols of tokens, each keyed by its database id."""

    graders: dict[int, str]
    symbols: dict[int, str]

    def add_to(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Add `grader`, `grade` and `symbol` from the rows' ids, or null where an id is missing."""
        missing = [name for name in [*tables.ATOM, "token_id"] if name not in rows]
        return rows.with_columns(pl.lit(None, pl.Int64).alias(n) for n in missing).with_columns(
            grader=_look_up_names(pl.col("grader_id"), self.graders),
            grade=pl.col("grade_id") / 10,
            symbol=_look_up_names(pl.col("token_id"), self.symbols),
        )


def _look_up_names(ids: pl.Expr, names: dict[int, str]) -> pl.Expr:
    """Return an expression that replaces each id with its name, or null if it has none."""
    return ids.replace_strict(names, default=None, return_dtype=pl.String)


# Each of these takes rows in the columns of the SQL table, with their index's `slug`.


def shape_indices(rows: pl.DataFrame) -> pl.DataFrame:
    """Select the columns that an export of indices has, and sort the rows by slug."""
    return rows.select(
        *["slug", "name", "scope_type", "grade_filter", "inception_date", "current_value"],
        *["current_divisor", "constituent_count", "last_rebalanced_at"],
        *["last_published_on", "previous_value", "set_id", "scope_id", "parent", "retired"],
        *["weighting", "same_as", "final_through"],
    ).sort("slug")


def shape_values(rows: pl.DataFrame) -> DailyLevels:
    """Select the exported columns of levels, sorted by slug and day, and add their `status`.

    A level is `final` up to its row's `final_through`, and `provisional` after it or without one.
    """
    is_final = pl.col("as_of_date") <= pl.col("final_through") if "final_through" in rows else False
    status = pl.when(is_final).then(pl.lit("final")).otherwise(pl.lit("provisional"))
    return rows.select("slug", "as_of_date", *FIGURES, status.alias("status"), "fresh_weight").sort(
        "slug", "as_of_date"
    )


def shape_constituents(rows: pl.DataFrame, names: Names) -> pl.DataFrame:
    """Select the exported columns of current members, cards or tokens, named and sorted."""
    rest = ["effective_since", "ineligible_since", "last_weight", "symbol", "shares"]
    return names.add_to(rows).select("slug", *ATOM, *rest).sort("slug", *ATOM, "symbol")


def shape_contributions(rows: pl.DataFrame, names: Names) -> pl.DataFrame:
    """Select the exported columns of members' daily contributions, named and sorted.

    A token's `price` becomes its `fair_value`.
    """
    return (
        names.add_to(rows)
        .with_columns(fair_value=pl.coalesce("fair_value", "price"))
        .select(
            *["slug", "as_of_date", *ATOM, "fair_value", "population", "confidence_score"],
            *["effective_market_cap", "weight", "symbol", "shares"],
        )
        .sort("slug", "as_of_date", *ATOM, "symbol")
    )


def shape_rebalances(rows: pl.DataFrame, names: Names) -> pl.DataFrame:
    """Select the exported columns of rebalances, with added and removed members as text."""
    key, lists = ["slug", "as_of_date"], ["constituents_added", "constituents_removed"]
    atom = pl.format("{}:{}:{}", "printing_id", "grader", grade_label(pl.col("grade")))
    for column in lists:
        members = expand_member_lists(rows.select(*key, column), column, names)
        text = pl.coalesce("symbol", atom).str.join(" ").alias(column)
        texts = members.sort("symbol", *ATOM).group_by(key).agg(text)
        rows = rows.drop(column).join(texts, key, "left")
    figures = ["divisor_before", "divisor_after"]
    figures += ["aggregate_market_cap_before", "aggregate_market_cap_after"]
    return rows.select(*key, *figures, *lists, "market_day").sort(key)


def expand_member_lists(rows: pl.DataFrame, column: str, names: Names) -> pl.DataFrame:
    """Expand a column of lists of member ids into one row for each card or token in them.

    Adds `printing_id`, `grader`, `grade` and `symbol`. Rows whose list is empty are dropped.
    """
    first, grader, grade = (pl.col(column).list.get(n, null_on_oob=True) for n in range(3))
    members = rows.filter(pl.col(column).list.len() > 0).explode(column)
    return names.add_to(
        members.with_columns(
            printing_id=pl.when(grader.is_not_null()).then(first),
            token_id=pl.when(grader.is_null()).then(first),
            grader_id=grader,
            grade_id=grade,
        )
    )


@dataclass(frozen=True)
class Export:
    """A request for the published tables of one index or of all, from `first` to `last`."""

    connection: sa.Connection
    slug: str | None = None
    first: date = date.min
    last: date = date.max
    #: For `values`: the series as it was published at this UTC time.
    as_published_at: datetime | None = None
    #: For `contributions`: the home from whose inputs pruned days are recomputed.
    home: Home | None = None
    #: For `contributions`: about how many rows to read at a time. Default: `ROWS_PER_PIECE`.
    rows_per_piece: int | None = None

    def pieces(self, table: str) -> Iterator[pl.DataFrame]:
        """Yield the named export table as one frame or several, all with the same columns."""
        return TABLES[table](self)

    def whole(self, table: str) -> pl.DataFrame:
        """Return all the exported rows of the named table as one frame."""
        return pl.concat(self.pieces(table))

    @cached_property
    def indices(self) -> pl.DataFrame:
        """The rows of every index, or of the one with `slug`. An unknown slug raises NotFound."""
        query = tables.indices.select()
        if self.slug is not None:
            query = query.where(tables.indices.c.slug == self.slug.replace("\0", " "))
        rows = frames.read(self.connection, query).sort("slug")
        if self.slug is not None and rows.is_empty():
            slugs = self.connection.scalars(sa.select(tables.indices.c.slug)).all()
            near = find_nearest(self.slug[:200], slugs, 1)
            hint = f"Did you mean {near[0]}?" if near else "`tcg-indices list` shows them all."
            raise NotFound(f"There is no index {self.slug[:200]!r}. {hint}")
        return rows

    def read_rows(self, table: sa.Table, indices: pl.DataFrame, *where: Any) -> pl.DataFrame:
        """Read a SQL table's rows for these indices, and add each index's `slug`.

        A table with an `as_of_date` is limited to the export's days. `where` adds further
        conditions.
        """
        query = table.select().where(table.c.index_id.in_(indices["id"].to_list()), *where)
        if "as_of_date" in table.c:
            query = query.where(table.c.as_of_date.between(self.first, self.last))
        if indices.is_empty():
            # SQLite would read the whole contributions view to find that nothing is in no list.
            query = query.limit(0)
        slugs = indices.select("slug", index_id="id")
        return frames.read(self.connection, query).join(slugs, "index_id")

    def split_indices(self, size: int) -> list[pl.DataFrame]:
        """Split the export's indices into batches of at most this size, or into one empty batch."""
        return list(self.indices.iter_slices(size)) or [self.indices]

    def named(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Add the grader, grade and token symbol that each row's ids stand for."""
        return self.names.add_to(rows)

    def with_source_ids(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Add `source_printing_id`, the text id that the source gave each printing, or null."""
        text = _look_up_names(pl.col("printing_id"), self._source_ids)
        return rows.with_columns(source_printing_id=text)

    @cached_property
    def _source_ids(self) -> dict[int, str]:
        """The id that the source gave each printing that has one, keyed by our printing id."""
        card = tables.printings.c
        query = sa.select(card.id, card.source_printing_id).where(card.source_printing_id != "")
        return dict(self.connection.execute(query).all())

    @cached_property
    def names(self) -> Names:
        """The names of graders and the symbols of tokens, each keyed by its database id."""
        pairs = [tables.graders.c["id", "name"], tables.tokens.c["id", "symbol"]]
        return Names(*(dict(self.connection.execute(sa.select(*pair)).all()) for pair in pairs))


def _export_indices(export: Export) -> Iterator[pl.DataFrame]:
    """Yield the export's indices as one table, with a row for each index."""
    yield shape_indices(export.indices)


def _export_values(export: Export) -> Iterator[pl.DataFrame]:
    """Yield the indices' daily levels, as they are now or as published at a given time."""
    now, then, at = tables.index_values, tables.superseded_values, export.as_published_at
    for batch in export.split_indices(50):
        if at is None:
            parts = [export.read_rows(now, batch).join(batch["slug", "final_through"], "slug")]
        else:
            parts = [
                export.read_rows(now, batch, now.c.published_at <= at),
                export.read_rows(then, batch, then.c.published_at <= at, then.c.superseded_at > at),
            ]
        yield shape_values(pl.concat(parts, how="diagonal"))


def _export_constituents(export: Export) -> Iterator[pl.DataFrame]:
    """Yield the current card and token members of the export's indices, in batches."""
    both = tables.index_constituents, tables.token_constituents
    for batch in export.split_indices(100):
        rows = pl.concat([export.read_rows(table, batch) for table in both], how="diagonal")
        yield export.with_source_ids(shape_constituents(rows, export.names))


def _export_contributions(export: Export) -> Iterator[pl.DataFrame]:
    """Yield each member's daily price, population and weight, index by index, in batches.

    Days whose rows were pruned (deleted to save space) are recomputed from the inputs if the export
    has a home, but not for benchmarks, or for retired indices in an export of all.
    """
    cards, tokens = tables.index_constituent_contributions, tables.token_contributions
    empty_frames = [export.read_rows(table, export.indices.clear()) for table in (cards, tokens)]

    def shape(*parts: pl.DataFrame) -> pl.DataFrame:
        """Combine cards' or tokens' contribution rows into one frame in the exported columns."""
        rows = pl.concat([*empty_frames, *parts], how="diagonal")
        return export.with_source_ids(shape_contributions(rows, export.names))

    yield shape()
    for index in export.indices.drop_nulls("last_published_on").iter_slices(1):
        row = index.row(0, named=True)
        table = cards if row["scope_type"] in tables.CARD_SCOPES else tokens
        size = export.rows_per_piece or ROWS_PER_PIECE
        step = timedelta(days=max(1, size // max(100, row["constituent_count"])))
        day = max(export.first, row["inception_date"])
        last = min(export.last, row["last_published_on"])
        kept_from = contributions.find_first_stored_day(export.connection, row["id"])
        # One retired index must not fail an export of all. Alone, it says why it cannot.
        skips_retired = row["retired"] and export.slug is None
        is_stored_only = skips_retired or row["scope_type"] == "benchmark"
        if export.home and not is_stored_only and day < kept_from and day <= last:
            from tcg_indices.steps.groups.rebuild import rebuild_contributions

            pruned = day, min(last, kept_from - timedelta(days=1))
            for rows in rebuild_contributions(export.home, export.connection, row["id"], *pruned):
                yield shape(rows.with_columns(slug=pl.lit(row["slug"])))
        day = max(day, kept_from)
        while day <= last:
            # One range of days in the query: given two, SQLite may scan the wider.
            days = replace(export, first=day, last=min(last, day + step - timedelta(days=1)))
            yield shape(days.read_rows(table, index))
            day += step


def _export_rebalances(export: Export) -> Iterator[pl.DataFrame]:
    """Yield the indices' rebalances in batches, with the members added and removed."""
    for batch in export.split_indices(50):
        yield shape_rebalances(export.read_rows(tables.index_rebalance_events, batch), export.names)


def _export_restatements(export: Export) -> Iterator[pl.DataFrame]:
    """Yield the restated levels in batches, each with its old and new value and cause."""
    order = ["slug", "as_of_date", "restated_at"]
    for batch in export.split_indices(50):
        rows = export.read_rows(tables.index_restatements, batch)
        yield rows.select(*order, "value_before", "value_after", "cause").sort(order)


def _export_returns(export: Export) -> Iterator[pl.DataFrame]:
    """Yield each index's returns over the standard periods, in batches of indices.

    The periods end on the export's last day, or on the last day computed if that is earlier.
    """
    for batch in export.split_indices(200):
        end = min(export.last, database.read_last_level_day(export.connection) or date.min)
        rows = read_returns(export.connection, batch["id"].to_list(), end)
        slugs = batch.select("slug", index_id="id")
        yield slugs.join(rows, "index_id", maintain_order="left_right").drop("index_id")


def _export_holds(export: Export) -> Iterator[pl.DataFrame]:
    """Yield the levels held for review in the export's days, with each hold's outcome."""
    hold = tables.index_holds.c
    leading_columns = [
        "slug",
        "as_of_date",
        "value_before",
        "held_value",
        "cause",
        "held_at",
        "outcome",
    ]
    query = sa.select(*hold[*leading_columns, "reason", "ended_at", "members"])
    rows = frames.read(
        export.connection, query.where(hold.as_of_date.between(export.first, export.last))
    )
    yield rows.join(export.indices, "slug", "semi").sort("slug", "as_of_date", "held_at")


def _export_indicative(export: Export) -> Iterator[pl.DataFrame]:
    """Yield the token indices' indicative (intraday) levels within the export's days."""
    rows = export.read_rows(tables.indicative_values, export.indices.filter(scope_type="tokens"))
    in_range = rows.filter(pl.col("as_of").dt.date().is_between(export.first, export.last))
    yield in_range.select("slug", "as_of", "value", "quoted_weight", "quoted_at").sort(
        "slug", "as_of"
    )


def _export_warnings(export: Export) -> Iterator[pl.DataFrame]:
    """Yield the warnings dated within the export's days: all, or only those of its one index."""
    conditions = []
    if export.slug is not None:
        index = export.indices.row(0, named=True)
        conditions.append(tables.warnings.c.slug == (index["same_as"] or index["slug"]))
    rows = warnings.read_between(export.connection, export.first, export.last, *conditions)
    yield rows.drop("severity", "unit").sort(pl.all())


def _export_printings(export: Export) -> Iterator[pl.DataFrame]:
    """Yield every printing with its set's name, whichever index the export is for."""
    card = tables.printings.c
    query = sa.select(
        card.id.label("printing_id"), card.set_id, tables.sets.c.name.label("set_name"), *card[2:]
    )
    yield frames.read(export.connection, query.join(tables.sets).order_by(card.id))


TABLES: dict[str, Callable[[Export], Iterator[pl.DataFrame]]] = {
    "indices": _export_indices,
    "values": _export_values,
    "constituents": _export_constituents,
    "contributions": _export_contributions,
    "rebalances": _export_rebalances,
    "restatements": _export_restatements,
    "returns": _export_returns,
    "holds": _export_holds,
    "indicative": _export_indicative,
    "warnings": _export_warnings,
    "printings": _export_printings,
}
