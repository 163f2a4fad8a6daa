"""The asset checks' queries, which find stored rows that break an arithmetic identity."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from itertools import groupby
from typing import NamedTuple

import sqlalchemy as sa

from tcg_indices.steps.step_graph import STEPS, Branch
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, member_rows, problems, tables
from tcg_indices.storage.sql.problems import Problem


class Scope(NamedTuple):
    """The rows that a check reads: some days of some indices, or of all in the branch."""

    branch: Branch
    first: date
    last: date
    index_ids: Sequence[int] | None = None


#: A check. Its query selects the slug, the index's id and the day of each row that fails it.
Identity = Callable[[Scope], sa.Select[str, int, date]]

MOST_LINES = 20
#: The contributions that are summed for one day, and for a run of any length.
SUMMED_IN_A_DAY, SUMMED_IN_A_RUN = 10_000, 300_000
MEND = "`tcg-indices run --recompute` writes these rows again."
_ROUNDING = 0.00005


def value_times_divisor_is_aggregate(scope: Scope) -> sa.Select[str, int, date]:
    """Select the levels whose value × divisor is off their aggregate by more than rounding."""
    row = tables.index_values.c
    return _select_rows(tables.index_values, scope).where(
        _is_off(row.value, row.divisor, row.aggregate_effective_market_cap)
    )


def weights_sum_to_one(scope: Scope) -> sa.Select[str, int, date]:
    """Select the sampled days on which an index's weights do not add up to 1. `verify` sums all."""
    table = (member_rows.TOKENS if scope.branch == "tokens" else member_rows.CARDS).contributions
    totals = (
        sa.select(table.c.index_id, table.c.as_of_date)
        .where(_is_in(table, scope))
        .group_by(table.c.index_id, table.c.as_of_date)
        .having(sa.func.abs(sa.func.sum(table.c.weight) - 1) > 1e-9)
        .subquery()
    )
    return _select_rows(totals, scope)


def rebalance_keeps_the_level(scope: Scope) -> sa.Select[str, int, date]:
    """Select the rebalances whose aggregate ÷ divisor, before or after, is not the day's level."""
    event, row = tables.index_rebalance_events.c, tables.index_values.c
    return (
        _select_rows(tables.index_rebalance_events, scope)
        .join(
            tables.index_values,
            (row.index_id == event.index_id) & (row.as_of_date == event.market_day),
        )
        .where(
            _is_off(row.value, event.divisor_before, event.aggregate_market_cap_before)
            | _is_off(row.value, event.divisor_after, event.aggregate_market_cap_after)
        )
    )


IDENTITIES: dict[str, list[Identity]] = {
    "values": [value_times_divisor_is_aggregate, weights_sum_to_one],
    "rebalances": [rebalance_keeps_the_level],
}


def audit(
    home: Home, asset: str, identity: Identity, written: tuple[date, date] | None
) -> list[str]:
    """Run one check of an asset, store its failures as problems, and return a line for each row.

    It reads only the days just `written` (for weights, a sample) and the rows that failed before.
    Earlier failures that now pass are cleared.
    """
    name = identity.__name__
    with database.reading(home) as connection:
        scopes = failed_before = _find_failed_scopes(problems.read(connection), asset, identity)
        if written:
            scope = Scope(STEPS[asset].branch, *written)
            is_sampled = identity is weights_sum_to_one
            scopes = failed_before + (choose_sample(connection, scope) if is_sampled else [scope])
        rows = sorted({row for s in scopes for row in connection.execute(identity(s))})
    failed = []
    for (slug, index_id), of_index in groupby(rows, lambda row: row[:2]):
        days: list[date] = [day for _, _, day in of_index]
        first, last = days[0], days[-1]
        message = f"{slug} on {first}" + (f" and up to {last}" if last > first else "")
        failed.append(Problem("failed_check", message, None, asset, name, index_id, first, last))
    if failed or failed_before:
        with database.writing(home) as connection:
            problems.replace(connection, "failed_check", failed, asset=asset, check_name=name)
    return [f"{slug} on {day}" for slug, _, day in rows]


