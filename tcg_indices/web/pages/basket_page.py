"""The page on which a basket is tried. Its address holds the settings, so it can be shared."""

from typing import Annotated
from urllib.parse import urlencode

from fastapi import APIRouter, HTTPException, Query, Request, Response

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.names import labels
from tcg_indices.domain.schemas import ATOM
from tcg_indices.queries.basket_options import parse_basket_options
from tcg_indices.queries.cards import card_values
from tcg_indices.queries.indices import index_details
from tcg_indices.queries.indices.index_members import with_member_names
from tcg_indices.queries.reader import Reader, Row
from tcg_indices.queries.search import list_example_cards
from tcg_indices.queries.tried_basket import TriedBasket, compute_basket
from tcg_indices.web import error_responses
from tcg_indices.web.parameters import Range, Scale
from tcg_indices.web.rendering import build_chart_line, respond_with_page
from tcg_indices.web.request_reader import open_request_reader

#: What an address may hold beside a basket's settings.
_NO_SETTINGS = {"format", "bom", "range", "scale", "compare"}
#: How many members the page lists. Its download has them all.
MEMBERS_LISTED = 100

router = APIRouter(include_in_schema=False)


def compute_requested_basket(request: Request, reader: Reader) -> TriedBasket:
    """Compute, without storing it, the basket that the URL's query describes.

    Raises a 429 if too many baskets are being computed at once.
    """
    settings = parse_basket_options(_read_typed_settings(request))
    with request.app.state.baskets.take():
        return compute_basket(reader, settings)


def _read_typed_settings(request: Request) -> dict[str, list[str]]:
    """Return the URL's query parameters, without those that only choose the display."""
    parameters = request.query_params
    return {name: parameters.getlist(name) for name in parameters if name not in _NO_SETTINGS}


@router.get("/baskets/new")
def show_basket(
    request: Request,
    span: Annotated[Range, Query(alias="range")] = "all",
    scale: Scale = "linear",
) -> Response:
    """Show the form for a basket, and the levels and members of the one that the URL describes.

    Invalid settings or a busy server give the form again, with the problem and its status.
    """
    typed = _read_typed_settings(request)
    context: Row = {"tried": None, "problem": None}
    status, headers = 200, None
    with open_request_reader(request) as reader:
        try:
            if typed:
                context |= _describe_basket(
                    reader, compute_requested_basket(request, reader), span, scale
                )
        except (InputError, HTTPException) as error:
            status, context["problem"] = error_responses.explain_failure(error)
            headers = getattr(error, "headers", None)
        of_sets = index_details.list_indices(reader).drop_nulls("set_id")
        # Where no card is graded, the empty form must not start on a basket that could never begin.
        if not typed and of_sets.height and of_sets.select(index_details.IS_RAW.all()).item():
            typed = {"conditions": ["NM"]}
        sets = of_sets.select("set_slug", "set_name")
        names = list_example_cards(reader)["card_name"].str.extract(r"(\p{L}{4,})").drop_nulls()
    return respond_with_page(
        request,
        "basket.html",
        status,
        headers,
        typed={name: ", ".join(texts) for name, texts in typed.items()},
        address=urlencode(typed, doseq=True),
        sets=sets.unique().with_columns(label=labels.set_label()).sort("label").to_dicts(),
        names=names.unique(maintain_order=True).head(3).to_list(),
        **context,
    )


def _describe_basket(reader: Reader, trial: TriedBasket, span: str, scale: str) -> Row:
    """Return what the page shows of a basket: its last close, returns, members and chart."""
    if trial.values.is_empty():
        return {"tried": trial, "close": None}
    market, last_day = index_details.find_market(reader), trial.values["as_of_date"][-1]
    listed = trial.members.head(MEMBERS_LISTED)
    valued = card_values.read_latest(reader.home, listed["printing_id"], last_day, estimates=False)
    listed = listed.join(valued.select(*ATOM, "as_of_date"), ATOM, "left", maintain_order="left")
    thin = [[str(day) for day in ends] for ends in index_details.find_thin_stretches(trial.values)]
    name = trial.basket.name or "Your basket"
    return {
        "tried": trial,
        "close": trial.values.row(-1, named=True),
        "is_paused": reader.has_stopped(last_day, of_cards=True),
        "returns": trial.returns,
        "members": with_member_names(reader, listed).to_dicts(),
        "chart": {
            "name": name,
            "range": span,
            "scale": scale,
            "lines": [build_chart_line(name, trial.values) | {"thin_stretches": thin}],
            "slugs": [market["slug"]] if market else [],
        },
    }
