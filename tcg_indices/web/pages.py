"""The pages. Each section of an index's page is also a page, which its links and forms lead to."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Request, Response

from tcg_indices.domain.errors import InputError
from tcg_indices.queries import pages
from tcg_indices.storage.database import NothingPublished
from tcg_indices.web import factsheet, logs, members, moves
from tcg_indices.web.overview import overview
from tcg_indices.web.protocol import tagged
from tcg_indices.web.queries import Day, First, Last, PageNumber, Words, require_order
from tcg_indices.web.reference import reference
from tcg_indices.web.rendering import render
from tcg_indices.web.snapshot import Snapshot, snapshot

MOST_COMPARED = 5
Range = Literal["1m", "3m", "6m", "ytd", "1y", "3y", "all"]

router = APIRouter(include_in_schema=False)


@router.get("/")
def overview_page(
    request: Request,
    q: Words = "",
    set_id: Annotated[int | None, Query(alias="set", gt=-(2**63), lt=2**63)] = None,
    page: PageNumber = 1,
    token_page: PageNumber = 1,
    retired_page: PageNumber = 1,
) -> Response:
    numbers = {"page": page, "token_page": token_page, "retired_page": retired_page}
    try:
        with snapshot(request) as view:
            found = overview(view.connection, q, set_id, numbers)
    except NothingPublished:
        return _page(request, "empty.html")
    if not found["total"]:
        return _page(request, "empty.html")
    return _page(request, "overview.html", query={"q": q, "set": set_id}, **found)


@router.get("/indices/{slug}")
def index_page(
    request: Request,
    slug: str,
    span: Annotated[Range, Query(alias="range")] = "all",
    scale: Literal["linear", "log"] = "linear",
    compare: Annotated[str, Query(max_length=2000)] = "",
) -> Response:
    others = [other for other in dict.fromkeys(compare.split(",")) if other not in ("", slug)]
    if len(others) > MOST_COMPARED:
        raise InputError(f"`compare` takes up to {MOST_COMPARED} slugs, separated by commas.")
    with snapshot(request) as view:
        index = view.index(slug)
        chart = {"range": span, "scale": scale, "most": MOST_COMPARED}
        return _index_page(
            request,
            view,
            index,
            "index.html",
            chart=chart | {"compare": [view.index(other)["slug"] for other in others]},
            relatives=pages.relatives(view.connection, index),
            performance=factsheet.performance(view.connection, index),
            members=members.members(view, index),
            rebalances=logs.rebalances(view, index),
            restatements=logs.restatements(view, index),
        )


@router.get("/indices/{slug}/members")
def members_page(
    request: Request,
    slug: str,
    on: Day | None = None,
    q: Words = "",
    sort: members.Sort = "weight",
    order: members.Order = "desc",
    page: PageNumber = 1,
) -> Response:
    with snapshot(request) as view:
        index = view.index(slug)
        found = members.members(view, index, on, q, sort, order, page)
        return _index_page(request, view, index, section="members", members=found)


@router.get("/indices/{slug}/explain", dependencies=[Depends(moves.in_turn)])
def explain_page(request: Request, slug: str, first: First = None, last: Last = None) -> Response:
    require_order(first, last)
    with snapshot(request) as view:
        index = view.index(slug)
        found = moves.moves(view, index, first, last)
        return _index_page(request, view, index, section="explain", moves=found)


@router.get("/indices/{slug}/rebalances")
def rebalances_page(request: Request, slug: str, page: PageNumber = 1) -> Response:
    with snapshot(request) as view:
        index = view.index(slug)
        found = logs.rebalances(view, index, page)
        return _index_page(request, view, index, section="rebalances", rebalances=found)


@router.get("/indices/{slug}/rebalances/{day}")
def rebalance_page(request: Request, slug: str, day: Day) -> Response:
    with snapshot(request) as view:
        index = view.index(slug)
        found = logs.rebalance(view, index, day)
        return _index_page(request, view, index, section="rebalance", event=found)


@router.get("/indices/{slug}/restatements")
def restatements_page(request: Request, slug: str, page: PageNumber = 1) -> Response:
    with snapshot(request) as view:
        index = view.index(slug)
        found = logs.restatements(view, index, page)
        return _index_page(request, view, index, section="restatements", restatements=found)


@router.get("/methodology")
def methodology_page(request: Request) -> Response:
    return _page(request, "methodology.html")


@router.get("/docs")
def reference_page(request: Request) -> Response:
    return _page(request, "reference.html", **reference(request.app.openapi()))


def _index_page(
    request: Request,
    view: Snapshot,
    index: pages.Row,
    template: str = "section.html",
    **context: Any,
) -> Response:
    standing = factsheet.standing(view.connection, index)
    here = f"/indices/{index['slug']}"
    return _page(request, template, index=index, here=here, **standing, **context)


def _page(request: Request, template: str, **context: Any) -> Response:
    return tagged(request, render(request, template, **context).encode(), "text/html")
