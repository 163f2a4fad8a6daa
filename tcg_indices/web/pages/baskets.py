"""The page on which a basket is tried. Its address holds the settings, so it can be shared."""

from typing import Annotated, Literal
from urllib.parse import urlencode

import polars as pl
from fastapi import APIRouter, HTTPException, Query, Request, Response

from tcg_indices.domain.errors import InputError
from tcg_indices.queries import indices
from tcg_indices.queries.basket_options import from_text
from tcg_indices.queries.baskets import Tried, tried
from tcg_indices.queries.reader import Reader, Row
from tcg_indices.queries.returns import returns
from tcg_indices.queries.search import examples
from tcg_indices.web import failures
from tcg_indices.web.parameters import Range
from tcg_indices.web.reading import reader_of
from tcg_indices.web.rendering import line, page_of

#: What an address may hold beside a basket's settings.
_NO_SETTINGS = {"format", "range", "scale", "compare"}

router = APIRouter(include_in_schema=False)


def tried_in_turn(request: Request, reader: Reader) -> Tried:
    settings = from_text(_typed(request))
    with request.app.state.baskets.one():
        return tried(reader, settings)


def _typed(request: Request) -> dict[str, list[str]]:
    given = request.query_params
    return {name: given.getlist(name) for name in given if name not in _NO_SETTINGS}


@router.get("/baskets/new")
def basket_page(
    request: Request,
    span: Annotated[Range, Query(alias="range")] = "all",
    scale: Literal["linear", "log"] = "linear",
) -> Response:
    typed = _typed(request)
    shown: Row = {"found": None, "problem": None}
    status, headers = 200, None
    with reader_of(request) as reader:
        try:
            if typed:
                shown |= _result(reader, tried_in_turn(request, reader), span, scale)
        except (InputError, HTTPException) as error:
            status, shown["problem"] = failures.explanation(error)
            headers = getattr(error, "headers", None)
        sets = indices.directory(reader).drop_nulls("set_id").select("set_slug", "set_name")
        names = examples(reader)["card_name"].str.extract(r"(\p{L}{4,})").drop_nulls()
    return page_of(
        request,
        "basket.html",
        status,
        headers,
        typed={name: ", ".join(texts) for name, texts in typed.items()},
        address=urlencode(typed, doseq=True),
        sets=sets.unique().sort(pl.all()).to_dicts(),
        names=names.unique(maintain_order=True).head(3).to_list(),
        **shown,
    )


def _result(reader: Reader, found: Tried, span: str, scale: str) -> Row:
    if found.values.is_empty():
        return {"found": found, "close": None}
    market = indices.broadest(reader)
    name = found.basket.name or "Your basket"
    return {
        "found": found,
        "close": found.values.row(-1, named=True),
        "is_paused": found.values["as_of_date"][-1] < reader.current_from[True],
        "returns": returns(found.values),
        "chart": {
            "name": name,
            "range": span,
            "scale": scale,
            "lines": [line(name, found.values)],
            "slugs": [market["slug"]] if market else [],
        },
    }
