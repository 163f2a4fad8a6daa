"""What the asset checks ask: which stored rows break an identity."""

import json
from collections.abc import Callable
from datetime import date

import sqlalchemy as sa

from tcg_indices.steps.stages import Branch
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, members, tables

#: From one day to another.
Days = tuple[date, date]
#: Selects the slug and the day of each row that breaks it.
Identity = Callable[[Branch, Days], sa.Select[str, date]]

MOST_LINES = 20
MOST_SUMMED = 300_000
_ROUNDING = 0.00005
_BROKEN = "broken "


def value_times_divisor_is_aggregate(branch: Branch, days: Days) -> sa.Select[str, date]:
    """Each level times its divisor is its aggregate."""
    row = tables.index_values.c
    return _rows(tables.index_values, branch, days).where(
        _differs(row.value, row.divisor, row.aggregate_effective_market_cap)
    )


def weights_sum_to_one(branch: Branch, days: Days) -> sa.Select[str, date]:
    """Each day's weights add up to 1. A long run is sampled, and `verify` sums every day."""
    table = (members.TOKENS if branch == "tokens" else members.CARDS).contributions
    totals = (
        sa.select(table.c.index_id, table.c.as_of_date)
        .where(_chosen(table, branch, days))
        .group_by(table.c.index_id, table.c.as_of_date)
        .having(sa.func.abs(sa.func.sum(table.c.weight) - 1) > 1e-9)
        .subquery()
    )
    return _rows(totals, branch, days)


def rebalance_keeps_the_level(branch: Branch, days: Days) -> sa.Select[str, date]:
    """The divisors before and after each rebalance give the same level."""
    event, row = tables.index_rebalance_events.c, tables.index_values.c
    return (
        _rows(tables.index_rebalance_events, branch, days)
        .join(
            tables.index_values,
            (row.index_id == event.index_id) & (row.as_of_date == event.market_day),
        )
        .where(
            _differs(row.value, event.divisor_before, event.aggregate_market_cap_before)
            | _differs(row.value, event.divisor_after, event.aggregate_market_cap_after)
        )
    )


IDENTITIES: dict[str, list[Identity]] = {
    "values": [value_times_divisor_is_aggregate, weights_sum_to_one],
    "rebalances": [rebalance_keeps_the_level],
}


def audited(
    home: Home, identity: Identity, branch: Branch, written: tuple[date, date] | None
) -> list[str]:
    """A line for each row that breaks the identity, on the days just written or on any before.

    Scanning all history at each run would be slow, so the days on which it broke are remembered.
    """
    fact = f"{_BROKEN}{identity.__name__} {branch}"
    with database.reading(home) as connection:
        before = database.read_facts(connection).get(fact, "")
        known = [date.fromisoformat(day) for day in json.loads(before)["days"]] if before else []
        spans = [(day, day) for day in known]
        if written and identity is weights_sum_to_one:
            spans += [(day, day) for day in _sample(connection, branch, written)]
        elif written:
            spans.append(written)
        queries = (identity(branch, days) for days in spans)
        rows = sorted({(slug, day) for query in queries for slug, day in connection.execute(query)})
    lines = [f"{slug} on {day}" for slug, day in rows]
    now = json.dumps({"days": sorted({str(day) for _, day in rows}), "first": lines[:3]})
    if (now := now if rows else "") != before:
        with database.writing(home) as connection:
            database.write_facts(connection, **{fact: now})
    return lines


def broken(facts: dict[str, str]) -> list[str]:
    """A sentence for each identity that was broken when it was last checked."""
    return [
        f"The check {name.split()[1]} failed: {'; '.join(json.loads(text)['first'])}."
        for name, text in sorted(facts.items())
        if name.startswith(_BROKEN) and text
    ]


def _sample(connection: sa.Connection, branch: Branch, days: Days) -> list[date]:
    """Evenly spaced, back from the last day, with about `MOST_SUMMED` contributions in all."""
    row = tables.index_values.c
    query = sa.select(row.as_of_date, sa.func.sum(row.constituent_count))
    query = query.where(_chosen(tables.index_values, branch, days)).group_by(row.as_of_date)
    sizes = dict(connection.execute(query).all())
    return sorted(sizes, reverse=True)[:: 1 + sum(sizes.values()) // MOST_SUMMED]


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


def _chosen(table: sa.FromClause, branch: Branch, days: Days) -> sa.ColumnElement[bool]:
    """No run writes a retired index's rows again, so only `verify` reads those."""
    index, day = tables.indices.alias(), table.c.as_of_date
    in_branch = index.c.scope_type.in_(tables.CARD_SCOPES) == (branch == "cards")
    ids = sa.select(index.c.id).where(in_branch, ~index.c.retired)
    # Only for a day that is named does SQLite skip the other days of the contributions view.
    return table.c.index_id.in_(ids) & (
        day == days[0] if days[0] == days[1] else day.between(*days)
    )


def _rows(table: sa.FromClause, branch: Branch, days: Days) -> sa.Select[str, date]:
    return (
        sa.select(tables.indices.c.slug, table.c.as_of_date)
        .select_from(table.join(tables.indices, tables.indices.c.id == table.c.index_id))
        .where(_chosen(table, branch, days))
    )
