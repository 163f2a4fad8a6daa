"""Small queries about indices, for the pages: lists, levels, returns, holds and logs."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from typing import Annotated, Literal

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.schemas import Schema
from tcg_indices.queries.indices.returns import DailyLevels, read_returns
from tcg_indices.queries.reader import Reader, Row, holds_cards
from tcg_indices.storage.sql import tables
from tcg_indices.storage.sql.level_rows import is_within
from tcg_indices.storage.sql.tables import index_values

INDEX_LIST = Schema(
    {
        **dict.fromkeys(["id", "set_id", "constituent_count"], pl.Int64()),
        **dict.fromkeys(["slug", "name", "scope_type", "family", "run_name"], pl.String()),
        **dict.fromkeys(["grade_name", "grade_filter", "weighting", "parent"], pl.String()),
        **dict.fromkeys(["group_key", "set_name", "set_slug"], pl.String()),
        **dict.fromkeys(["current_value", "previous_value"], pl.Float64()),
        **dict.fromkeys(["inception_date", "last_published_on"], pl.Date()),
        **dict.fromkeys(["retired", "under_review", "paused"], pl.Boolean()),
    }
)
IndexList = Annotated[pl.DataFrame, INDEX_LIST]
Log = Literal["rebalances", "restatements"]
#: Below this fresh weight, a level rests on few recent sales.
LITTLE_FRESH_WEIGHT = 0.2
#: Marks the indices of ungraded cards among the rows of `list_indices`.
IS_RAW = pl.col("grade_filter").str.starts_with("raw_")
_LOGS = {"rebalances": tables.index_rebalance_events, "restatements": tables.index_restatements}


def list_indices(reader: Reader, set_id: int | None = None) -> IndexList:
    """Return every index, or one set's, with its set's name, `paused` and `under_review`.

    Indices that duplicate another are left out. One whose newer level is held is `under_review`.
    """
    index = tables.indices.c
    columns = (index[name] for name in INDEX_LIST if name in index)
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


def choose_leading(indices: IndexList) -> IndexList:
    """Keep the one index that best represents each set, as a rule the whole set's composite.

    Indices that belong to no set are dropped.
    """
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
    """Return the index that best represents the market, or None if no index is publishing.

    That is the basket `market`, or else the index with most members, with card indices first.
    """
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


def with_returns(reader: Reader, indices: IndexList, period: str) -> IndexList:
    """Add each index's return over a period: `change`, and its margin `low` to `high`.

    They are null for a paused or retired index.
    """
    running = indices.filter(~pl.col("paused"), ~pl.col("retired"))["id"]
    returns = read_returns(reader.connection, running, reader.horizon, [period])
    figures = returns.select("change", "low", "high", id="index_id")
    return indices.join(figures, "id", "left", maintain_order="left")


def list_relatives(reader: Reader, index: Row) -> list[Row]:
    """Return the slug and name of up to four indices to suggest comparing this one with.

    A basket gets other baskets, a set's index the market and its own set's similar indices, and a
    token index its parent and the benchmarks.
    """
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
    """Return the last day on which any index that is not retired published a level, or None.

    With `of_cards`, only card indices count.
    """
    index = tables.indices.c
    query = sa.select(sa.func.max(index.last_published_on)).where(~index.retired)
    query = query.where(index.scope_type.in_(tables.CARD_SCOPES)) if of_cards else query
    day: date | None = reader.connection.scalar(query)
    return day


def read_series(reader: Reader, index_id: int, *more_columns: str) -> DailyLevels:
    """Return an index's `as_of_date` and `value` on each published day, oldest first.

    `more_columns` names further columns of `index_values` to read.
    """
    query = sa.select(*index_values.c["as_of_date", "value", *more_columns])
    ours = query.where(index_values.c.index_id == index_id)
    return reader.frame(ours.order_by(index_values.c.as_of_date))


def find_thin_stretches(levels: DailyLevels) -> list[tuple[date, date]]:
    """Return the first and last day of each run of levels that rest on few recent sales.

    Those are the levels whose `fresh_weight` is under LITTLE_FRESH_WEIGHT.
    """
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
    """Return an index's last row of `index_values` on or before a day, or None if it has none."""
    query = index_values.select().where(is_within(index_values, [index_id], date.min, day))
    return next(iter(reader.rows(query.order_by(index_values.c.as_of_date.desc()).limit(1))), None)


def find_indicative(reader: Reader, last_close: Row) -> Row | None:
    """Return an index's latest intraday (indicative) level if newer than the close, or None."""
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
    """Return `size` of an index's rebalances or restatements, latest first, after `skip` of them.

    With `on`, only the entries of that day are read.
    """
    table = _LOGS[log]
    order = [column.desc() for column in reversed(list(table.primary_key))]
    query = table.select().where(is_within(table, [index_id], on or date.min, on or date.max))
    return reader.frame(query.order_by(*order).offset(skip).limit(size))
