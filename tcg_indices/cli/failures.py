"""Turns failures that users can act on into a message and an exit code."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from tcg_indices.domain.errors import UserError

_SAFE = "What was published is whole, and the next run carries on from there."


@contextmanager
def explained() -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        if isinstance(error, SystemExit) or (found := _explanation(error)) is None:
            raise
        message, code = found
        print(f"Error: {message}", file=sys.stderr)
        sys.exit(code)


def _explanation(error: BaseException | None) -> tuple[str, int] | None:
    """The first cause that is no fault of the program. Dagster and SQLAlchemy wrap them."""
    while error is not None:
        kinds = {kind.__name__ for kind in type(error).__mro__}
        if isinstance(error, UserError):
            return str(error), error.exit_code
        if "DagsterExecutionInterruptedError" in kinds:
            return f"Interrupted. {_SAFE}", 130
        if kinds & {"OperationalError", "InterfaceError", "DatabaseError"}:
            reason = str(getattr(error, "orig", error)).strip().partition("\n")[0]
            return f"The database failed: {reason}. {_SAFE}", 1
        if isinstance(error, OSError):
            place = f" ({error.filename})" if error.filename else ""
            return f"{error.strerror or error}{place}. {_SAFE}", 1
        error = error.__cause__ or error.__context__
    return None
