"""Small readings of indices for the pages: lists, levels, returns and logs."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from typing import Literal

import polars as pl
import sqlalchemy as sa

from tcg_indices.queries.indices.returns import read_returns
from tcg_indices.queries.reader import Reader, Row, holds_cards
from tcg_indices.storage.sql import tables
from tcg_indices.storage.sql.level_rows import is_within
from tcg_indices.storage.sql.tables import index_values

Log = Literal["rebalances", "restatements"]
#: Below this fresh weight, a level rests on few recent sales.
LITTLE_FRESH_WEIGHT = 0.2
#: Marks the indices of ungraded cards among the rows of `list_indices`.
IS_RAW = pl.col("grade_filter").str.starts_with("raw_")
_LOGS = {"rebalances": tables.index_rebalance_events, "restatements": tables.index_restatements}


def list_indices(reader: Reader, set_id: int | None = None) -> pl.DataFrame:
    """Return every index, or one set's, without twins and with whether it is `paused`.

    One whose newer level is held is `under_review`, and not paused.
    """
    index = tables.indices.c
    columns = index[
        *["id", "slug", "name", "scope_type", "set_id", "family", "run_name", "grade_name"],
        *["grade_filter", "weighting", "parent", "retired", "current_value", "previous_value"],
        *["constituent_count", "inception_date", "last_published_on", "group_key"],
    ]
    of_set = tables.sets.c.name.label("set_name"), tables.sets.c.slug.label("set_slug")
    query = sa.select(*columns, *of_set).select_from(tables.indices.outerjoin(tables.sets))
    query = query if set_id is None else query.where(index.set_id == set_id)
    rows = reader.frame(query.where(index.same_as.is_(None)))
    is_held = pl.col("group_key").is_in(list(reader.held_groups)).fill_null(False)
    return with_paused(reader, rows.with_columns(under_review=is_held))


def with_paused(reader: Reader, indices: pl.DataFrame) -> pl.DataFrame:
    """Add the column `paused` to rows of the `indices` table, as `Reader.is_paused` decides it."""
    rows = indices["scope_type", "group_key", "retired", "last_published_on"].iter_rows(named=True)
    return indices.with_columns(pl.Series("paused", map(reader.is_paused, rows), pl.Boolean))


def choose_leading(indices: pl.DataFrame) -> pl.DataFrame:
    """Keep the index that stands for each set, which as a rule is the whole set's composite."""
    order = [
        pl.col("current_value").is_null(),
        pl.col("scope_type") != "set",
        pl.col("grade_filter") != "composite",
        -pl.col("constituent_count").fill_null(0),
        pl.col("family"),
        pl.col("slug"),
    ]
    return indices.drop_nulls("set_id").sort(order).unique("set_id", keep="first")


def find_market(reader: Reader) -> Row | None:
    """Return the index that stands for the market: `market`, or the one with most members."""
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


def with_returns(reader: Reader, indices: pl.DataFrame, period: str) -> pl.DataFrame:
    """Add each index's `change`, `low` and `high` over a period. One that has stopped has none."""
    running = indices.filter(~pl.col("paused"), ~pl.col("retired"))["id"]
    returns = read_returns(reader.connection, running, reader.horizon, [period])
    figures = returns.select("change", "low", "high", id="index_id")
    return indices.join(figures, "id", "left", maintain_order="left")


def list_relatives(reader: Reader, index: Row) -> list[Row]:
    """Return the few indices that a reader most likely compares this one with, nearest first."""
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


def find_set(reader: Reader, index: Row) -> Row | None:
    """Return the row of the card set that an index belongs to, or None if it has none."""
    query = tables.sets.select().where(tables.sets.c.id == index["set_id"])
    return next(iter(reader.rows(query)), None)


def find_latest_day(reader: Reader, *, of_cards: bool = False) -> date | None:
    """Return the last day on which any index that is not retired, or any of cards, published."""
    index = tables.indices.c
    query = sa.select(sa.func.max(index.last_published_on)).where(~index.retired)
    query = query.where(index.scope_type.in_(tables.CARD_SCOPES)) if of_cards else query
    day: date | None = reader.connection.scalar(query)
    return day


