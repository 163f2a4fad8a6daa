"""A home at a glance: its indices, what warns, and what was lately restated."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta

import polars as pl
import sqlalchemy as sa

from tcg_indices.queries.indices.index_details import with_paused
from tcg_indices.queries.reader import Reader
from tcg_indices.steps.backlog import Plan
from tcg_indices.steps.warnings import health
from tcg_indices.steps.warnings.subjects import SET, weigh_readership
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.sql import restatements, tables
from tcg_indices.storage.sql.restatements import Restatement
from tcg_indices.storage.sql.warnings import Warnings


@dataclass(frozen=True)
class Summary:
    plan: Plan
    #: The live rows of `indices` without twins, most read first, each with its `readership`.
    indices: pl.DataFrame
    twins: int
    #: Worst first.
    warnings: Warnings
    #: For each delivery that restated, oldest first: when, and the gist of each batch.
    restated: list[tuple[datetime, list[Restatement]]]
    #: How many deliveries restated levels in the last week.
    restating_lately: int


def summary(reader: Reader, inputs: Inputs, first: date, restated_since: datetime) -> Summary:
    """Sum up a home, with the warnings that still stand and those dated from `first` on."""
    index = tables.indices.c
    columns = index[
        *["slug", "scope_type", "grade_filter", "weighting", "same_as", "group_key"],
        *["inception_date", "last_published_on", "current_value", "previous_value"],
        *["constituent_count", "final_through", "retired"],
    ]
    live = reader.frame(sa.select(*columns).where(~index.retired))
    indices = (
        with_paused(reader, live.filter(pl.col("same_as").is_null()))
        .with_columns(readership=weigh_readership())
        .sort(
            "readership",
            "constituent_count",
            "slug",
            descending=[True, True, False],
            nulls_last=True,
        )
    )
    # A thin index that is paused is normal, so it is only counted.
    is_read = pl.col("slug").is_in(indices.filter(pl.col("readership") >= SET)["slug"].implode())
    warnings = health.found(reader.connection, inputs, first, date.max)
    by_revision: dict[str, tuple[datetime, list[Restatement]]] = {}
    for at, batch in restatements.read_since(reader.connection, restated_since):
        by_revision.setdefault(batch.revision, (at, []))[1].append(batch)
    return Summary(
        Plan.read(inputs, reader.connection),
        indices,
        live.height - indices.height,
        warnings.filter((pl.col("kind") != "paused") | is_read),
        list(by_revision.values()),
        restatements.count_deliveries(reader.connection, timedelta(days=7)),
    )
