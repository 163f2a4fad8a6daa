"""Turns failures that users can act on into a message and an exit code."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from tcg_indices.domain.error_causes import explain_error


@contextmanager
def explained() -> Iterator[None]:
    """Exit with a plain message if the block raises an error that users can act on."""
    try:
        yield
    except BaseException as error:
        if isinstance(error, SystemExit) or (found := explain_error(error)) is None:
            raise
        message, code = found
        print(f"Error: {message}", file=sys.stderr)
        sys.exit(code)
