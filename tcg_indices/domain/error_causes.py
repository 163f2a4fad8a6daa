"""Finds, behind the wrappers of libraries, the cause of an error that users can act on."""

from tcg_indices.domain.errors import UserError

_SAFE = "What was published is whole, and the next run carries on from there."


def explain_error(error: BaseException | None) -> tuple[str, int] | None:
    """Return a message and exit code for the first error in the chain that users can act on.

    That is a `UserError`, an interruption, or a database or system error. Return None for a bug.
    """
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
