"""What the API's routes share: their formats, their paging and their failures."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal

import polars as pl
from fastapi import APIRouter, Query, Request, Response
from pydantic_core import to_json

from tcg_indices.queries.formats import FORMATS, encode_json
from tcg_indices.web.api import models
from tcg_indices.web.downloads import MEDIA_TYPES, attachment, opening_bytes
from tcg_indices.web.paging import cut_page
from tcg_indices.web.protocol import tagged

PAGE_ROWS = 10_000
JSON = "application/json"

Form = Annotated[
    Literal["json", "csv", "parquet", "xlsx"],
    Query(alias="format", description="JSON is paged. The others hold every row asked for."),
]
Bom = Annotated[
    bool, Query(description="Starts a CSV with a byte-order mark, so that Excel reads its accents.")
]
Limit = Annotated[int, Query(ge=1, le=PAGE_ROWS, description="Rows in a page of JSON.")]
Offset = Annotated[int, Query(ge=0, le=1_000_000, description="Rows of JSON to skip.")]
LISTED: dict[int | str, dict[str, Any]] = {
    200: {
        "content": {media_type: {} for media_type in MEDIA_TYPES.values()},
        "headers": {"Link": {"description": "The next page.", "schema": {"type": "string"}}},
    }
}


def new_router() -> APIRouter:
    """Return a router that describes the failures which every route may answer with."""
    return APIRouter(
        responses={
            304: {"description": "Nothing has changed since the ETag in `If-None-Match`."},
            "4XX": {"model": models.Failure, "description": "The request cannot be answered."},
            503: {"model": models.Failure, "description": "The database does not answer."},
        },
        generate_unique_id_function=lambda route: route.name,
    )


def document(request: Request, content: object) -> Response:
    """Answer with any value as JSON."""
    return tagged(request, to_json(content, inf_nan_mode="null"), JSON)


def page(request: Request, pieces: Iterable[pl.DataFrame], offset: int, limit: int) -> Response:
    """Answer with one page of rows as JSON, and with a link to the next page if there is one."""
    rows, cursor = cut_page(pieces, offset, limit)
    link = {"Link": f'<{request.url.include_query_params(**cursor)}>; rel="next"'} if cursor else {}
    return tagged(request, b"".join(encode_json([rows])), JSON, link)


def whole(
    request: Request, rows: pl.DataFrame, name: str, form: str, bom: bool = False
) -> Response:
    """Answer with all rows of a table, as JSON or as a file to download."""
    content = opening_bytes(form, bom) + b"".join(FORMATS[form]([rows]))
    if form == "json":
        return tagged(request, content, JSON)
    return tagged(request, content, MEDIA_TYPES[form], attachment(request, name, form))
