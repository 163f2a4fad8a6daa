"""Turns failures that users can act on into a message and an exit code."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from tcg_indices.domain.error_causes import explain_error


@contextmanager
def exit_on_user_error() -> Iterator[None]:
    """Print the message and exit, if the block raises an error that users can act on.

    Any other error is raised again.
    """
    try:
        yield
    except BaseException as error:
        if isinstance(error, SystemExit) or (explanation := explain_error(error)) is None:
            raise
        message, code = explanation
        print(f"Error: {message}", file=sys.stderr)
        sys.exit(code)
