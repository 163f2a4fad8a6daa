"""Answers that read the whole market, kept in memory until a run changes the home."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

import sqlalchemy as sa

from tcg_indices.queries.reader import Reader
from tcg_indices.storage.sql import tables

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")
KEPT = 16
#: A reader's connection holds one snapshot, so a page with many answers reads the state once.
_STATES: WeakKeyDictionary[sa.Connection, Hashable] = WeakKeyDictionary()


def remembered(
    query: Callable[Concatenate[Reader, Arguments], Answer],
) -> Callable[Concatenate[Reader, Arguments], Answer]:
    """Make a query keep its answers until the home's levels or holds change.

    One thread renews an answer. Meanwhile the others get the last one, and do not queue.
    """
    kept: OrderedDict[Hashable, tuple[Hashable, Answer]] = OrderedDict()
    renewing = threading.Lock()

    @wraps(query)
    def answer(reader: Reader, /, *given: Arguments.args, **named: Arguments.kwargs) -> Answer:
        key = reader.home, reader.facts.get("database_id"), given, tuple(named.items())
        if reader.connection not in _STATES:
            _STATES[reader.connection] = _read_state(reader)
        state, last = _STATES[reader.connection], kept.get(key)
        if last and last[0] == state:
            return last[1]
        if not renewing.acquire(blocking=last is None) and last:
            return last[1]
        try:
            if key not in kept or kept[key][0] != state:
                kept[key] = state, query(reader, *given, **named)
                kept.move_to_end(key)
            if len(kept) > KEPT:
                kept.popitem(last=False)
            return kept[key][1]
        finally:
            renewing.release()

    return answer


def _read_state(reader: Reader) -> Hashable:
    """Return a value that changes with the levels, which runs record as progress, and the holds."""
    done = tables.progress.c["revision", "through", "redo_from"]
    query = sa.select(*done, sa.func.count()).where(
        tables.progress.c.asset.in_(tables.LEVEL_ASSETS)
    )
    counts = reader.connection.execute(query.group_by(*done))
    # Neither levels that are withdrawn nor levels that are held leave any progress.
    hold = tables.index_holds.c
    others = [
        sa.func.count(tables.indices.c.inception_date),
        sa.func.count(hold.ended_at),
        sa.func.max(hold.held_at),
    ]
    figures = reader.connection.execute(
        sa.select(*(sa.select(n).scalar_subquery() for n in others))
    )
    return frozenset(reader.facts.items()), frozenset(map(tuple, counts)), tuple(figures.one())
