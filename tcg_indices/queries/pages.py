"""What the pages read beside the exports: a little of a table at a time, with names for people."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from typing import Any

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.atoms import grade_label
from tcg_indices.storage import frames, tables
from tcg_indices.storage.levels import within
from tcg_indices.storage.tables import index_values

Row = dict[str, Any]


def directory(connection: sa.Connection) -> pl.DataFrame:
    """Every index, with what places it on the overview."""
    columns = tables.indices.c[
        *["id", "slug", "name", "scope_type", "set_id", "family", "run_name", "grade_name"],
        *["parent", "retired", "current_value", "previous_value", "constituent_count"],
        "last_published_on",
    ]
    query = sa.select(*columns, tables.sets.c.name.label("set_name"))
    return frames.read(connection, query.select_from(tables.indices.outerjoin(tables.sets)))


def relatives(connection: sa.Connection, index: Row) -> list[Row]:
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
    return [dict(row) for row in connection.execute(query).mappings()]


def latest_day(connection: sa.Connection) -> date | None:
    day: date | None = connection.scalar(sa.select(sa.func.max(tables.indices.c.last_published_on)))
    return day


def series(connection: sa.Connection, index_id: int) -> pl.DataFrame:
    query = sa.select(*index_values.c["as_of_date", "value"])
    ours = query.where(index_values.c.index_id == index_id)
    return frames.read(connection, ours.order_by(index_values.c.as_of_date))


def recent(connection: sa.Connection, ids: Sequence[int], first: date) -> pl.DataFrame:
    query = sa.select(*index_values.c["index_id", "as_of_date", "value"])
    return frames.read(connection, query.where(within(index_values, ids, first, date.max)))


def close(connection: sa.Connection, index_id: int, day: date) -> Row | None:
    """The last published row on or before a day."""
    query = index_values.select().where(within(index_values, [index_id], date.min, day))
    found = connection.execute(query.order_by(index_values.c.as_of_date.desc()).limit(1))
    return next(map(dict, found.mappings()), None)


def indicative(connection: sa.Connection, last_close: Row) -> Row | None:
    """The latest indicative level, if it is newer than the close."""
    table = tables.indicative_values
    day_over = datetime.combine(last_close["as_of_date"], time()) + timedelta(days=1)
    query = table.select().where(
        table.c.index_id == last_close["index_id"],
        table.c.as_of >= min(day_over, last_close["published_at"]),
    )
    found = connection.execute(query.order_by(table.c.as_of.desc()).limit(1))
    return next(map(dict, found.mappings()), None)


def count(connection: sa.Connection, table: sa.Table, index_id: int, *where: Any) -> int:
    query = sa.select(sa.func.count()).select_from(table)
    return connection.execute(query.where(table.c.index_id == index_id, *where)).scalar_one()


def newest(
    connection: sa.Connection, table: sa.Table, index_id: int, *where: Any, skip: int, size: int
) -> pl.DataFrame:
    """Rows of one of an index's logs, the latest entry first."""
    order = [column.desc() for column in reversed(list(table.primary_key))]
    query = table.select().where(table.c.index_id == index_id, *where)
    return frames.read(connection, query.order_by(*order).offset(skip).limit(size))


def labelled(connection: sa.Connection, members: pl.DataFrame) -> pl.DataFrame:
    """Adds `name`, `detail` and `graded` to rows that have the exports' key columns."""
    printing, token = tables.printings.c, tables.tokens.c
    cards = sa.select(printing.id.label("printing_id"), *printing["card_name", "card_number"])
    cards = cards.add_columns(printing.variant).where(
        printing.id.in_(members["printing_id"].drop_nulls().unique().to_list())
    )
    tokens = sa.select(token.symbol, token.name.label("token_name")).where(
        token.symbol.in_(members["symbol"].drop_nulls().unique().to_list())
    )
    detail = ["#" + pl.col("card_number"), pl.col("variant").replace("", None), "token_name"]
    return (
        members.join(frames.read(connection, cards), "printing_id", "left", maintain_order="left")
        .join(frames.read(connection, tokens), "symbol", "left", maintain_order="left")
        .with_columns(
            name=pl.coalesce("card_name", "symbol"),
            detail=pl.concat_str(detail, separator=" · ", ignore_nulls=True),
            graded=pl.format("{} {}", "grader", grade_label(pl.col("grade"))),
        )
    )
