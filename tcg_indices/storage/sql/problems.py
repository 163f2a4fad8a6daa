"""The stored list of failures, each of which lasts until a person or a later run mends it."""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import Literal, NamedTuple

import sqlalchemy as sa

from tcg_indices.storage.sql.tables import problems

Kind = Literal["failed_step", "refused_source", "failed_check", "failed_fetch"]


class Problem(NamedTuple):
    """A failed step, check or fetch, or a refused source, that is not mended yet."""

    kind: Kind
    message: str
    #: The state of the home or of the source in which it arose. Trying again in it would not help.
    state: str | None = None
    #: For a failed fetch, `asset` is the game.
    #: For a failed check: its asset and name, and the index (None for any) and days that fail it.
    asset: str | None = None
    check_name: str | None = None
    index_id: int | None = None
    first_day: date | None = None
    last_day: date | None = None


def read(connection: sa.Connection) -> list[Problem]:
    """Return all unresolved problems, in the order in which they were stored."""
    query = sa.select(*problems.c[Problem._fields]).order_by(problems.c.id)
    return [Problem(*row) for row in connection.execute(query)]


def select_kind(known: Iterable[Problem], kind: Kind) -> list[Problem]:
    """Return those of the problems that are of this kind."""
    return [problem for problem in known if problem.kind == kind]


def replace(
    connection: sa.Connection, kind: Kind, new: Sequence[Problem], **having: str | None
) -> None:
    """Delete the problems of this kind whose columns match `having`, and insert `new`."""
    connection.execute(problems.delete().filter_by(kind=kind, **having))
    if new:
        connection.execute(problems.insert(), [problem._asdict() for problem in new])
