"""The API's routes for search, cards and baskets."""

from typing import Annotated

import polars as pl
from fastapi import HTTPException, Path, Query, Request, Response

from tcg_indices.queries.basket_options import OPTIONS
from tcg_indices.queries.cards import card_details
from tcg_indices.queries.cards.card_figures import compute_changes
from tcg_indices.queries.reader import Row
from tcg_indices.queries.search import search
from tcg_indices.web.api import models, responses
from tcg_indices.web.api.responses import LISTED, PAGE_ROWS, Bom, Format, Limit, Offset
from tcg_indices.web.pages.basket_page import compute_requested_basket
from tcg_indices.web.pages.suggestions import list_suggestions
from tcg_indices.web.parameters import First, Grade, Grader, Last, require_order
from tcg_indices.web.request_reader import open_request_reader, shows_sales

PrintingId = Annotated[str, Path(description="A printing's number, or its source's text id.")]
SearchWords = Annotated[
    str, Query(max_length=200, description="Words in any order. Typos are forgiven.")
]
_SETTINGS = [
    {"name": name, "in": "query", "description": about, "schema": {"type": "string"}}
    for name, (_, about) in OPTIONS.items()
]

router = responses.create_router()


@router.get("/api/search", response_model=list[models.Suggestion])
def suggest(request: Request, q: SearchWords = "") -> Response:
    """Get the few cards, sets and indices that match best, for a search box."""
    with open_request_reader(request) as reader:
        results = search(reader, q)
    shared = {"corrections": results.corrections} | (
        {"simulated": True} if reader.simulated else {}
    )
    return responses.respond_with_json(request, [row | shared for row in list_suggestions(results)])


@router.get("/api/cards", response_model=list[models.Printing])
def find_cards(
    request: Request, q: SearchWords = "", limit: Limit = PAGE_ROWS, offset: Offset = 0
) -> Response:
    """Find printings, the best match first. With no words, list all of them by id."""
    with open_request_reader(request) as reader:
        printings = search(reader, q).cards if q.strip() else card_details.read_printings(reader)
        return responses.respond_with_rows(
            request, [reader.marked(printings.select(card_details.PRINTING))], offset, limit
        )


@router.get("/api/cards/{printing_id}", response_model=models.Card)
def get_card(request: Request, printing_id: PrintingId) -> Response:
    """Get one printing, with each grade's latest value and the indices that hold it."""
    with open_request_reader(request) as reader:
        card = card_details.read_printing(reader, printing_id)
        grades = card_details.read_grades(reader, card, card_details.read_sales(reader, card))
        holders = card_details.read_holders(reader, card)
    if not shows_sales(request):
        grades = grades.with_columns(last_sold_on=None, last_price=None)
    card |= {
        "currency": reader.currency,
        "grades": grades.select(*models.CardGrade.model_fields).to_dicts(),
        "indices": holders.select(*models.Holder.model_fields).to_dicts(),
    }
    return responses.respond_with_json(
        request, card | ({"simulated": True} if reader.simulated else {})
    )


@router.get(
    "/api/cards/{printing_id}/values", response_model=list[models.FairValue], responses=LISTED
)
def get_fair_values(
    request: Request,
    printing_id: PrintingId,
    grader: Grader = None,
    grade: Grade = None,
    first: First = None,
    last: Last = None,
    form: Format = "json",
    limit: Limit = PAGE_ROWS,
    offset: Offset = 0,
    bom: Bom = False,
) -> Response:
    """Get a printing's rows of the `fair_value` table, oldest first."""
    require_order(first, last)
    with open_request_reader(request) as reader:
        card = card_details.read_printing(reader, printing_id)
        rows = reader.marked(card_details.read_history(reader, card, grader, grade, first, last))
    if form == "json":
        return responses.respond_with_rows(request, [rows], offset, limit)
    return responses.respond_with_table(
        request, rows, f"card-{card['printing_id']}-values", form, bom
    )


@router.get("/api/cards/{printing_id}/sales", response_model=list[models.Sale])
def get_sales(
    request: Request, printing_id: PrintingId, grader: Grader = None, grade: Grade = None
) -> Response:
    """Get a printing's sales, oldest first. A server that hides single sales answers 403."""
    if not shows_sales(request):
        raise HTTPException(403, "This server does not show single sales.")
    with open_request_reader(request) as reader:
        sold = card_details.filter_by_grade(
            card_details.read_sales(reader, card_details.read_printing(reader, printing_id)),
            grader,
            grade,
        )
    columns = (name for name in models.Sale.model_fields if name != "simulated")
    return responses.respond_with_table(
        request, reader.marked(sold.select(columns)), "sales", "json"
    )


@router.get("/api/cards/{printing_id}/chart", include_in_schema=False)
def get_chart(request: Request, printing_id: str, grader: Grader, grade: Grade) -> Response:
    """Get what a card's page draws of one grade: values, sales, changes and the track record."""
    with open_request_reader(request) as reader:
        card = card_details.read_printing(reader, printing_id)
        values = card_details.read_history(reader, card, grader, grade)
        sold = card_details.filter_by_grade(card_details.read_sales(reader, card), grader, grade)
        changes = compute_changes(values, sold, reader.horizon)
    visible_sales = sold if shows_sales(request) else sold.clear()
    aside = pl.col("set_aside").is_not_null()
    chart: Row = {
        "values": values.select("as_of_date", "fair_value", "low", "high").to_dict(as_series=False),
        "sales": visible_sales.select("sold_on", "price", aside).to_dict(as_series=False),
        "changes": changes,
        "record": card_details.measure_track_record(values, sold),
    }
    return responses.respond_with_json(
        request, chart | ({"simulated": True} if reader.simulated else {})
    )


@router.get(
    "/api/basket",
    response_model=list[models.Value],
    responses=LISTED,
    openapi_extra={"parameters": _SETTINGS},
)
def try_basket(request: Request, form: Format = "json", bom: Bom = False) -> Response:
    """Get the levels that a basket would have. Nothing is stored.

    Repeat a list's name, or separate its items by commas. A busy server answers 429.
    """
    with open_request_reader(request) as reader:
        tried = compute_requested_basket(request, reader)
    rows = reader.marked(tried.values)
    return responses.respond_with_table(request, rows, f"{tried.basket.slug}-values", form, bom)


@router.get(
    "/api/basket/members",
    response_model=list[models.BasketMember],
    responses=LISTED,
    openapi_extra={"parameters": _SETTINGS},
)
def list_basket_members(request: Request, form: Format = "json", bom: Bom = False) -> Response:
    """List the members that a basket would have now, the heaviest first. Nothing is stored."""
    with open_request_reader(request) as reader:
        tried = compute_requested_basket(request, reader)
        names = card_details.read_printings(reader, tried.members["printing_id"])
    rows = tried.members.join(names, "printing_id", maintain_order="left")
    rows = rows.select(name for name in models.BasketMember.model_fields if name != "simulated")
    return responses.respond_with_table(
        request, reader.marked(rows), f"{tried.basket.slug}-members", form, bom
    )
