"""The one view of the database from which a request is answered."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from fastapi import HTTPException, Request

from tcg_indices.domain.errors import UserError
from tcg_indices.queries.reader import NothingPublished, Reader, reading


@contextmanager
def reader_of(request: Request) -> Iterator[Reader]:
    with ExitStack() as stack:
        try:
            reader = stack.enter_context(reading(request.app.state.home))
        except NothingPublished:
            raise
        except UserError as error:
            # A schema of another version is the server's trouble, not the request's.
            raise HTTPException(503, str(error)) from None
        request.state.simulated = reader.simulated
        yield reader


def is_simulated(request: Request) -> bool:
    """As the request's snapshot said, or else the home."""
    return bool(getattr(request.state, "simulated", request.app.state.home.simulated))
