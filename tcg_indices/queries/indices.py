"""A little of an index at a time: its place among the others, its levels and its logs."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from typing import Literal

import polars as pl
import sqlalchemy as sa

from tcg_indices.queries.reader import Reader, Row
from tcg_indices.storage import tables
from tcg_indices.storage.levels import within
from tcg_indices.storage.tables import index_values

Log = Literal["rebalances", "restatements"]
_LOGS = {"rebalances": tables.index_rebalance_events, "restatements": tables.index_restatements}


def directory(reader: Reader) -> pl.DataFrame:
    """Every index, with what places it on the overview."""
    columns = tables.indices.c[
        *["id", "slug", "name", "scope_type", "set_id", "family", "run_name", "grade_name"],
        *["parent", "retired", "current_value", "previous_value", "constituent_count"],
        "last_published_on",
    ]
    query = sa.select(*columns, tables.sets.c.name.label("set_name"))
    return reader.frame(query.select_from(tables.indices.outerjoin(tables.sets)))


def relatives(reader: Reader, index: Row) -> list[Row]:
    """The indices that a reader of this one most likely compares it with, the nearest first."""
    other = tables.indices.c
    akin = other.slug == index["parent"]
    if index["set_id"] is not None:
        akin = sa.and_(
            other.set_id == index["set_id"],
            other.family == index["family"],
            (other.grade_name == index["grade_name"])
            | ((other.grade_name == "Composite") & (other.run_name == index["run_name"])),
        )
    is_benchmark = other.scope_type == "benchmark"
    query = (
        sa.select(other.slug, other.name)
        .where(akin | is_benchmark, other.id != index["id"])
        .where(~other.retired, other.inception_date.is_not(None))
        .order_by(is_benchmark, other.constituent_count.desc(), other.slug)
        .limit(4)
    )
    return reader.rows(query)


def latest_day(reader: Reader) -> date | None:
    query = sa.select(sa.func.max(tables.indices.c.last_published_on))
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
