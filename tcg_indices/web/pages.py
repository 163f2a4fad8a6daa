"""The pages. Each section of an index's page is also a page, which its links and forms lead to."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Request, Response

from tcg_indices.domain.errors import InputError
from tcg_indices.queries import indices
from tcg_indices.queries.reader import NothingPublished, Reader, Row, holds_cards
from tcg_indices.web import factsheet, logs, members, moves
from tcg_indices.web.overview import overview
from tcg_indices.web.parameters import Day, First, Last, PageNumber, Words, require_order
from tcg_indices.web.protocol import tagged
from tcg_indices.web.reading import reader_of
from tcg_indices.web.reference import reference
from tcg_indices.web.rendering import render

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
        with reader_of(request) as reader:
            found = overview(reader, q, set_id, numbers)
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
    with reader_of(request) as reader:
        index = reader.index(slug)
        chart = {"range": span, "scale": scale, "most": MOST_COMPARED}
        return _index_page(
            request,
            reader,
            index,
            "index.html",
            chart=chart | {"compare": [reader.index(other)["slug"] for other in others]},
            relatives=indices.relatives(reader, index),
            performance=factsheet.performance(reader, index),
            members=members.members(reader, index),
            rebalances=logs.rebalances(reader, index),
            restatements=logs.restatements(reader, index),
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
    with reader_of(request) as reader:
        index = reader.index(slug)
        found = members.members(reader, index, on, q, sort, order, page)
        return _index_page(request, reader, index, section="members", members=found)


@router.get("/indices/{slug}/explain", dependencies=[Depends(moves.in_turn)])
def explain_page(request: Request, slug: str, first: First = None, last: Last = None) -> Response:
    require_order(first, last)
    with reader_of(request) as reader:
        index = reader.index(slug)
        found = moves.moves(reader, index, first, last)
        return _index_page(request, reader, index, section="explain", moves=found)


@router.get("/indices/{slug}/rebalances")
def rebalances_page(request: Request, slug: str, page: PageNumber = 1) -> Response:
    with reader_of(request) as reader:
        index = reader.index(slug)
        found = logs.rebalances(reader, index, page)
        return _index_page(request, reader, index, section="rebalances", rebalances=found)


@router.get("/indices/{slug}/rebalances/{day}")
def rebalance_page(request: Request, slug: str, day: Day) -> Response:
    with reader_of(request) as reader:
        index = reader.index(slug)
        found = logs.rebalance(reader, index, day)
        return _index_page(request, reader, index, section="rebalance", event=found)


@router.get("/indices/{slug}/restatements")
def restatements_page(request: Request, slug: str, page: PageNumber = 1) -> Response:
    with reader_of(request) as reader:
        index = reader.index(slug)
        found = logs.restatements(reader, index, page)
        return _index_page(request, reader, index, section="restatements", restatements=found)


@router.get("/methodology")
def methodology_page(request: Request) -> Response:
    return _page(request, "methodology.html")


@router.get("/docs")
def reference_page(request: Request) -> Response:
    return _page(request, "reference.html", **reference(request.app.openapi()))


def _index_page(
    request: Request,
    reader: Reader,
    index: Row,
    template: str = "section.html",
    **context: Any,
) -> Response:
    standing = factsheet.standing(reader, index)
    here = f"/indices/{index['slug']}"
    return _page(
        request,
        template,
        index=index,
        here=here,
        of_cards=holds_cards(index),
        **standing,
        **context,
    )


def _page(request: Request, template: str, **context: Any) -> Response:
    return tagged(request, render(request, template, **context).encode(), "text/html")