def series(reader: Reader, index_id: int, *more_columns: str) -> pl.DataFrame:
    """Return an index's `as_of_date` and `value` on each published day, oldest first."""
    query = sa.select(*index_values.c["as_of_date", "value", *more_columns])
    ours = query.where(index_values.c.index_id == index_id)
    return reader.frame(ours.order_by(index_values.c.as_of_date))


def find_thin_stretches(levels: pl.DataFrame) -> list[tuple[date, date]]:
    """Return the first and last day of each stretch of levels with little `fresh_weight`."""
    day, is_thin = pl.col("as_of_date"), pl.col("fresh_weight") < LITTLE_FRESH_WEIGHT
    thin = levels.with_columns(stretch=is_thin.rle_id()).filter(is_thin)
    ends = thin.group_by("stretch", maintain_order=True).agg(first=day.first(), last=day.last())
    return ends.select("first", "last").rows()


def find_first_held_day(reader: Reader, index: Row | None = None) -> date | None:
    """Return the first day whose level is held for review in an index's group, or None.

    Without an index, it looks at every card index.
    """
    other = tables.indices.c
    return _find_first_hold(
        reader, other.id == index["id"] if index else other.scope_type.in_(tables.CARD_SCOPES)
    )


def find_first_held_day_in_sets(reader: Reader, set_ids: pl.Series) -> date | None:
    """Return the first day whose level is held for review in any index of these sets, or None."""
    return _find_first_hold(reader, tables.indices.c.set_id.in_(set_ids.unique().to_list()))


def _find_first_hold(reader: Reader, which_indices: sa.ColumnElement[bool]) -> date | None:
    """Return the earliest day of an open hold in the groups of the indices chosen, or None."""
    if not reader.held_groups:
        return None
    hold, groups = tables.index_holds.c, sa.select(tables.indices.c.group_key).where(which_indices)
    query = sa.select(sa.func.min(hold.as_of_date))
    day: date | None = reader.connection.scalar(
        query.where(hold.outcome == "held", hold.group_key.in_(groups))
    )
    return day


def read_levels_since(reader: Reader, ids: Sequence[int], first: date) -> pl.DataFrame:
    """Return the `index_id`, `as_of_date` and `value` of these indices from a day on."""
    query = sa.select(*index_values.c["index_id", "as_of_date", "value"])
    return reader.frame(query.where(is_within(index_values, ids, first, date.max)))


def find_close(reader: Reader, index_id: int, day: date) -> Row | None:
    """Return an index's last row of `index_values` on or before a day."""
    query = index_values.select().where(is_within(index_values, [index_id], date.min, day))
    return next(iter(reader.rows(query.order_by(index_values.c.as_of_date.desc()).limit(1))), None)


def find_indicative(reader: Reader, last_close: Row) -> Row | None:
    """Return the latest indicative level, if it is newer than the close."""
    table = tables.indicative_values
    day_over = datetime.combine(last_close["as_of_date"], time()) + timedelta(days=1)
    query = table.select().where(
        table.c.index_id == last_close["index_id"],
        table.c.as_of >= min(day_over, last_close["published_at"]),
    )
    return next(iter(reader.rows(query.order_by(table.c.as_of.desc()).limit(1))), None)


def count_log_entries(reader: Reader, log: Log, index_id: int) -> int:
    """Count an index's rebalances or its restatements, whichever `log` names."""
    query = sa.select(sa.func.count()).where(_LOGS[log].c.index_id == index_id)
    return reader.connection.execute(query).scalar_one()


def read_log_entries(
    reader: Reader, log: Log, index_id: int, skip: int, size: int, on: date | None = None
) -> pl.DataFrame:
    """Return a page of an index's rebalances or restatements, the latest first."""
    table = _LOGS[log]
    order = [column.desc() for column in reversed(list(table.primary_key))]
    query = table.select().where(is_within(table, [index_id], on or date.min, on or date.max))
    return reader.frame(query.order_by(*order).offset(skip).limit(size))
