"""Files of any size: a small one goes whole with an ETag, a large one as it is read."""

from codecs import BOM_UTF8
from collections.abc import AsyncIterator, Generator
from contextlib import nullcontext, suppress

import anyio
from fastapi import Request, Response
from fastapi.responses import StreamingResponse
from starlette.concurrency import iterate_in_threadpool, run_in_threadpool
from starlette.types import Message, Receive, Scope, Send

from tcg_indices.web.protocol import tagged
from tcg_indices.web.request_reader import is_simulated

WHOLE_BYTES = 4_000_000
STALL_SECONDS = 120
MEDIA_TYPES = {
    "csv": "text/csv",
    "parquet": "application/vnd.apache.parquet",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


def attachment(request: Request, name: str, form: str) -> dict[str, str]:
    """Return the header that names a download. `name` is a slug or our own text, so it is safe."""
    file = f"{'simulated-' if is_simulated(request) else ''}{name}.{form}"
    return {"Content-Disposition": f'attachment; filename="{file}"'}


def opening_bytes(form: str, bom: bool) -> bytes:
    """Return the byte-order mark for a CSV that asks for one. Excel needs it to read UTF-8."""
    return BOM_UTF8 if bom and form == "csv" else b""


class Download(Response):
    """A file made of `chunks`, which hold a snapshot open. So long downloads take turns."""

    def __init__(
        self, chunks: Generator[bytes], name: str, form: str, *, long: bool, bom: bool = False
    ) -> None:
        super().__init__()
        self.chunks, self.name, self.form, self.long = chunks, name, form, long
        self.bom = bom

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_in_time(message: Message) -> None:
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
        """Read ahead, so that a refusal comes before the status is sent."""
        start, media_type = opening_bytes(self.form, self.bom), MEDIA_TYPES[self.form]
        for chunk in self.chunks:
            if len(start := start + chunk) > WHOLE_BYTES:
                rest = self._stream(start, request)
                return StreamingResponse(
                    rest, 200, attachment(request, self.name, self.form), media_type
                )
        return tagged(request, start, media_type, attachment(request, self.name, self.form))

    async def _stream(self, start: bytes, request: Request) -> AsyncIterator[bytes]:
        yield start
        if not request.scope.get("headers_only"):
            async for chunk in iterate_in_threadpool(self.chunks):
                yield chunk
