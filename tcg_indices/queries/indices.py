"""A little of an index at a time: its place among the others, its levels and its logs."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from typing import Literal

import polars as pl
import sqlalchemy as sa

from tcg_indices.queries.reader import Reader, Row, holds_cards
from tcg_indices.storage.sql import frames, tables
from tcg_indices.storage.sql.levels import within
from tcg_indices.storage.sql.tables import index_values

Log = Literal["rebalances", "restatements"]
#: Of the rows of `directory`.
IS_RAW = pl.col("grade_filter").str.starts_with("raw_")
_LOGS = {"rebalances": tables.index_rebalance_events, "restatements": tables.index_restatements}


def directory(reader: Reader, set_id: int | None = None) -> pl.DataFrame:
    """Every index but the twins, with what places it in a list, and whether it is `paused`."""
    index = tables.indices.c
    columns = index[
        *["id", "slug", "name", "scope_type", "set_id", "family", "run_name", "grade_name"],
        *["grade_filter", "weighting", "parent", "retired", "current_value", "previous_value"],
        *["constituent_count", "last_published_on"],
    ]
    of_set = tables.sets.c.name.label("set_name"), tables.sets.c.slug.label("set_slug")
    query = sa.select(*columns, *of_set).select_from(tables.indices.outerjoin(tables.sets))
    query = query if set_id is None else query.where(index.set_id == set_id)
    rows = reader.frame(query.where(index.same_as.is_(None)))
    of_cards = pl.col("scope_type").is_in(tables.CARD_SCOPES)
    current = (
        pl.when(of_cards).then(reader.current_from[True]).otherwise(reader.current_from[False])
    )
    paused = (pl.col("last_published_on") < current) & ~pl.col("retired")
    return rows.with_columns(paused=paused.fill_null(False))


def leading(indices: pl.DataFrame) -> pl.DataFrame:
    """The index that stands for each set: as a rule, the whole set's composite."""
    order = [
        pl.col("current_value").is_null(),
        pl.col("scope_type") != "set",
        pl.col("grade_filter") != "composite",
        -pl.col("constituent_count").fill_null(0),
        pl.col("family"),
        pl.col("slug"),
    ]
    return indices.drop_nulls("set_id").sort(order).unique("set_id", keep="first")


def broadest(reader: Reader) -> Row | None:
    """The index that stands for the market: the default basket, or the one with most members."""
    index = tables.indices.c
    query = tables.indices.select().where(
        index.inception_date.is_not(None), index.same_as.is_(None), ~index.retired
    )
    order = [
        index.slug != "market",
        index.scope_type == "benchmark",
        index.scope_type == "tokens",
        index.constituent_count.desc(),
        index.scope_type != "basket",
        index.slug,
    ]
    return next(iter(reader.rows(query.order_by(*order).limit(1))), None)


def with_returns(reader: Reader, indices: pl.DataFrame, since: date) -> pl.DataFrame:
    """Adds `change`, from the last level on or before a day. A paused index has none."""
    index, value = tables.indices.c, index_values.c
    before = (
        sa.select(value.value)
        .where(value.index_id == index.id, value.as_of_date <= since)
        .order_by(value.as_of_date.desc())
        .limit(1)
    )
    query = sa.select(index.id, before.scalar_subquery().label("base"))
    bases = reader.frame(query.where(frames.among(index.id, indices["id"])))
    base, is_live = pl.col("base"), ~pl.col("paused") & ~pl.col("retired")
    change = pl.when(base > 0, is_live).then(pl.col("current_value") / base - 1)
    rows = indices.join(bases, "id", "left", maintain_order="left")
    return rows.with_columns(change=change).drop("base")


def relatives(reader: Reader, index: Row) -> list[Row]:
    """The indices that a reader of this one most likely compares it with, the nearest first."""
    other = tables.indices.c
    akin = (other.slug == index["parent"]) | (other.scope_type == "benchmark")
    if index["scope_type"] == "basket":
        akin = other.scope_type == "basket"
    elif holds_cards(index):
        akin = (other.slug == "market") | sa.and_(
            other.set_id == index["set_id"],
            other.family == index["family"],
            (other.grade_name == index["grade_name"])
            | ((other.grade_name == "Composite") & (other.run_name == index["run_name"])),
        )
    query = (
        sa.select(other.slug, other.name)
        .where(akin, other.id != index["id"], other.same_as.is_(None))
        .where(~other.retired, other.inception_date.is_not(None))
        .order_by(other.scope_type == "benchmark", other.constituent_count.desc(), other.slug)
        .limit(4)
    )
    return reader.rows(query)


def set_of(reader: Reader, index: Row) -> Row | None:
    query = tables.sets.select().where(tables.sets.c.id == index["set_id"])
    return next(iter(reader.rows(query)), None)


def latest_day(reader: Reader) -> date | None:
    index = tables.indices.c
    query = sa.select(sa.func.max(index.last_published_on)).where(~index.retired)
    day: date | None = reader.connection.scalar(query)
    return day


def series(reader: Reader, index_id: int) -> pl.DataFrame:
    query = sa.select(*index_values.c["as_of_date", "value"])
    ours = query.where(index_values.c.index_id == index_id)
    return reader.frame(ours.order_by(index_values.c.as_of_date))


def recent(reader: Reader, ids: Sequence[int], first: date) -> pl.DataFrame:
    query = sa.select(*index_values.c["index_id", "as_of_date", "value"])
    return reader.frame(query.where(within(index_values, ids, first, date.max)))


def close(reader: Reader, index_id: int, day: date) -> Row | None:
    """The last published row on or before a day."""
    query = index_values.select().where(within(index_values, [index_id], date.min, day))
    return next(iter(reader.rows(query.order_by(index_values.c.as_of_date.desc()).limit(1))), None)


def indicative(reader: Reader, last_close: Row) -> Row | None:
    """The latest indicative level, if it is newer than the close."""
    table = tables.indicative_values
    day_over = datetime.combine(last_close["as_of_date"], time()) + timedelta(days=1)
    query = table.select().where(
        table.c.index_id == last_close["index_id"],
        table.c.as_of >= min(day_over, last_close["published_at"]),
    )
    return next(iter(reader.rows(query.order_by(table.c.as_of.desc()).limit(1))), None)


def log_length(reader: Reader, log: Log, index_id: int) -> int:
    query = sa.select(sa.func.count()).where(_LOGS[log].c.index_id == index_id)
    return reader.connection.execute(query).scalar_one()


def log_entries(
    reader: Reader, log: Log, index_id: int, skip: int, size: int, on: date | None = None
) -> pl.DataFrame:
    """The latest entry first."""
    table = _LOGS[log]
    order = [column.desc() for column in reversed(list(table.primary_key))]
    query = table.select().where(within(table, [index_id], on or date.min, on or date.max))
    return reader.frame(query.order_by(*order).offset(skip).limit(size))
