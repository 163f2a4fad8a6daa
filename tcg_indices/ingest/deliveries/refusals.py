"""The last delivery that was refused, kept for `status`, the sensor and the alerts.

The daemon's refusal has the fingerprint of the source. One from a command has none.
"""

from collections.abc import Iterable

import sqlalchemy as sa

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.deliveries.checks.guards import Held
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, problems
from tcg_indices.storage.sql.problems import Problem

KIND: problems.Kind = "refused_source"


def describe(error: Exception) -> str:
    """Word an input error as the reason why a delivery was not made."""
    return str(error) if isinstance(error, Held) else f"The source was refused: {error}"


def record(home: Home, fingerprint: str, error: InputError) -> None:
    """Store why the daemon could not deliver the source that has this fingerprint."""
    with database.writing(home) as connection:
        problems.replace(connection, KIND, [Problem(KIND, describe(error), fingerprint)])


def forget(connection: sa.Connection, *, of_the_daemon_too: bool) -> None:
    """Delete the stored refusal of a command's delivery, and optionally that of the daemon's."""
    having = {} if of_the_daemon_too else {"state": None}
    problems.replace(connection, KIND, [], **having)


def is_daemon_refusing(known: Iterable[Problem]) -> bool:
    """Return whether the problems include a delivery that the daemon refused."""
    return any(problem.state for problem in problems.select_kind(known, KIND))


def find_reason(known: Iterable[Problem], fingerprint: str) -> str | None:
    """Return why the daemon refused the source and settings with this fingerprint, or None."""
    return next(
        (p.message for p in problems.select_kind(known, KIND) if p.state == fingerprint), None
    )
