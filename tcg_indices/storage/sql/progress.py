"""How far each asset has come for each market or group, and from which revision of the inputs."""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple

import sqlalchemy as sa

from tcg_indices.storage.sql.tables import progress, reruns


class Progress(NamedTuple):
    revision: str
    through: date
    #: Of the code that computed it.
    version: str
    redo_from: date | None = None


def read(connection: sa.Connection) -> dict[tuple[str, str], Progress]:
    rows = connection.execute(sa.select(*progress.c["asset", "unit", *Progress._fields]))
    return {(asset, key): Progress(*done) for asset, key, *done in rows}


def of_asset(connection: sa.Connection, asset: str) -> dict[str, Progress]:
    rows = sa.select(*progress.c["unit", *Progress._fields]).where(progress.c.asset == asset)
    return {key: Progress(*done) for key, *done in connection.execute(rows)}


def record(connection: sa.Connection, asset: str, keys: Sequence[str], done: Progress) -> None:
    connection.execute(
        progress.delete().where(progress.c.asset == asset, progress.c.unit.in_(keys))
    )
    rows = [{"asset": asset, "unit": key, **done._asdict()} for key in keys]
    connection.execute(progress.insert(), rows)


def redo(connection: sa.Connection, assets: Iterable[str], keys: Iterable[str], day: date) -> None:
    later = progress.c.redo_from.is_(None) | (progress.c.redo_from > day)
    chosen = progress.c.asset.in_(list(assets)) & progress.c.unit.in_(list(keys))
    connection.execute(progress.update().where(chosen, later).values(redo_from=day))


def asked_reruns(connection: sa.Connection) -> dict[str, tuple[date, date]]:
    """By asset, the days whose upstream partitions a person has materialized again."""
    spans = sa.select(reruns.c.asset, sa.func.min(reruns.c.first), sa.func.max(reruns.c.last))
    rows = connection.execute(spans.group_by(reruns.c.asset))
    return {asset: (first, last) for asset, first, last in rows}


def note_rerun(
    connection: sa.Connection, asset: str, downstream: Iterable[str], first: date, last: date
) -> None:
    """This asset has been rerun for these days, so those after it are due."""
    within = (reruns.c.first >= first) & (reruns.c.last <= last)
    due = [{"asset": name, "first": first, "last": last} for name in downstream]
    names = [asset, *(row["asset"] for row in due)]
    connection.execute(reruns.delete().where(reruns.c.asset.in_(names), within))
    if due:
        connection.execute(reruns.insert(), due)
