"""Identities that the stored rows must keep. Each gives a line for every row that breaks it."""

from datetime import date

import sqlalchemy as sa

from tcg_indices.steps.stages import Branch
from tcg_indices.storage import members, tables

MOST_LINES = 20
MOST_SUMMED = 300_000
_ROUNDING = 0.00005


def value_times_divisor_is_aggregate(
    connection: sa.Connection, branch: Branch, first: date, last: date
) -> list[str]:
    row = tables.index_values.c
    query = _rows(tables.index_values, branch, first, last).where(
        _differs(row.value, row.divisor, row.aggregate_effective_market_cap)
    )
    return _lines(connection, query)


def weights_sum_to_one(
    connection: sa.Connection, branch: Branch, first: date, last: date
) -> list[str]:
    table = (members.TOKENS if branch == "tokens" else members.CARDS).contributions
    # `verify` sums every day. Here a long run is sampled, back from its last day.
    row = tables.index_values.c
    sizes = sa.select(row.as_of_date, sa.func.sum(row.constituent_count))
    sizes = sizes.where(_chosen(tables.index_values, branch, first, last)).group_by(row.as_of_date)
    days = dict(connection.execute(sizes).all())
    sample = sorted(days, reverse=True)[:: 1 + sum(days.values()) // MOST_SUMMED]
    totals = (
        sa.select(table.c.index_id, table.c.as_of_date)
        .where(_chosen(table, branch, first, last), table.c.as_of_date.in_(sample))
        .group_by(table.c.index_id, table.c.as_of_date)
        .having(sa.func.abs(sa.func.sum(table.c.weight) - 1) > 1e-9)
        .subquery()
    )
    return _lines(connection, _rows(totals, branch, first, last))


def rebalance_keeps_the_level(
    connection: sa.Connection, branch: Branch, first: date, last: date
) -> list[str]:
    event, row = tables.index_rebalance_events.c, tables.index_values.c
    query = (
        _rows(tables.index_rebalance_events, branch, first, last)
        .join(
            tables.index_values,
            (row.index_id == event.index_id) & (row.as_of_date == event.market_day),
        )
        .where(
            _differs(row.value, event.divisor_before, event.aggregate_market_cap_before)
            | _differs(row.value, event.divisor_after, event.aggregate_market_cap_after)
        )
    )
    return _lines(connection, query)


def _differs(
    value: sa.ColumnElement[float],
    divisor: sa.ColumnElement[float],
    aggregate: sa.ColumnElement[float],
) -> sa.ColumnElement[bool]:
    """By more than the rounding of the three explains."""
    rounding = (value + divisor) * sa.literal(_ROUNDING * 1.001, sa.Double) + 0.0051
    return sa.func.abs(value * divisor - aggregate) > rounding + aggregate * sa.literal(
        1e-12, sa.Double
    )


def _chosen(
    table: sa.FromClause, branch: Branch, first: date, last: date
) -> sa.ColumnElement[bool]:
    index = tables.indices.alias()
    in_market = index.c.scope_type.in_(tables.CARD_SCOPES) == (branch == "cards")
    ids = sa.select(index.c.id).where(in_market)
    return table.c.index_id.in_(ids) & table.c.as_of_date.between(first, last)


def _rows(table: sa.FromClause, branch: Branch, first: date, last: date) -> sa.Select[str, date]:
    return (
        sa.select(tables.indices.c.slug, table.c.as_of_date)
        .select_from(table.join(tables.indices, tables.indices.c.id == table.c.index_id))
        .where(_chosen(table, branch, first, last))
    )


def _lines(connection: sa.Connection, query: sa.Select[str, date]) -> list[str]:
    return [f"{slug} on {day}" for slug, day in sorted(connection.execute(query))[:MOST_LINES]]