def explain_block(home: Home, asset: str) -> str | None:
    """Return a sentence on the failed check upstream that blocks this asset, or None if none does.

    Each recorded failure is queried again, and counts only if it still fails.
    """
    with database.reading(home) as connection:
        stored = problems.read(connection)
        for upstream in STEPS[asset].after:
            for identity in IDENTITIES.get(STEPS[upstream].kind, []):
                scopes = _find_failed_scopes(stored, upstream, identity)
                if any(connection.execute(identity(scope).limit(1)).all() for scope in scopes):
                    return f"{asset} waits until {upstream} passes its check {identity.__name__}."
    return None


def describe_failures(stored: Iterable[Problem]) -> list[str]:
    """Return a sentence for each failed check among these problems, with up to three failures."""
    messages = defaultdict[str | None, dict[str, None]](dict)
    for problem in problems.select_kind(stored, "failed_check"):
        messages[problem.check_name][problem.message] = None
    return [
        f"The check {name} failed: {'; '.join([*failures][:3])}."
        for name, failures in messages.items()
    ]


def choose_sample(connection: sa.Connection, scope: Scope) -> list[Scope]:
    """Choose a sample of the scope's days and indices for the check of weights, as a scope per day.

    The days are evenly spaced, back from the last. If the indices have too many members for one
    day, each day takes every nth index, starting one further on.
    """
    index, days = tables.indices.c, [scope.last]
    begun = _select_ids(scope.branch).add_columns(sa.func.coalesce(index.constituent_count, 0))
    sizes: dict[int, int] = dict(
        connection.execute(begun.where(index.inception_date.is_not(None))).all()
    )
    if scope.first < scope.last:
        published = sa.select(tables.index_values.c.as_of_date).distinct()
        days = list(connection.scalars(published.where(_is_in(tables.index_values, scope))))
    ids, size = sorted(sizes), sum(sizes.values())
    turns = min(1 + size // SUMMED_IN_A_DAY, len(ids)) or 1
    sampled = sorted(days, reverse=True)[:: 1 + len(days) * size // turns // SUMMED_IN_A_RUN]
    # Days at even steps could all fall on one turn, so the turn goes by a day's place among them.
    return [
        Scope(scope.branch, day, day, ids[(sampled[0].toordinal() - place) % turns :: turns])
        for place, day in enumerate(sampled)
    ]


def _find_failed_scopes(stored: Iterable[Problem], asset: str, identity: Identity) -> list[Scope]:
    """Return the indices and days on which this asset's check is recorded as failing."""
    return [
        Scope(
            STEPS[asset].branch,
            problem.first_day or date.min,
            problem.last_day or date.max,
            None if problem.index_id is None else [problem.index_id],
        )
        for problem in stored
        if (problem.asset, problem.check_name) == (asset, identity.__name__)
    ]


def _is_off(
    value: sa.ColumnElement[float],
    divisor: sa.ColumnElement[float],
    aggregate: sa.ColumnElement[float],
) -> sa.ColumnElement[bool]:
    """Build the SQL test that value × divisor differs from the aggregate by more than rounding."""
    rounding = (value + divisor) * sa.literal(_ROUNDING * 1.001, sa.Double) + 0.0051
    return sa.func.abs(value * divisor - aggregate) > rounding + aggregate * sa.literal(
        1e-12, sa.Double
    )


def _is_in(table: sa.FromClause, scope: Scope) -> sa.ColumnElement[bool]:
    """Build the SQL test for a table's rows of the scope's indices and days."""
    # SQLite skips the rest of the contributions view only for ids and a day that are spelled out.
    day, first, last = table.c.as_of_date, scope.first, scope.last
    ids = _select_ids(scope.branch).correlate(None) if scope.index_ids is None else scope.index_ids
    return table.c.index_id.in_(ids) & (day == first if first == last else day.between(first, last))


def _select_ids(branch: Branch) -> sa.Select[int]:
    """Select the ids of the card indices, or of the token indices, that are not retired.

    No run writes a retired one again, so only `verify` reads those.
    """
    index = tables.indices.c
    in_branch = index.scope_type.in_(tables.CARD_SCOPES) == (branch == "cards")
    return sa.select(index.id).where(in_branch, ~index.retired)


def _select_rows(table: sa.FromClause, scope: Scope) -> sa.Select[str, int, date]:
    """Select the slug, index id and day of the live indices' rows within the scope."""
    return (
        sa.select(tables.indices.c.slug, table.c.index_id, table.c.as_of_date)
        .select_from(table.join(tables.indices, tables.indices.c.id == table.c.index_id))
        .where(_is_in(table, scope), ~tables.indices.c.retired)
    )
