"""Reading and replacing published levels, with the log of what that restates."""

from collections.abc import Sequence
from datetime import date, datetime

import polars as pl
import sqlalchemy as sa

from tcg_indices.storage import frames, tables
from tcg_indices.storage.tables import index_values

KEY = ["index_id", "as_of_date"]
FIGURES = [
    "value",
    "divisor",
    "aggregate_effective_market_cap",
    "constituent_count",
    "divisor_adjusted_today",
    "linked_weight",
]
_EXACT = [
    index_values.c.index_id,
    index_values.c.as_of_date.label("day"),
    index_values.c.exact_value.label("level"),
    index_values.c.exact_aggregate.label("aggregate"),
    index_values.c.constituent_count,
]


def exact(connection: sa.Connection, ids: Sequence[int], first: date, last: date) -> pl.DataFrame:
    return frames.read(connection, sa.select(*_EXACT).where(within(index_values, ids, first, last)))


def latest(
    connection: sa.Connection, ids: Sequence[int], before: date, skip: int = 0
) -> pl.DataFrame:
    """Each index's last unrounded row before a day, or the one `skip` rows earlier."""
    other = index_values.alias()
    row = (
        sa.select(other.c.id)
        .where(other.c.index_id == tables.indices.c.id, other.c.as_of_date < before)
        .order_by(other.c.as_of_date.desc())
        .limit(1)
        .offset(skip)
        .scalar_subquery()
    )
    chosen = sa.select(row).select_from(tables.indices).where(tables.indices.c.id.in_(ids))
    return frames.read(connection, sa.select(*_EXACT).where(index_values.c.id.in_(chosen)))


def headline(
    connection: sa.Connection, of_tokens: bool, first: date, last: date
) -> tuple[str, dict[date, float]]:
    """The slug and levels of a market's broadest index."""
    index = tables.indices.c
    broadest = connection.execute(
        sa.select(index.id, index.slug)
        .where(index.scope_type == ("tokens" if of_tokens else "set"), ~index.retired)
        .order_by(sa.func.coalesce(index.constituent_count, 0).desc(), index.id)
        .limit(1)
    ).first()
    ours = within(index_values, [broadest.id] if broadest else [], first, last)
    rows = connection.execute(
        sa.select(index_values.c.as_of_date, index_values.c.value).where(ours)
    )
    return broadest.slug if broadest else "", dict(rows.all())


def within(table: sa.Table, ids: Sequence[int], first: date, last: date) -> sa.ColumnElement[bool]:
    return table.c.index_id.in_(ids) & table.c.as_of_date.between(first, last)


def replace(
    connection: sa.Connection,
    ids: Sequence[int],
    span: tuple[date, date],
    values: pl.DataFrame,
    *,
    past_through: date | None,
    cause: str,
    now: datetime,
) -> bool:
    """Make the span hold the engine's `values`, and say whether a published figure changed."""
    ours = within(index_values, ids, *span)
    old = frames.read(connection, index_values.select().where(ours))
    new = frames.rounded(_as_rows(values), index_values)
    new = new.cast({name: old.schema[name] for name in new.columns})
    same = old.join(new, [*KEY, *FIGURES], "semi", nulls_equal=True)
    gone, come = old.join(same, KEY, "anti"), new.join(same, KEY, "anti")

    frames.insert(connection, tables.superseded_values, gone.with_columns(superseded_at=now))
    moved = gone.select(*KEY, value_before="value").join(
        come.select(*KEY, value_after="value"), KEY, "full", coalesce=True
    )
    before, after = pl.col("value_before"), pl.col("value_after")
    in_the_past = before.is_not_null() | (pl.col("as_of_date") <= (past_through or date.min))
    restated = moved.filter(before.ne_missing(after), in_the_past)
    frames.insert(
        connection,
        tables.index_restatements,
        restated.with_columns(restated_at=now, cause=pl.lit(cause)),
    )

    rows = new.join(same.select(*KEY, "published_at"), KEY, "left")
    connection.execute(index_values.delete().where(ours))
    frames.insert(
        connection, index_values, rows.with_columns(pl.col("published_at").fill_null(now)).sort(KEY)
    )
    return bool(gone.height or restated.height)


def _as_rows(values: pl.DataFrame) -> pl.DataFrame:
    return values.select(
        "index_id",
        "divisor",
        "constituent_count",
        "divisor_adjusted_today",
        "linked_weight",
        # A row's id follows from its key, so it is the same however often it is written.
        id=pl.col("index_id") * 100_000 + pl.col("day").cast(pl.Int64),
        as_of_date="day",
        value="level",
        aggregate_effective_market_cap="aggregate",
        exact_value="level",
        exact_aggregate="aggregate",
    )
