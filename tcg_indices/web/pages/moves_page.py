"""What moved a level and its divisor, for the page and the API."""

from collections.abc import AsyncIterator
from contextlib import nullcontext
from dataclasses import asdict, replace
from datetime import date, timedelta

import polars as pl
from fastapi import Request

from tcg_indices.audit.explain import Explanation, explain
from tcg_indices.domain.errors import UserError
from tcg_indices.queries.indices.index_members import with_member_names
from tcg_indices.queries.reader import Reader, Row

MOVERS = 6
_SPANS = {"1W": 7, "1M": 30, "3M": 91}


async def wait_for_turn(request: Request) -> AsyncIterator[None]:
    """Make a request that explains a range of days wait for a free slot, and hold it meanwhile.

    Such requests could otherwise take every thread for seconds. One for a single day never waits.
    """
    is_range = "from" in request.query_params
    async with request.app.state.long_explanations if is_range else nullcontext():
        yield


def explain_as_document(reader: Reader, slug: str, first: date | None, last: date | None) -> Row:
    """Explain an index's move over some days, as the API's JSON with every member's points."""
    explanation = explain(reader.home, reader.connection, slug, first, last)
    tables = {"members": explanation.members, "divisor_changes": explanation.divisor_changes}
    figures = asdict(replace(explanation, members=pl.DataFrame(), divisor_changes=pl.DataFrame()))
    return (
        figures
        | {"change": explanation.change}
        | {n: rows.to_dicts() for n, rows in tables.items()}
    )


def read_moves_section(reader: Reader, index: Row, first: date | None, last: date | None) -> Row:
    """Return the page's context for an index's move over some days, with its largest movers.

    If the move cannot be explained, `problem` says why.
    """
    latest = index["last_published_on"]
    starts = {name: latest - timedelta(days - 1) for name, days in _SPANS.items() if latest}
    section = {"query": {"from": first, "to": last}, "starts": starts, "problem": None}
    try:
        explanation = explain(reader.home, reader.connection, index["slug"], first, last)
    except UserError as error:
        return section | {"problem": str(error)}
    return section | {"explanation": explanation} | _pick_movers(reader, explanation)


def _pick_movers(reader: Reader, explanation: Explanation) -> Row:
    """Return the few members that moved the level most `up` and `down`, and the rest as a sum."""
    points = pl.col("points")
    members = explanation.members.with_columns(size=points.abs() / points.abs().max())
    members = members.sort("size", descending=True, maintain_order=True)
    up, down = (members.filter(side).head(MOVERS) for side in (points > 0, points < 0))
    named = with_member_names(reader, pl.concat([up, down])).to_dicts()
    return {
        "up": named[: up.height],
        "down": named[up.height :],
        "other_count": members.height - len(named),
        "other_points": explanation.change - sum(member["points"] for member in named),
    }
