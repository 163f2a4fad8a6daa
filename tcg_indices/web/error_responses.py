"""Turns failures into a status and a sentence: JSON for programs, a page for people."""

import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, JSONResponse
from starlette.exceptions import HTTPException

from tcg_indices.domain.errors import InputError, NotFound, UserError
from tcg_indices.queries.reader import UNREACHABLE, NothingPublished
from tcg_indices.web.rendering import render

HANDLED = [RequestValidationError, HTTPException, UserError, *UNREACHABLE]
_log = logging.getLogger("uvicorn.error")


def respond_to_error(request: Request, error: Exception) -> Response:
    """Answer a failed request with JSON under /api, and with a page elsewhere."""
    status, message = explain_failure(error)
    headers = error.headers if isinstance(error, HTTPException) else None
    if request.scope["path"].startswith("/api/"):
        return JSONResponse({"detail": message}, status, headers)
    template = "empty.html" if isinstance(error, NothingPublished) else "failure.html"
    page = render(request, template, title=HTTPStatus(status).phrase, message=message)
    return HTMLResponse(page, status, headers)


def explain_failure(error: Exception) -> tuple[int, str]:
    """Return the HTTP status and the message for an error.

    An error of no known kind is taken for a database failure: it is logged, and gives a plain 503.
    """
    match error:
        case RequestValidationError():
            in_the_path = any(problem["loc"][0] == "path" for problem in error.errors())
            return 404 if in_the_path else 400, " ".join(map(_describe_bad_value, error.errors()))
        case HTTPException(status_code=404, detail="Not Found"):
            return 404, "There is nothing at this address. /docs lists the API's routes."
        case HTTPException():
            return error.status_code, error.detail
        case NothingPublished():
            return 404, "Nothing is published yet. Start with `tcg-indices run SOURCE`."
        case NotFound():
            return 404, str(error)
        case InputError():
            return 400, str(error)
        case UserError():
            return 409, str(error)
    _log.warning("The database failed: %s", str(getattr(error, "orig", error)).partition("\n")[0])
    return 503, "The database does not answer. Try again in a moment."


def _describe_bad_value(problem: Mapping[str, Any]) -> str:
    """Say in a sentence what one of Pydantic's errors finds wrong with a request's parameter."""
    name = problem["loc"][1]
    if problem["type"] == "value_error":
        return f"`{name}`: {problem['ctx']['error']}."
    return f"`{name}` is {str(problem.get('input'))[:60]!r}. {problem['msg']}."
