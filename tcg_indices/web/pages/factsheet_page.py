"""An index's factsheet: one page for an analyst to print."""

from datetime import date

import polars as pl
from fastapi import APIRouter, Request, Response

from tcg_indices.domain.errors import UserError
from tcg_indices.queries.caching import cache_until_changed
from tcg_indices.queries.indices import factsheet_figures, index_details
from tcg_indices.queries.indices.index_members import (
    rank_members,
    with_member_names,
    with_value_dates,
)
from tcg_indices.queries.indices.turnover import measure_turnover
from tcg_indices.queries.reader import Reader, Row
from tcg_indices.web.pages.index_figures import measure_performance, read_heading
from tcg_indices.web.pages.printed_chart import draw_chart
from tcg_indices.web.rendering import respond_with_page
from tcg_indices.web.request_reader import open_request_reader

#: These keep the factsheet of any index within two sheets of paper.
LARGEST_MEMBERS, WEIGHT_ROWS, NAMED_CHANGES = 10, 6, 5

router = APIRouter(include_in_schema=False)


@router.get("/indices/{slug}/factsheet")
def show_factsheet(request: Request, slug: str) -> Response:
    """Show an index's printable factsheet: its chart, returns, risk, members and turnover."""
    with open_request_reader(request) as reader:
        index = reader.index(slug)
        context = read_heading(reader, index)
        if context["close"]:
            context |= _describe_levels(reader, index)
            context["members"] = _describe_members(
                reader, index["slug"], context["close"]["as_of_date"]
            )
    return respond_with_page(request, "factsheet.html", **context)


def _describe_levels(reader: Reader, index: Row) -> Row:
    """Return a factsheet's chart, returns, calendar years and largest drawdown."""
    levels = index_details.read_series(reader, index["id"], "fresh_weight")
    performance = measure_performance(reader, index, levels)
    return {
        "chart": draw_chart(levels, index_details.find_thin_stretches(levels)),
        "performance": performance,
        "annualised": factsheet_figures.annualise(performance["returns"]).to_dicts(),
        "years": factsheet_figures.read_calendar_years(reader, index).to_dicts(),
        "drawdown": factsheet_figures.find_largest_drawdown(levels),
    }


@cache_until_changed
def _describe_members(reader: Reader, slug: str, day: date) -> Row | None:
    """Return the largest members, weights and turnover at a close, or None if there are none."""
    index = reader.index(slug)
    close = index_details.find_close(reader, index["id"], day)
    assert close is not None
    try:
        members = with_member_names(reader, rank_members(reader, slug, close))
    except UserError:  # The day is pruned, and cannot be rebuilt.
        return None
    if members.is_empty():
        return None
    members = members.with_columns(pl.col("variant").replace("", "Standard"))
    parts = {"set": "set_label"} if index["set_id"] is None else {"variant": "variant"}
    turnover = measure_turnover(reader, index)
    changes = {"join": turnover.joining, "leave": turnover.leaving} if turnover else {}
    return {
        "largest": with_value_dates(reader, index, day, members.head(LARGEST_MEMBERS)).to_dicts(),
        "weights": {
            part: factsheet_figures.sum_weights(members, column, WEIGHT_ROWS)
            for part, column in (parts | {"grade": "graded"}).items()
            if members[column].count()
        },
        "turnover": turnover,
        "changes": {
            verb: (rows.height, with_member_names(reader, rows.head(NAMED_CHANGES)).to_dicts())
            for verb, rows in changes.items()
        },
    }
