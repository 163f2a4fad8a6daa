"""An index's page. Each of its sections is also a page, which its links and forms lead to."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response

from tcg_indices.domain.errors import InputError
from tcg_indices.queries.indices import index_details
from tcg_indices.queries.reader import Reader, Row
from tcg_indices.web.pages import log_pages, members_page, moves_page
from tcg_indices.web.pages.index_figures import measure_performance, read_heading
from tcg_indices.web.parameters import (
    Day,
    First,
    Last,
    Order,
    PageNumber,
    Range,
    Scale,
    Words,
    require_order,
)
from tcg_indices.web.rendering import respond_with_page
from tcg_indices.web.request_reader import open_request_reader

MOST_COMPARED = 5

router = APIRouter(include_in_schema=False)


@router.get("/indices/{slug}")
def show_index(
    request: Request,
    slug: str,
    span: Annotated[Range, Query(alias="range")] = "all",
    scale: Scale = "linear",
    compare: Annotated[str, Query(max_length=2000)] = "",
) -> Response:
    """Show an index's main page, with its chart beside the indices that `compare` lists."""
    others = [other for other in dict.fromkeys(compare.split(",")) if other not in ("", slug)]
    if len(others) > MOST_COMPARED:
        raise InputError(f"`compare` takes up to {MOST_COMPARED} slugs, separated by commas.")
    with open_request_reader(request) as reader:
        index = reader.index(slug)
        slugs = [index["slug"], *(reader.index(other)["slug"] for other in others)]
        chart = {"name": index["name"], "range": span, "scale": scale, "most": MOST_COMPARED}
        return _render_index(
            request,
            reader,
            index,
            "index.html",
            chart=chart | {"slugs": slugs},
            relatives=index_details.list_relatives(reader, index),
            performance=measure_performance(
                reader, index, index_details.read_series(reader, index["id"])
            ),
            members=members_page.read_members_section(reader, index),
            rebalances=log_pages.read_rebalances(reader, index),
            restatements=log_pages.read_restatements(reader, index),
        )


@router.get("/indices/{slug}/members")
def show_members(
    request: Request,
    slug: str,
    on: Day | None = None,
    q: Words = "",
    sort: members_page.Sort = "weight",
    order: Order = "desc",
    page: PageNumber = 1,
) -> Response:
    """Show a page of an index's members on a day, filtered by `q` and sorted."""
    with open_request_reader(request) as reader:
        index = reader.index(slug)
        members = members_page.read_members_section(reader, index, on, q, sort, order, page)
        return _render_index(request, reader, index, section="members", members=members)


@router.get("/indices/{slug}/explain", dependencies=[Depends(moves_page.wait_for_turn)])
def show_explain(request: Request, slug: str, first: First = None, last: Last = None) -> Response:
    """Show which members moved an index's level from `first` to `last`, or on its latest day."""
    require_order(first, last)
    with open_request_reader(request) as reader:
        index = reader.index(slug)
        moves = moves_page.read_moves_section(reader, index, first, last)
        return _render_index(request, reader, index, section="explain", moves=moves)


@router.get("/indices/{slug}/rebalances")
def show_rebalances(request: Request, slug: str, page: PageNumber = 1) -> Response:
    """Show a page of an index's rebalances, the latest first."""
    with open_request_reader(request) as reader:
        index = reader.index(slug)
        rebalances = log_pages.read_rebalances(reader, index, page)
        return _render_index(request, reader, index, section="rebalances", rebalances=rebalances)


@router.get("/indices/{slug}/rebalances/{day}")
def show_rebalance(request: Request, slug: str, day: Day) -> Response:
    """Show the members that an index's rebalance on a day added and removed, or answer 404."""
    with open_request_reader(request) as reader:
        index = reader.index(slug)
        event = log_pages.read_rebalance(reader, index, day)
        return _render_index(request, reader, index, section="rebalance", event=event)


@router.get("/indices/{slug}/restatements")
def show_restatements(request: Request, slug: str, page: PageNumber = 1) -> Response:
    """Show a page of the corrections to an index's published levels, the latest first."""
    with open_request_reader(request) as reader:
        index = reader.index(slug)
        restatements = log_pages.read_restatements(reader, index, page)
        return _render_index(
            request, reader, index, section="restatements", restatements=restatements
        )


def _render_index(
    request: Request,
    reader: Reader,
    index: Row,
    template: str = "section.html",
    **context: Any,
) -> Response:
    """Render one of an index's pages, adding the heading data that they all share."""
    return respond_with_page(request, template, **read_heading(reader, index), **context)
