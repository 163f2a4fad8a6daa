"""The last delivery that the daemon could not make, kept for `status` and the sensor to show."""

import json
from collections.abc import Mapping

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.deliveries.guards import Held
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database

FACT = "refused_source"


def record(home: Home, fingerprint: str, error: InputError) -> None:
    reason = str(error) if isinstance(error, Held) else f"The source was refused: {error}"
    with database.writing(home) as connection:
        database.write_facts(connection, **{FACT: json.dumps([fingerprint, reason])})


def standing(facts: Mapping[str, str], fingerprint: str) -> str | None:
    """The reason, for as long as the source and the settings are as they were when refused."""
    refused, reason = json.loads(facts.get(FACT) or "[null, null]")
    return str(reason) if refused == fingerprint else None
