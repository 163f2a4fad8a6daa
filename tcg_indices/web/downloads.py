"""Sends files of any size: a small one whole with an ETag, and a large one as a stream."""

from codecs import BOM_UTF8
from collections.abc import AsyncIterator, Generator
from contextlib import nullcontext, suppress

import anyio
from fastapi import Request, Response
from fastapi.responses import StreamingResponse
from starlette.concurrency import iterate_in_threadpool, run_in_threadpool
from starlette.types import Message, Receive, Scope, Send

from tcg_indices.web.protocol import respond_with_etag
from tcg_indices.web.request_reader import is_simulated

WHOLE_BYTES = 4_000_000
STALL_SECONDS = 120
MEDIA_TYPES = {
    "csv": "text/csv",
    "parquet": "application/vnd.apache.parquet",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


def build_attachment_header(request: Request, name: str, form: str) -> dict[str, str]:
    """Return the Content-Disposition header that makes a browser save `name`.`form`.

    Simulated data gets the prefix `simulated-`. `name` is not escaped: pass a slug or our own text.
    """
    file = f"{'simulated-' if is_simulated(request) else ''}{name}.{form}"
    return {"Content-Disposition": f'attachment; filename="{file}"'}


def choose_bom(form: str, bom: bool) -> bytes:
    """Return the UTF-8 byte-order mark, which Excel needs, if `bom` is set for a CSV. Else b""."""
    return BOM_UTF8 if bom and form == "csv" else b""


class Download(Response):
    """A response that sends a file from `chunks`, a generator that holds the database open.

    Only a few `long` downloads run at once, and the others wait.
    """

    def __init__(
        self, chunks: Generator[bytes], name: str, form: str, *, long: bool, bom: bool = False
    ) -> None:
        super().__init__()
        self.chunks, self.name, self.form, self.long = chunks, name, form, long
        self.bom = bom

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Send the file, after waiting for a free slot if it is long. Drop a client that stalls."""

        async def send_in_time(message: Message) -> None:
            """Send a message, or raise TimeoutError if the client stalls for STALL_SECONDS."""
            with anyio.fail_after(STALL_SECONDS):
                await send(message)

        request = Request(scope)
        async with request.app.state.long_downloads if self.long else nullcontext():
            try:
                response = await run_in_threadpool(self._begin, request)
                with suppress(TimeoutError):
                    await response(scope, receive, send_in_time)
            finally:
                self.chunks.close()

    def _begin(self, request: Request) -> Response:
        """Read the first chunks, and return the whole file if it is small, or else a stream.

        Reading ahead lets an early error be raised before any status is sent.
        """
        start, media_type = choose_bom(self.form, self.bom), MEDIA_TYPES[self.form]
        for chunk in self.chunks:
            if len(start := start + chunk) > WHOLE_BYTES:
                rest = self._stream(start, request)
                return StreamingResponse(
                    rest, 200, build_attachment_header(request, self.name, self.form), media_type
                )
        return respond_with_etag(
            request, start, media_type, build_attachment_header(request, self.name, self.form)
        )

    async def _stream(self, start: bytes, request: Request) -> AsyncIterator[bytes]:
        """Yield the bytes already read, and then the other chunks unless the request is HEAD."""
        yield start
        if not request.scope.get("headers_only"):
            async for chunk in iterate_in_threadpool(self.chunks):
                yield chunk
