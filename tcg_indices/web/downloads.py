"""Files of any size: a small one goes whole with an ETag, a large one as it is read."""

from collections.abc import AsyncIterator, Generator
from contextlib import nullcontext, suppress

import anyio
from fastapi import Request, Response
from fastapi.responses import StreamingResponse
from starlette.concurrency import iterate_in_threadpool, run_in_threadpool
from starlette.types import Message, Receive, Scope, Send

from tcg_indices.web.protocol import tagged
from tcg_indices.web.reading import is_simulated

WHOLE_BYTES = 4_000_000
STALL_SECONDS = 120
MEDIA_TYPES = {
    "csv": "text/csv",
    "parquet": "application/vnd.apache.parquet",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


def attachment(request: Request, name: str, form: str) -> dict[str, str]:
    """`name` is a slug, or our own text."""
    file = f"{'simulated-' if is_simulated(request) else ''}{name}.{form}"
    return {"Content-Disposition": f'attachment; filename="{file}"'}


class Download(Response):
    """`chunks` holds a snapshot open, so long downloads take turns, and each is always closed."""

    def __init__(self, chunks: Generator[bytes], name: str, form: str, *, long: bool) -> None:
        super().__init__()
        self.chunks, self.name, self.form, self.long = chunks, name, form, long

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
        start, media_type = b"", MEDIA_TYPES[self.form]
        for chunk in self.chunks:
            if len(start := start + chunk) > WHOLE_BYTES:
                rest = self._after(start, request)
                return StreamingResponse(
                    rest, 200, attachment(request, self.name, self.form), media_type
                )
        return tagged(request, start, media_type, attachment(request, self.name, self.form))

    async def _after(self, start: bytes, request: Request) -> AsyncIterator[bytes]:
        yield start
        if not request.scope.get("headers_only"):
            async for chunk in iterate_in_threadpool(self.chunks):
                yield chunk
