"""The home as a Dagster resource: it does an asset's work under the lock, and reports it."""

from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager
from datetime import date
from typing import Any

import dagster as dg
import sqlalchemy as sa

from tcg_indices.domain.calendar import DAY
from tcg_indices.pipeline.compat.run_records import (
    Context,
    forget_checks_planned_by_partition,
    report_partitions,
)
from tcg_indices.pipeline.partitions import parse_run_tags
from tcg_indices.pipeline.run_failures import fail_plainly
from tcg_indices.steps import audits, driver
from tcg_indices.steps.backlog import Plan
from tcg_indices.steps.batching import Partitions
from tcg_indices.steps.step_graph import STEPS, Step
from tcg_indices.steps.workspace import Workspace
from tcg_indices.storage import locks
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, level_rows

Materialized = dg.MaterializeResult[None]
#: Without one of these tags, a person launched the run.
LAUNCHED_BY = ("dagster/sensor_name", "dagster/schedule_name")


def label_run(context: Context) -> str:
    """Return the label under which a Dagster run holds the home's lock."""
    return f"Dagster run {context.run.run_id[:8]}"


class HomeResource(dg.ConfigurableResource[Any]):
    """The folder that holds the stored inputs, and the database that is published from them."""

    path: str
    meter: dg.ResourceDependency[Any]

    @property
    def home(self) -> Home:
        return Home.at(self.path)

    def plan(self) -> Plan:
        """Work out afresh which of the home's work is done and which is still due."""
        return Plan.of(self.home)

    def workspace(self, context: Context) -> Workspace:
        """Return the home's workspace, unattended if a sensor or schedule launched the run."""
        is_unattended = any(tag in context.run.tags for tag in LAUNCHED_BY)
        return Workspace(self.home, is_unattended=is_unattended)

    def locked(self, context: Context) -> AbstractContextManager[None]:
        """Return a context manager that waits for the home's write lock and holds it for a run."""
        return locks.hold_writer_lock(self.home, label_run(context), context.log.info)

    def write_table(
        self, context: Context, step: Callable[[sa.Connection, Inputs], int]
    ) -> Materialized:
        """Run a function that writes a catalogue table, under the lock and in one transaction.

        Return a materialization with the number of rows that it reports.
        """
        with fail_plainly(), self.locked(context), database.writing(self.home) as connection:
            rows = step(connection, Inputs.of(self.home))
        return dg.MaterializeResult(metadata={"dagster/row_count": rows})

    def run(self, step: Step, context: dg.AssetExecutionContext) -> Materialized:
        """Compute the run's partitions of a step under the home's lock, and report them.

        Any days that must go with them are computed too. The run fails if a check upstream still
        fails, or if a market or group cannot be computed.
        """
        partitions = parse_run_tags(step.asset, context.run.tags)
        forget_checks_planned_by_partition(context, STEPS)
        with fail_plainly(step.asset), self.locked(context):
            self.require_passing_checks(step.asset)
            result = driver.run_step(workspace := self.workspace(context), partitions, self.meter)
            driver.finish_step(workspace, partitions, result.failures)
        self.report(context, partitions, result.rows)
        return dg.MaterializeResult()

    def require_passing_checks(self, asset: str) -> None:
        """Raise `SomeFailed` if a check of an asset upstream of this one still fails.

        Dagster itself blocks only within one run.
        """
        if reason := audits.explain_block(self.home, asset):
            raise driver.SomeFailed(reason)

    def report(self, context: Context, partitions: Partitions, rows: Counter[date]) -> None:
        """Record in Dagster that each partition was materialized, with its count of rows written.

        A partition of levels also gets the level of the index with the most members.
        """

        def name_partition(day: date) -> str:
            return str(day.replace(day=1) if partitions.step.is_monthly else day)

        # Days past the horizon, or before a set's first price, hold nothing and must say so.
        length = (partitions.last - partitions.first).days + 1 if partitions.first > date.min else 0
        requested = {name_partition(partitions.first + n * DAY): 0 for n in range(length)}
        written = Counter(requested)
        for day, count in rows.items():
            written[name_partition(day)] += count
        metadata: dict[str, dict[str, float]] = {p: {"rows_written": n} for p, n in written.items()}
        if partitions.step.kind == "values" and rows:
            with database.reading(self.home) as connection:
                slug, series = level_rows.read_headline(
                    connection, partitions.step.branch == "tokens", min(rows), max(rows)
                )
            for day in series.keys() & rows.keys():
                metadata[str(day)][slug] = float(series[day])
        report_partitions(context, partitions.step.asset, metadata, requested)
