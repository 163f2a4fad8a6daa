"""The pages that explain: the rules, and the API."""

from fastapi import APIRouter, Request, Response

from tcg_indices.web.api.reference import lay_out_reference
from tcg_indices.web.rendering import page_of

router = APIRouter(include_in_schema=False)


@router.get("/methodology")
def methodology_page(request: Request) -> Response:
    return page_of(request, "methodology.html")


@router.get("/docs")
def reference_page(request: Request) -> Response:
    return page_of(request, "reference.html", **lay_out_reference(request.app.openapi()))
