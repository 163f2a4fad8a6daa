"""The one driver of a step: for a run, a worker, a dry run and `compute` alike."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from datetime import date
from typing import cast

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.errors import UserError
from tcg_indices.steps import catalogue_tables, withdrawal
from tcg_indices.steps.backlog import Plan, find_first_day
from tcg_indices.steps.batch import Batch
from tcg_indices.steps.batching import Due, Partitions, explain_left_undone, find_batches
from tcg_indices.steps.final.keeping import keep_published, recover_holds
from tcg_indices.steps.step_graph import STEPS, Step, constituents, index_values
from tcg_indices.steps.workspace import Workspace
from tcg_indices.storage.derived import Derived
from tcg_indices.storage.sql import contributions, database, progress

Advance = Callable[[int], None]
#: Given a name and an amount of work, opens a function that counts work done.
Meter = Callable[[str, int], AbstractContextManager[Advance]]


class SomeFailed(UserError):
    """Some markets or groups could not be computed. The others were."""


@dataclass
class Result:
    """What came of a step: the rows written by day, and a sentence for each failure."""

    rows: Counter[date] = field(default_factory=Counter)
    failures: list[str] = field(default_factory=list)

    def add(self, other: "Result") -> None:
        """Add another result's row counts and failures to this one."""
        self.rows.update(other.rows)
        self.failures += other.failures


def no_meter(name: str, total: int) -> AbstractContextManager[Advance]:
    """Return a progress meter that shows nothing."""
    return nullcontext(lambda done: None)


def catch_up(
    workspace: Workspace, meter: Meter = no_meter, steps: Sequence[Step] | None = None
) -> None:
    """Bring a home up to date with no Dagster run. The caller holds the home's lock."""
    recover_holds(workspace)
    plan, failures = workspace.plan(), []
    if not plan.catalogue_is_current:
        with workspace.writing() as connection:
            catalogue_tables.write_indices(connection, plan.inputs)
        plan = workspace.plan()
    behind = set(plan.behind()["asset"])
    for step in STEPS.values() if steps is None else steps:
        if step.asset in behind:
            failures += run_step(workspace, Partitions(step), meter).failures
            finish_step(workspace, Partitions(step))
    keep_published(workspace, workspace.plan())
    if failures:
        raise SomeFailed("\n".join(failures))


def run_step(
    workspace: Workspace,
    asked: Partitions,
    meter: Meter = no_meter,
    shares: Collection[str] | None = None,
) -> Result:
    """Compute the batches that are due: all of them, or for a worker those of some shares."""
    plan, result = workspace.plan(), Result()
    by_share: dict[str, list[Due]] = {}
    for due in find_batches(plan, asked):
        if shares is None or due["share"][0] in shares:
            by_share.setdefault(due["share"][0], []).append(due)
    total = sum(_count_days(due) * due.height for batches in by_share.values() for due in batches)
    with meter(asked.step.asset, total) as advance:

        def run_share(batches: list[Due]) -> Result:
            own = Result()
            for due in batches:
                own.add(_run_apart(workspace, plan, asked, due, advance, sweeps=due is batches[0]))
            return own

        threads = ThreadPoolExecutor(workspace.threads)
        try:
            for own in threads.map(run_share, by_share.values()):
                result.add(own)
        finally:
            threads.shutdown(cancel_futures=True)
    return result


def finish_step(workspace: Workspace, asked: Partitions, failures: Sequence[str] = ()) -> None:
    """Clear up once all of a step's batches have run, and raise what failed or was left undone."""
    step, inputs = asked.step, workspace.inputs()
    if step is index_values:
        with workspace.writing() as connection:
            contributions.sweep(connection)
            database.update_statistics(connection)
    if step is constituents:
        with workspace.reading() as connection:
            withdrawal.remove_unlisted_folders(connection, inputs)
    lines = sorted(failures)
    if not asked.only_stale:
        plan = workspace.plan()
        lines += filter(None, [explain_left_undone(plan, asked)])
        if asked.first <= plan.horizon:
            # The assets downstream are now due. An end of history stands for all days beyond it.
            start = find_first_day(inputs, step.branch) or date.max
            first = date.min if asked.first <= start else asked.first
            last = date.max if asked.last >= plan.horizon else asked.last
            with workspace.writing() as connection:
                progress.note_rerun(connection, step.asset, step.downstream, first, last)
    if lines:
        raise SomeFailed("\n".join(lines))


