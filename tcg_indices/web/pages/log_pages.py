"""The rebalance log and the restatement log."""

from datetime import date

import polars as pl
from fastapi import HTTPException

from tcg_indices.queries.exports import expand_member_lists
from tcg_indices.queries.indices import index_details
from tcg_indices.queries.indices.index_members import with_member_names
from tcg_indices.queries.reader import Reader, Row
from tcg_indices.web.paging import Page

PER_PAGE, NAMED_IN_THE_LOG = 12, 2
_SIDES = {"constituents_added": "added", "constituents_removed": "removed"}


def read_rebalances(reader: Reader, index: Row, number: int = 1) -> Row:
    """Return page `number` of an index's rebalances, naming the first few added and removed."""
    page = Page(
        number, PER_PAGE, index_details.count_log_entries(reader, "rebalances", index["id"])
    )
    events = index_details.read_log_entries(reader, "rebalances", index["id"], page.skip, page.size)
    return {"page": page, "rows": _name_changed_members(reader, events, NAMED_IN_THE_LOG)}


def read_rebalance(reader: Reader, index: Row, day: date) -> Row:
    """Return an index's rebalance on a day with all that it added and removed, or raise a 404."""
    events = index_details.read_log_entries(reader, "rebalances", index["id"], 0, 1, day)
    if events.is_empty():
        raise HTTPException(404, f"{index['name']} had no rebalance on {day}.")
    return _name_changed_members(reader, events)[0]


def read_restatements(reader: Reader, index: Row, number: int = 1) -> Row:
    """Return page `number` of the corrections to an index's levels, each with its `change`."""
    before = pl.col("value_before")
    page = Page(
        number, PER_PAGE, index_details.count_log_entries(reader, "restatements", index["id"])
    )
    rows = index_details.read_log_entries(reader, "restatements", index["id"], page.skip, page.size)
    change = pl.when(before > 0).then(pl.col("value_after") / before - 1)
    return {"page": page, "rows": rows.with_columns(change=change).to_dicts()}


def _name_changed_members(
    reader: Reader, events: pl.DataFrame, most: int | None = None
) -> list[Row]:
    """Return each rebalance with its `added` and `removed` members named, up to `most` of each."""
    lists = events.unpivot(list(_SIDES), index="as_of_date", variable_name="side", value_name="key")
    lists = lists.with_columns(pl.col("key").list.head(most)) if most else lists
    named = with_member_names(reader, expand_member_lists(lists, "key", reader.export().names))
    rows: dict[date, Row] = {
        row["as_of_date"]: row | {"added": [], "removed": []} for row in events.to_dicts()
    }
    for member in named.sort("name", "detail", "grader", "grade").to_dicts():
        rows[member["as_of_date"]][_SIDES[member["side"]]].append(member)
    return list(rows.values())
