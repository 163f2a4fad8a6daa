"""The pages that explain: the rules, and the API."""

from fastapi import APIRouter, Request, Response

from tcg_indices.web.api.reference import lay_out_reference
from tcg_indices.web.rendering import respond_with_page

router = APIRouter(include_in_schema=False)


@router.get("/methodology")
def show_methodology(request: Request) -> Response:
    """Show the page that explains the index rules and the site's terms."""
    return respond_with_page(request, "methodology.html")


@router.get("/docs")
def show_reference(request: Request) -> Response:
    """Show the API's reference, built from its OpenAPI description."""
    return respond_with_page(request, "reference.html", **lay_out_reference(request.app.openapi()))
