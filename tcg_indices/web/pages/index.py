"""An index's page. Each of its sections is also a page, which its links and forms lead to."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Request, Response

from tcg_indices.domain.errors import InputError
from tcg_indices.queries import indices
from tcg_indices.queries.members import why_paused
from tcg_indices.queries.reader import Reader, Row, holds_cards
from tcg_indices.web.pages import factsheet, logs, members, moves
from tcg_indices.web.parameters import (
    Day,
    First,
    Last,
    Order,
    PageNumber,
    Range,
    Words,
    require_order,
)
from tcg_indices.web.reading import reader_of
from tcg_indices.web.rendering import page_of

MOST_COMPARED = 5

router = APIRouter(include_in_schema=False)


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
        slugs = [index["slug"], *(reader.index(other)["slug"] for other in others)]
        chart = {"name": index["name"], "range": span, "scale": scale, "most": MOST_COMPARED}
        return _index_page(
            request,
            reader,
            index,
            "index.html",
            chart=chart | {"slugs": slugs},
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
    order: Order = "desc",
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


def _index_page(
    request: Request,
    reader: Reader,
    index: Row,
    template: str = "section.html",
    **context: Any,
) -> Response:
    shown = factsheet.standing(reader, index) | {
        "index": index,
        "here": f"/indices/{index['slug']}",
        "of_cards": holds_cards(index),
        "currency": reader.currency_of(index),
        "set": indices.set_of(reader, index),
        "paused": why_paused(reader, index),
    }
    return page_of(request, template, **shown, **context)
