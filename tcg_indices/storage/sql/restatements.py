"""A summary of each batch's restatements, stored so that `status` need not read the whole log."""

from dataclasses import asdict, dataclass, fields
from datetime import date, datetime, timedelta

import sqlalchemy as sa

from tcg_indices.domain.calendar import now
from tcg_indices.storage.sql.tables import restated


@dataclass(frozen=True)
class Restatement:
    """A summary of the published levels that one batch changed."""

    #: The revision of the stored inputs, which the batches of one delivery share.
    revision: str
    cause: str
    #: How many levels were restated, counting those of twins.
    levels: int
    indices: int
    twins: int
    #: The largest change. A value is None where there was, or is, no level on that day.
    slug: str
    as_of_date: date
    value_before: float | None
    value_after: float | None
    #: The names of the members that caused it. Empty where the old contributions were not kept.
    members: str

    @property
    def change(self) -> float:
        """The most changed level's relative change, or 0 if either value is missing."""
        before, after = self.value_before, self.value_after
        return after / before - 1 if before and after is not None else 0

    def save(self, connection: sa.Connection) -> None:
        """Insert this summary into the database, stamped with the present time."""
        moment = now()
        connection.execute(restated.insert(), asdict(self) | {"restated_at": moment})


def count_deliveries(connection: sa.Connection, lately: timedelta) -> int:
    """Count the deliveries that restated any level in the period `lately`, which ends now."""
    row, moment = restated.c, now() - lately
    query = sa.select(sa.func.count(row.revision.distinct())).where(row.restated_at >= moment)
    return connection.scalar(query) or 0


def read_since(connection: sa.Connection, moment: datetime) -> list[tuple[datetime, Restatement]]:
    """Read the summaries of restatements since a moment, oldest first, each after its time."""
    row = restated.c
    query = sa.select(row.restated_at, *(row[field.name] for field in fields(Restatement)))
    rows = connection.execute(query.where(row.restated_at >= moment).order_by(row.restated_at))
    return [(at, Restatement(*rest)) for at, *rest in rows]
