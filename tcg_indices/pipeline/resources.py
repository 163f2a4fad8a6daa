"""The home as a Dagster resource: it does an asset's work under the lock, and reports it."""

from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager
from datetime import date
from typing import Any

import dagster as dg
import sqlalchemy as sa

from tcg_indices.pipeline.compat.runs import Context, set_partition_metadata
from tcg_indices.pipeline.partitions import partitions_of
from tcg_indices.steps import execute
from tcg_indices.steps.execute import Partitions
from tcg_indices.steps.plan import Plan
from tcg_indices.storage import database, levels, locks
from tcg_indices.storage.home import Home
from tcg_indices.storage.inputs import Inputs

Materialized = dg.MaterializeResult[None]


def holder(context: Context) -> str:
    return f"Dagster run {context.run.run_id[:8]}"


class HomeResource(dg.ConfigurableResource[Any]):
    """The folder that holds the stored inputs, and the database that is published from them."""

    path: str
    meter: dg.ResourceDependency[Any]

    @property
    def home(self) -> Home:
        return Home.at(self.path)

    def plan(self) -> Plan:
        return Plan.of(Inputs.of(self.home).manifest, self.home)

    def locked(self, context: Context) -> AbstractContextManager[None]:
        return locks.writer(self.home, holder(context), context.log.info)

    def write_table(
        self, context: Context, step: Callable[[sa.Connection, Inputs], int]
    ) -> Materialized:
        with self.locked(context), database.writing(self.home) as connection:
            rows = step(connection, Inputs.of(self.home))
        return dg.MaterializeResult(metadata={"dagster/row_count": rows})

    def materialize(self, context: dg.AssetExecutionContext) -> Materialized:
        """Compute the run's partitions of this asset, and any that must go with them."""
        asked = partitions_of(context.asset_key.path[-1], context.run.tags)
        with self.locked(context):
            rows = execute.execute_all(self.home, asked, self.meter)
        self.report(context, asked, rows)
        return dg.MaterializeResult()

    def report(self, context: Context, asked: Partitions, rows: Counter[date]) -> None:
        """Metadata for the run's partitions. Others that had to go with them are logged here."""
        written = Counter[date]()
        for day, count in rows.items():
            written[day.replace(day=1) if asked.stage.is_monthly else day] += count
        found: dict[date, dict[str, Any]] = {day: {"rows_written": n} for day, n in written.items()}
        if asked.stage.kind == "values" and found:
            with database.reading(self.home) as connection:
                slug, series = levels.headline(
                    connection, asked.stage.branch == "tokens", min(found), max(found)
                )
            for day in series.keys() & found.keys():
                found[day][slug] = float(series[day])
        # Days past the horizon, or before a set's first price, hold nothing and must say so.
        own: dict[str | None, dict[str, Any]] = {None: {"rows_written": 0}}
        for day, metadata in sorted(found.items()):
            if asked.first <= day <= asked.last:
                own[str(day)] = metadata
            else:
                context.log_event(dg.AssetMaterialization(asked.asset, None, metadata, str(day)))
        set_partition_metadata(context, asked.asset, own)
