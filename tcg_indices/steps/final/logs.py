"""Keeps the restatement log and the holds in the home's files as well as in its database.

Each side takes the rows that it lacks, so a new or a restored database gets them back.
"""

from datetime import date, datetime, time

import polars as pl
import sqlalchemy as sa

from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.files.segments import DatedTable, Segments, has_the_same_rows
from tcg_indices.storage.sql import frames, tables
from tcg_indices.storage.sql.holds import HOLD, HOLDS, read_holds

RESTATEMENTS = DatedTable(
    "restatements",
    pl.Schema(
        {
            **dict.fromkeys(["slug", "cause"], pl.String()),
            **dict.fromkeys(["as_of_date", "day"], pl.Date()),
            "restated_at": pl.Datetime("us"),
            **dict.fromkeys(["value_before", "value_after"], pl.Float64()),
        }
    ),
    owner="slug",
)
_HOLDS = DatedTable("holds", HOLDS, "as_of_date", "slug")
_RESTATEMENT = ["slug", "as_of_date", "restated_at"]


def restore_holds(connection: sa.Connection, inputs: Inputs) -> None:
    """Copy to the database the holds that only the home's files have, and any outcomes it lacks."""
    in_files = inputs.log_segments(_HOLDS).read()
    if in_files.height:
        stored, is_open = read_holds(connection), pl.col("outcome") == "held"
        ended = in_files.filter(~is_open).join(stored.filter(is_open), HOLD, "semi")
        frames.insert(connection, tables.index_holds, in_files.join(stored, HOLD, "anti"))
        frames.update(connection, tables.index_holds, ended)


def copy_logs(connection: sa.Connection, draft: Draft) -> None:
    """Copy the database's holds and restatements to the files of the `draft` manifest.

    Restatements that only the files have are inserted into the database.
    """
    holds, stored = draft.log_segments(_HOLDS), read_holds(connection)
    if not has_the_same_rows(holds.read(), stored):
        holds.replace(date.min, date.max, stored.sort("as_of_date"))
        draft.put_log_segments(holds)

    log = draft.log_segments(RESTATEMENTS)
    first = _find_first_unshared_day(connection, log)
    in_files, logged = log.read(first), _read_restatements(connection, first)
    if (new := logged.join(in_files, _RESTATEMENT, "anti")).height:
        log.add(new.sort("day"))
        draft.put_log_segments(log)
    if (lost := in_files.join(logged, _RESTATEMENT, "anti")).height:
        ids = sa.select(tables.indices.c.id.label("index_id"), tables.indices.c.slug)
        lost = lost.join(frames.read(connection, ids), "slug")
        frames.insert(connection, tables.index_restatements, lost)


def _find_first_unshared_day(connection: sa.Connection, log: Segments) -> date:
    """Return the day from which the restatement logs of the files and the database may differ.

    That is the files' last day if both have as many rows before it, and otherwise `date.min`.
    """
    if not log.listed:
        return date.min
    last, row = log.listed[-1].last, tables.index_restatements.c
    earlier = sa.select(sa.func.count()).where(row.restated_at < datetime.combine(last, time.min))
    count_in_files = sum(segment.rows for segment in log.listed) - log.read(last).height
    return last if connection.scalar(earlier) == count_in_files else date.min


def _read_restatements(connection: sa.Connection, first: date) -> pl.DataFrame:
    """Read the database's restatements logged from this day on, with their slugs."""
    log = tables.index_restatements
    query = sa.select(tables.indices.c.slug, log).join(log)
    query = query.where(log.c.restated_at >= datetime.combine(first, time.min))
    return frames.read(connection, query).with_columns(day=pl.col("restated_at").dt.date())
