"""The last delivery that the daemon could not make, kept for `status` and the sensor to show."""

from collections.abc import Iterable

import sqlalchemy as sa

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.deliveries.guards import Held
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, problems
from tcg_indices.storage.sql.problems import Problem

KIND: problems.Kind = "refused_source"


def record(home: Home, fingerprint: str, error: InputError) -> None:
    reason = str(error) if isinstance(error, Held) else f"The source was refused: {error}"
    with database.writing(home) as connection:
        problems.replace(connection, KIND, [Problem(KIND, reason, fingerprint)])


def forget(connection: sa.Connection) -> None:
    problems.replace(connection, KIND, [])


def standing(known: Iterable[Problem], fingerprint: str) -> str | None:
    """Return the reason, for as long as the source and the settings are as they were refused."""
    return next((p.message for p in problems.of_kind(known, KIND) if p.state == fingerprint), None)
