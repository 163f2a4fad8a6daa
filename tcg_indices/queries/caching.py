"""Caches the results of slow queries in memory, until a run changes the home."""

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
CACHE_SIZE = 16
#: A reader's connection holds one snapshot, so a page with many answers reads the state once.
_STATES: WeakKeyDictionary[sa.Connection, Hashable] = WeakKeyDictionary()


def cache_until_changed(
    query: Callable[Concatenate[Reader, Arguments], Answer],
) -> Callable[Concatenate[Reader, Arguments], Answer]:
    """Decorate a query to cache its last few results until the home's levels or holds change.

    One thread recomputes a stale result. Meanwhile the others get the stale one, and do not wait.
    """
    cache: OrderedDict[Hashable, tuple[Hashable, Answer]] = OrderedDict()
    refreshing = threading.Lock()

    @wraps(query)
    def run_cached(reader: Reader, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Answer:
        """Return the cached result for these arguments, running the query if none is current."""
        key = reader.home, reader.facts.get("database_id"), args, tuple(kwargs.items())
        if reader.connection not in _STATES:
            _STATES[reader.connection] = _read_state(reader)
        state, entry = _STATES[reader.connection], cache.get(key)
        if entry and entry[0] == state:
            return entry[1]
        if not refreshing.acquire(blocking=entry is None) and entry:
            return entry[1]
        try:
            if key not in cache or cache[key][0] != state:
                cache[key] = state, query(reader, *args, **kwargs)
                cache.move_to_end(key)
            if len(cache) > CACHE_SIZE:
                cache.popitem(last=False)
            return cache[key][1]
        finally:
            refreshing.release()

    return run_cached


def _read_state(reader: Reader) -> Hashable:
    """Return a value that changes whenever the home's levels, holds or metadata change."""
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
