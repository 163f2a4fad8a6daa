"""What holds for every request and answer: security headers, HEAD, blank values and ETags."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass

from fastapi import Request, Response
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src {images}; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    # Any figure can be restated, so a cache must always ask again.
    "Cache-Control": "no-cache",
}


@dataclass(frozen=True)
class ProtocolMiddleware:
    """Middleware that adds security headers, answers HEAD as GET and drops blank query values."""

    app: ASGIApp
    #: Whether a page may load pictures from other hosts.
    pictures: bool

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Pass a request on without its blank query values, and add our headers to the response."""

        async def send_with_headers(message: Message) -> None:
            """Send a message, adding the security and cache headers if it starts a response."""
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(HEADERS | policy | private)
            await send(message)

        images = "'self' https:" if self.pictures else "'self'"
        policy = {"Content-Security-Policy": _POLICY.format(images=images)}
        # What answers an upload is about somebody's own cards.
        private = {"Cache-Control": "no-store"} if scope.get("method") == "POST" else {}
        if scope["type"] == "http":
            # Forms send the fields that were left empty: `from=&to=` means neither.
            filled = [pair for pair in scope["query_string"].split(b"&") if pair.partition(b"=")[2]]
            scope = {**scope, "query_string": b"&".join(filled)}
            if scope["method"] == "HEAD":
                scope |= {"method": "GET", "headers_only": True}
        await self.app(scope, receive, send_with_headers)


def respond_with_etag(
    request: Request, body: bytes, media_type: str, headers: Mapping[str, str] | None = None
) -> Response:
    """Return a response with the body and its ETag, or 304 if the client already has that ETag."""
    headers = dict(headers or {})
    # A full page keeps its rows when a next page comes to be, so the link counts too.
    digest = hashlib.sha256(body + headers.get("Link", "").encode())
    tag = f'"{digest.hexdigest()[:32]}"'
    headers["ETag"] = f"W/{tag}"
    client_tags = request.headers.get("If-None-Match", "").split(",")
    if {tag, "*"} & {other.strip().removeprefix("W/") for other in client_tags}:
        return Response(status_code=304, headers=headers)
    return Response(body, media_type=media_type, headers=headers)
