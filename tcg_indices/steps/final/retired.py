"""Keeps the final levels of retired indices, which no step computes for a new database."""

from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.steps.catalogue_tables import DESCRIBED
from tcg_indices.steps.final.final_days import read_final_levels
from tcg_indices.steps.groups.values import read_current_figures
from tcg_indices.storage.files.segments import DatedTable, has_the_same_rows
from tcg_indices.storage.sql import frames, level_rows, tables


def sync_retired_indices(connection: sa.Connection, draft: Draft) -> None:
    """Copy the descriptions of retired indices that have final days to the `draft`'s files.

    Any that only the files have is inserted into the database, with its final levels.
    """
    if draft.final_days.is_empty():
        return
    index = tables.indices.c
    stored = frames.read(connection, sa.select(*index["id", *DESCRIBED, "inception_date"]))
    retired = stored.filter("retired").drop("id").drop_nulls("inception_date")
    retired = retired.join(draft.final_days.select(group_key="key"), "group_key", "semi")
    files = draft.log_segments(DatedTable("retired", retired.schema, "inception_date", "slug"))
    lost = (in_files := files.read()).join(stored, "slug", "anti")
    if not has_the_same_rows(in_files, merged := pl.concat([retired, lost])):
        files.replace(date.min, date.max, merged.sort("inception_date"))
        draft.put_log_segments(files)
    if lost.height:
        lost = lost.with_columns(id=pl.int_range(pl.len()) + max(stored["id"], default=0) + 1)
        frames.insert(connection, tables.indices, lost)
        final = read_final_levels(draft, lost.select("slug", key="group_key", index_id="id"))
        frames.insert(connection, tables.index_values, level_rows.to_published_rows(final))
        frames.update(
            connection, tables.indices, read_current_figures(connection, lost["id"].to_list())
        )
