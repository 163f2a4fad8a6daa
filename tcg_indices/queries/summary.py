"""Sums up a home: its indices, its warnings, and the levels that were lately restated."""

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
    """What `run` and `status` report of a home."""

    plan: Plan
    #: The rows of `indices` that are not retired and duplicate no other, with `paused` and
    #: `readership`, a rank of how widely read each is. The most read come first.
    indices: pl.DataFrame
    #: How many indices were left out as duplicates: print runs that are their whole set.
    twins: int
    #: Worst first.
    warnings: Warnings
    #: For each delivery that restated, oldest first: its time, and a summary of each batch.
    restated: list[tuple[datetime, list[Restatement]]]
    #: How many deliveries restated levels in the last week.
    restating_lately: int


def read_summary(reader: Reader, inputs: Inputs, first: date, restated_since: datetime) -> Summary:
    """Read a summary of a home: its indices, what is out of date, warnings and restatements.

    Warnings are those that still apply and those dated from `first` on. Pauses of minor indices are
    left out of them.
    """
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
    is_major = pl.col("slug").is_in(indices.filter(pl.col("readership") >= SET)["slug"].implode())
    warnings = health.list_warnings(reader.connection, inputs, first, date.max)
    by_revision: dict[str, tuple[datetime, list[Restatement]]] = {}
    for at, batch in restatements.read_since(reader.connection, restated_since):
        by_revision.setdefault(batch.revision, (at, []))[1].append(batch)
    return Summary(
        Plan.read(inputs, reader.connection),
        indices,
        live.height - indices.height,
        warnings.filter((pl.col("kind") != "paused") | is_major),
        list(by_revision.values()),
        restatements.count_deliveries(reader.connection, timedelta(days=7)),
    )
