"""Puts the pages, the API and their static files together."""

import mimetypes
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

import anyio
from fastapi import FastAPI
from starlette.middleware.gzip import GZipMiddleware
from starlette.staticfiles import StaticFiles

from tcg_indices.storage.home import Home
from tcg_indices.web import error_responses, visitor_limits
from tcg_indices.web.api import card_routes as card_api
from tcg_indices.web.api import index_routes as index_api
from tcg_indices.web.pages import (
    about_page,
    basket_page,
    card_pages,
    collection_page,
    factsheet_page,
    index_page,
    overview_page,
)
from tcg_indices.web.protocol import ProtocolMiddleware
from tcg_indices.web.request_reader import SalesAudience

DESCRIPTION = (
    "Index levels, members, logs and card values, read-only. Each answer comes from one consistent "
    "view of the database. JSON lists longer than `limit` carry a `Link` header to the next page. "
    "Send an `ETag` back in `If-None-Match` to get 304 while nothing has changed."
)
# Together these stay under the 20 connections of the PostgreSQL pool. Other readers queue.
THREADS, LONG_DOWNLOADS = 12, 4
LONG_EXPLANATIONS = 2


def create_app(home: Home, sales: SalesAudience = "hidden", *, pictures: bool = True) -> FastAPI:
    """Build the FastAPI app that serves one home's pages and JSON API.

    `sales` says who may see single sales. Without `pictures`, no page loads from another host.
    """
    app = FastAPI(
        title="tcg-indices",
        version=version("tcg-indices"),
        description=DESCRIPTION,
        # FastAPI's viewers load their scripts from other hosts; `about` has one that needs none.
        docs_url=None,
        redoc_url=None,
        lifespan=_limit_threads,
    )
    for kind in error_responses.HANDLED:
        app.add_exception_handler(kind, error_responses.respond_to_error)
    app.state.home, app.state.sales, app.state.pictures = home, sales, pictures
    app.state.long_downloads = anyio.Semaphore(LONG_DOWNLOADS)
    app.state.long_explanations = anyio.Semaphore(LONG_EXPLANATIONS)
    # The system's table may call a script plain text, which browsers refuse to run.
    for media_type, extension in [
        ("text/javascript", ".js"),
        ("text/css", ".css"),
        ("image/svg+xml", ".svg"),
    ]:
        mimetypes.add_type(media_type, extension)
    app.state.baskets = visitor_limits.ConcurrencyLimit(visitor_limits.BASKETS_AT_ONCE, "baskets")
    app.state.valuations = visitor_limits.ConcurrencyLimit(
        visitor_limits.VALUATIONS_AT_ONCE, "collections"
    )
    app.state.uploads = visitor_limits.ConcurrencyLimit(visitor_limits.UPLOADS_AT_ONCE, "uploads")
    pages = (
        overview_page,
        index_page,
        factsheet_page,
        card_pages,
        basket_page,
        collection_page,
        about_page,
    )
    for routes in (index_api, card_api, *pages):
        app.include_router(routes.router)
    app.mount("/static/uplot", StaticFiles(packages=[("uplot", "static")]))
    app.mount("/static", StaticFiles(packages=[("tcg_indices.web", "static")]))
    app.add_middleware(GZipMiddleware, compresslevel=2)
    app.add_middleware(ProtocolMiddleware, pictures=pictures)
    return app


@asynccontextmanager
async def _limit_threads(_: FastAPI) -> AsyncIterator[None]:
    """Limit the server's worker threads to THREADS when it starts."""
    anyio.to_thread.current_default_thread_limiter().total_tokens = THREADS
    yield
