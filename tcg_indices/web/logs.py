"""The rebalance log and the restatement log."""

from datetime import date

import polars as pl
from fastapi import HTTPException

from tcg_indices.queries import pages
from tcg_indices.queries.pages import Row
from tcg_indices.storage import tables
from tcg_indices.web.paging import Page
from tcg_indices.web.snapshot import Snapshot

PER_PAGE, NAMED_IN_THE_LOG = 12, 2
EVENTS = tables.index_rebalance_events
_SIDES = {"constituents_added": "added", "constituents_removed": "removed"}


def rebalances(view: Snapshot, index: Row, number: int = 1) -> Row:
    page = Page(number, PER_PAGE, pages.count(view.connection, EVENTS, index["id"]))
    events = pages.newest(view.connection, EVENTS, index["id"], skip=page.skip, size=page.size)
    return {"page": page, "rows": _with_names(view, events, NAMED_IN_THE_LOG)}


def rebalance(view: Snapshot, index: Row, day: date) -> Row:
    on_the_day = EVENTS.c.as_of_date == day
    events = pages.newest(view.connection, EVENTS, index["id"], on_the_day, skip=0, size=1)
    if events.is_empty():
        raise HTTPException(404, f"{index['name']} had no rebalance on {day}.")
    return _with_names(view, events)[0]


def restatements(view: Snapshot, index: Row, number: int = 1) -> Row:
    table, before = tables.index_restatements, pl.col("value_before")
    page = Page(number, PER_PAGE, pages.count(view.connection, table, index["id"]))
    rows = pages.newest(view.connection, table, index["id"], skip=page.skip, size=page.size)
    change = pl.when(before > 0).then(pl.col("value_after") / before - 1)
    return {"page": page, "rows": rows.with_columns(change=change).to_dicts()}


def _with_names(view: Snapshot, events: pl.DataFrame, most: int | None = None) -> list[Row]:
    """Each event with the members `added` and `removed`, or the first few of each."""
    key = pl.col("key")
    first, grader, grade = (key.list.get(place, null_on_oob=True) for place in range(3))
    changes = (
        events.unpivot(list(_SIDES), index="as_of_date", variable_name="side", value_name="key")
        .filter(key.list.len() > 0)
        .with_columns(key.list.head(most) if most else key)
        .explode("key")
        .with_columns(
            printing_id=pl.when(grader.is_not_null()).then(first),
            token_id=pl.when(grader.is_null()).then(first),
            grader_id=grader,
            grade_id=grade,
        )
    )
    named = pages.labelled(view.connection, view.export().named(changes))
    rows: dict[date, Row] = {
        row["as_of_date"]: row | {"added": [], "removed": []} for row in events.to_dicts()
    }
    for member in named.sort("name", "detail", "grader", "grade").to_dicts():
        rows[member["as_of_date"]][_SIDES[member["side"]]].append(member)
    return list(rows.values())
