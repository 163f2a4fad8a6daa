"""How far each asset has come for each market or group, and from which revision of the inputs."""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import Annotated

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.schemas import Schema
from tcg_indices.storage.sql import frames
from tcg_indices.storage.sql.tables import progress, reruns

#: `version` is that of the code that computed the rows.
PROGRESS = Schema(
    {
        **dict.fromkeys(["asset", "key", "revision", "version"], pl.String()),
        **dict.fromkeys(["through", "redo_from"], pl.Date()),
    }
)
Progress = Annotated[pl.DataFrame, PROGRESS]
_KEYS_AT_ONCE = 1000


def read(connection: sa.Connection, asset: str | None = None, keys: Sequence[str] = ()) -> Progress:
    """Read how far each asset has computed each market or group, or only `asset` and `keys`."""
    row = progress.c
    query = sa.select(row.asset, row.unit.label("key"), *row[*PROGRESS.names()[2:]])
    query = query.where(row.asset == asset) if asset else query
    return frames.read(connection, query.where(row.unit.in_(keys)) if keys else query)


def record(connection: sa.Connection, asset: str, done: pl.DataFrame) -> None:
    """Store how far an asset has computed some markets or groups, replacing their earlier rows.

    `done` has a `key`, `revision`, `version` and `through`. Any request to redo them is cleared.
    """
    keys = done["key"].to_list()
    connection.execute(
        progress.delete().where(progress.c.asset == asset, progress.c.unit.in_(keys))
    )
    frames.insert(connection, progress, done.with_columns(asset=pl.lit(asset), unit="key"))


def redo(connection: sa.Connection, assets: Iterable[str], keys: Iterable[str], day: date) -> None:
    """Mark these assets as out of date from `day` on, for these markets or groups.

    Nothing is computed here. A mark from an earlier day stays.
    """
    is_later = progress.c.redo_from.is_(None) | (progress.c.redo_from > day)
    update = (
        progress.update().where(progress.c.asset.in_(list(assets)), is_later).values(redo_from=day)
    )
    for chunk in pl.Series(list(keys), dtype=pl.String).to_frame().iter_slices(_KEYS_AT_ONCE):
        connection.execute(update.where(progress.c.unit.in_(chunk.to_series().to_list())))


def read_reruns(connection: sa.Connection) -> dict[str, tuple[date, date]]:
    """Return the first and last day that each asset must rerun, after one upstream was rerun."""
    spans = sa.select(reruns.c.asset, sa.func.min(reruns.c.first), sa.func.max(reruns.c.last))
    rows = connection.execute(spans.group_by(reruns.c.asset))
    return {asset: (first, last) for asset, first, last in rows}


def note_rerun(
    connection: sa.Connection, asset: str, downstream: Iterable[str], first: date, last: date
) -> None:
    """Record that a person reran an asset for these days, so that `downstream` assets must rerun.

    The asset's own pending reruns within these days are cleared.
    """
    within = (reruns.c.first >= first) & (reruns.c.last <= last)
    due = [{"asset": name, "first": first, "last": last} for name in downstream]
    names = [asset, *(row["asset"] for row in due)]
    connection.execute(reruns.delete().where(reruns.c.asset.in_(names), within))
    if due:
        connection.execute(reruns.insert(), due)
