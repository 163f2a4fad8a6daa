"""What the API's routes share: their formats, their paging and their failures."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal

import polars as pl
from fastapi import APIRouter, Query, Request, Response
from pydantic_core import to_json

from tcg_indices.queries.formats import FORMATS, encode_json
from tcg_indices.web.api import models
from tcg_indices.web.downloads import MEDIA_TYPES, build_attachment_header, choose_bom
from tcg_indices.web.paging import cut_page
from tcg_indices.web.protocol import respond_with_etag

PAGE_ROWS = 10_000
JSON = "application/json"

Format = Annotated[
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


def create_router() -> APIRouter:
    """Return an API router whose routes document the shared 304, 4XX and 503 responses."""
    return APIRouter(
        responses={
            304: {"description": "Nothing has changed since the ETag in `If-None-Match`."},
            "4XX": {"model": models.Failure, "description": "The request cannot be answered."},
            503: {"model": models.Failure, "description": "The database does not answer."},
        },
        generate_unique_id_function=lambda route: route.name,
    )


def respond_with_json(request: Request, content: object) -> Response:
    """Return a response with any value as JSON, and with an ETag."""
    return respond_with_etag(request, to_json(content, inf_nan_mode="null"), JSON)


def respond_with_rows(
    request: Request, pieces: Iterable[pl.DataFrame], offset: int, limit: int
) -> Response:
    """Return a JSON response with one page of rows, and a `Link` header to any next page."""
    rows, cursor = cut_page(pieces, offset, limit)
    link = {"Link": f'<{request.url.include_query_params(**cursor)}>; rel="next"'} if cursor else {}
    return respond_with_etag(request, b"".join(encode_json([rows])), JSON, link)


def respond_with_table(
    request: Request, rows: pl.DataFrame, name: str, form: str, bom: bool = False
) -> Response:
    """Return a response with all of a table's rows: JSON, or a file named `name` to download."""
    content = choose_bom(form, bom) + b"".join(FORMATS[form]([rows]))
    if form == "json":
        return respond_with_etag(request, content, JSON)
    return respond_with_etag(
        request, content, MEDIA_TYPES[form], build_attachment_header(request, name, form)
    )
