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
from tcg_indices.web import api, failures, pages
from tcg_indices.web.protocol import Protocol

# Together these stay under the 20 connections of the PostgreSQL pool. Other readers queue.
THREADS, LONG_DOWNLOADS = 12, 4
LONG_EXPLANATIONS = 2


def create_app(home: Home) -> FastAPI:
    app = FastAPI(
        title="tcg-indices",
        version=version("tcg-indices"),
        description=api.DESCRIPTION,
        # FastAPI's viewers load their scripts from other hosts; `pages` has one that needs none.
        docs_url=None,
        redoc_url=None,
        lifespan=_limited_threads,
    )
    for kind in failures.HANDLED:
        app.add_exception_handler(kind, failures.answer)
    app.state.home = home
    app.state.long_downloads = anyio.Semaphore(LONG_DOWNLOADS)
    app.state.long_explanations = anyio.Semaphore(LONG_EXPLANATIONS)
    app.include_router(api.router)
    app.include_router(pages.router)
    # The system's table may call a script plain text, which browsers refuse to run.
    for media_type, extension in [
        ("text/javascript", ".js"),
        ("text/css", ".css"),
        ("image/svg+xml", ".svg"),
    ]:
        mimetypes.add_type(media_type, extension)
    app.mount("/static/uplot", StaticFiles(packages=[("uplot", "static")]))
    app.mount("/static", StaticFiles(packages=[("tcg_indices.web", "static")]))
    app.add_middleware(GZipMiddleware, compresslevel=2)
    app.add_middleware(Protocol)
    return app


@asynccontextmanager
async def _limited_threads(_: FastAPI) -> AsyncIterator[None]:
    anyio.to_thread.current_default_thread_limiter().total_tokens = THREADS
    yield