def _run_apart(
    workspace: Workspace, plan: Plan, asked: Partitions, due: Due, advance: Advance, *, sweeps: bool
) -> Result:
    """Run a batch. If it fails, halve it, until only those that fail are left unpublished."""
    try:
        return Result(_run_batch(workspace, plan, asked, due, advance, sweeps=sweeps))
    except (sa.exc.DBAPIError, OSError):
        raise
    except Exception as error:
        if due.height == 1:
            reason = error if isinstance(error, UserError) else repr(error)
            return Result(
                failures=[f"{_name_group(plan, due['key'][0])} could not be computed: {reason}"]
            )
    result = Result()
    for half in due.iter_slices(-(-due.height // 2)):
        result.add(_run_apart(workspace, plan, asked, half, advance, sweeps=False))
    return result


def _run_batch(
    workspace: Workspace, plan: Plan, asked: Partitions, due: Due, advance: Advance, *, sweeps: bool
) -> Counter[date]:
    """Lock the share, compute and commit the due work, and return the row counts by day."""
    step, written = asked.step, Counter[date]()
    with workspace.claiming(due["share"][0]) as (reading, writing):
        batches = [due]
        with reading() as connection:
            # With workers, another process may have delivered or computed since the plan was made.
            if _is_overtaken(workspace, connection, plan, step, due):
                plan = Plan.read(workspace.inputs(), connection)
                batches = [own.join(due, "key", "semi") for own in find_batches(plan, asked)]
        for rows in (rows for rows in batches if rows.height):

            def compute(rows: Due) -> Batch:
                with reading() as connection:
                    derived = Derived.read(connection, plan.inputs.files)
                batch = Batch(
                    step.asset,
                    rows,
                    plan.inputs,
                    derived,
                    reading,
                    lambda days: advance(days * rows.height),
                    workspace.is_unattended,
                )
                step.compute(batch)
                return batch

            batch = compute(rows)
            if batch.publishable is not None:
                batches += batch.publishable
            # If a rerun finds that what was stored was wrong, nothing that stood on it may stay.
            was_wrong = batch.is_rerun and batch.differed
            if was_wrong and step.carries_state and not batch.is_to_the_end:
                batch = compute(rows.with_columns(last="through"))
            batch.derived.sweep(of_earlier_runs=sweeps)
            with writing() as connection:
                _commit(connection, step, batch, was_wrong=was_wrong)
            written.update({batch.first + n * DAY: 0 for n in range(_count_days(batch.due))})
            written.update(batch.rows)
    return written


def _commit(connection: sa.Connection, step: Step, batch: Batch, *, was_wrong: bool) -> None:
    """Run a batch's pending database writes and, unless it was held, record its progress."""
    batch.derived.save(connection)
    for save in batch.saves:
        save(connection)
    if batch.publishable is not None:
        return
    if was_wrong:
        reads_them = pl.col("markets").list.eval(pl.element().is_in(batch.keys)).list.any()
        readers = batch.inputs.groups.filter(reads_them)["key"]
        progress.redo(connection, step.downstream, [*batch.keys, *readers], batch.first)
    done = batch.due.select("key", "version").with_columns(
        revision=pl.lit(batch.inputs.manifest.revision), through=batch.computed_through
    )
    progress.record(connection, step.asset, done)


def _is_overtaken(
    workspace: Workspace, connection: sa.Connection, plan: Plan, step: Step, due: Due
) -> bool:
    """Tell whether another process changed the inputs or this work since the plan."""
    if connection.dialect.name == "sqlite":
        return False
    planned = plan.done.filter(asset=step.asset).join(due, "key", "semi")
    stored = progress.read(connection, step.asset, due["key"].to_list())
    is_redelivered = workspace.inputs().manifest != plan.manifest
    return is_redelivered or not stored.sort("key").equals(planned.sort("key"))


def _count_days(due: Due) -> int:
    """Count the days from the earliest one that is due to the last, including both."""
    return (cast(date, due["last"][0]) - cast(date, due["first"].min())).days + 1


def _name_group(plan: Plan, key: str) -> str:
    """Name a group, or a market by the first group that reads it."""
    groups = plan.inputs.groups.filter(
        (pl.col("key") == key) | pl.col("markets").list.contains(key)
    )
    return str(groups["name"][0]) if groups.height else f"The market {key}"
