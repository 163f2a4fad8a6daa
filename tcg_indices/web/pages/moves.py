"""What moved a level and its divisor, for the page and the API."""

from collections.abc import AsyncIterator
from contextlib import nullcontext
from dataclasses import asdict, replace
from datetime import date, timedelta

import polars as pl
from fastapi import Request

from tcg_indices.audit.explain import Explanation, explain
from tcg_indices.domain.errors import UserError
from tcg_indices.queries.members import labelled
from tcg_indices.queries.reader import Reader, Row

MOVERS = 6
_SPANS = {"1W": 7, "1M": 30, "3M": 91}


async def in_turn(request: Request) -> AsyncIterator[None]:
    """A range can hold millions of rows, and must not take every thread from other readers."""
    is_range = "from" in request.query_params
    async with request.app.state.long_explanations if is_range else nullcontext():
        yield


def as_document(reader: Reader, slug: str, first: date | None, last: date | None) -> Row:
    found = explain(reader.home, reader.connection, slug, first, last)
    tables = {"members": found.members, "divisor_changes": found.divisor_changes}
    figures = asdict(replace(found, members=pl.DataFrame(), divisor_changes=pl.DataFrame()))
    return figures | {"change": found.change} | {n: rows.to_dicts() for n, rows in tables.items()}


def moves(reader: Reader, index: Row, first: date | None, last: date | None) -> Row:
    latest = index["last_published_on"]
    starts = {name: latest - timedelta(days - 1) for name, days in _SPANS.items() if latest}
    section = {"query": {"from": first, "to": last}, "starts": starts, "problem": None}
    try:
        found = explain(reader.home, reader.connection, index["slug"], first, last)
    except UserError as error:
        return section | {"problem": str(error)}
    return section | {"explanation": found} | _movers(reader, found)


def _movers(reader: Reader, found: Explanation) -> Row:
    """The largest movers each way, and the rest as one figure, so that the page still adds up."""
    points = pl.col("points")
    members = found.members.with_columns(size=points.abs() / points.abs().max())
    members = members.sort("size", descending=True, maintain_order=True)
    up, down = (members.filter(side).head(MOVERS) for side in (points > 0, points < 0))
    named = labelled(reader, pl.concat([up, down])).to_dicts()
    return {
        "up": named[: up.height],
        "down": named[up.height :],
        "other_count": members.height - len(named),
        "other_points": found.change - sum(member["points"] for member in named),
    }
