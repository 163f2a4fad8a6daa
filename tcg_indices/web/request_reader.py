"""Opens the database snapshot that answers a request, and decides what the request may see."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from ipaddress import ip_address
from typing import Literal

from fastapi import HTTPException, Request

from tcg_indices.domain.errors import UserError
from tcg_indices.queries.reader import NothingPublished, Reader, open_reader

#: Who sees single sales, which may be licensed data. `local` is a reader on this machine.
SalesAudience = Literal["hidden", "local", "shown"]
_RELAYED = {"forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip", "via"}


@contextmanager
def open_request_reader(request: Request) -> Iterator[Reader]:
    """Yield a Reader on a snapshot of the served home, and note its currency on the request.

    Whether the data is simulated is noted too. A home of another version raises a 503.
    """
    with ExitStack() as stack:
        try:
            reader = stack.enter_context(open_reader(request.app.state.home))
        except NothingPublished:
            raise
        except UserError as error:
            # A schema of another version is the server's trouble, not the request's.
            raise HTTPException(503, str(error)) from None
        request.state.simulated, request.state.currency = reader.simulated, reader.currency
        yield reader


def is_simulated(request: Request) -> bool:
    """Tell whether the data is invented, by the request's snapshot or else by the home."""
    return bool(getattr(request.state, "simulated", request.app.state.home.simulated))


def shows_sales(request: Request) -> bool:
    """Tell whether this request may see single sales: all may, none may, or only local ones.

    A request is local if it names a loopback host and has no header that a proxy adds.
    """
    if request.app.state.sales != "local":
        return bool(request.app.state.sales == "shown")
    # A reverse proxy brings strangers to a loopback address.
    return is_loopback(request.url.hostname or "") and not _RELAYED & set(request.headers)


def is_loopback(host: str) -> bool:
    """Tell whether a host is `localhost` or a loopback IP address, without a DNS lookup."""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
