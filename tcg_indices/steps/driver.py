"""Runs a step's batches and commits them: for a run, a worker, a dry run and `compute` alike."""

from collections import Counter
from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import date
from typing import cast

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.errors import UserError
from tcg_indices.domain.meters import Advance, Meter, no_meter
from tcg_indices.steps import catalogue_tables, withdrawal
from tcg_indices.steps.backlog import Plan, find_first_day
from tcg_indices.steps.batch import Batch
from tcg_indices.steps.batching import Due, Partitions, explain_left_undone, find_batches
from tcg_indices.steps.final.keeping import finish_run, recover_holds
from tcg_indices.steps.step_graph import STEPS, Step, constituents, index_values
from tcg_indices.steps.workspace import Workspace
from tcg_indices.storage.derived import Derived
from tcg_indices.storage.sql import contributions, database, progress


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


def catch_up(
    workspace: Workspace, meter: Meter = no_meter, steps: Sequence[Step] | None = None
) -> None:
    """Run the steps that are out of date, or those of them in `steps`, with no Dagster run.

    It then stores final days, and raises `SomeFailed` if any market or group failed. The caller
    holds the home's lock.
    """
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
    finish_run(workspace, workspace.plan())
    if failures:
        raise SomeFailed("\n".join(failures))


def run_step(
    workspace: Workspace,
    partitions: Partitions,
    meter: Meter = no_meter,
    shares: Collection[str] | None = None,
) -> Result:
    """Compute and commit a step's due batches, on threads, and return row counts and failures.

    With `shares`, only those parts of the work are done. A market or group that fails is reported,
    and does not stop the others.
    """
    plan, result = workspace.plan(), Result()
    by_share: dict[str, list[Due]] = {}
    for due in find_batches(plan, partitions):
        if shares is None or due["share"][0] in shares:
            by_share.setdefault(due["share"][0], []).append(due)
    total = sum(_count_days(due) * due.height for batches in by_share.values() for due in batches)
    with meter(partitions.step.asset, total) as advance:

        def run_share(batches: list[Due]) -> Result:
            of_share = Result()
            for due in batches:
                sweeps = due is batches[0]
                of_share.add(_run_or_halve(workspace, plan, partitions, due, advance, sweeps))
            return of_share

        threads = ThreadPoolExecutor(workspace.threads)
        try:
            for of_share in threads.map(run_share, by_share.values()):
                result.add(of_share)
        finally:
            threads.shutdown(cancel_futures=True)
    return result


def finish_step(workspace: Workspace, partitions: Partitions, failures: Sequence[str] = ()) -> None:
    """Delete unused data after all of a step's batches have run, and raise any failures.

    After a run that a person started, the assets downstream are marked to run again, and days that
    it could not do count as a failure.
    """
    step, inputs = partitions.step, workspace.inputs()
    if step is index_values:
        with workspace.writing() as connection:
            contributions.delete_unread_days(connection)
            database.update_statistics(connection)
    if step is constituents:
        with workspace.reading() as connection:
            withdrawal.remove_unlisted_folders(connection, inputs)
    lines = sorted(failures)
    if not partitions.only_stale:
        plan = workspace.plan()
        lines += filter(None, [explain_left_undone(plan, partitions)])
        if partitions.first <= plan.horizon:
            # The assets downstream are now due. An end of history stands for all days beyond it.
            start = find_first_day(inputs, step.branch) or date.max
            first = date.min if partitions.first <= start else partitions.first
            last = date.max if partitions.last >= plan.horizon else partitions.last
            with workspace.writing() as connection:
                progress.note_rerun(connection, step.asset, step.downstream, first, last)
    if lines:
        raise SomeFailed("\n".join(lines))


def _run_or_halve(
    workspace: Workspace,
    plan: Plan,
    partitions: Partitions,
    due: Due,
    advance: Advance,
    sweeps: bool,
) -> Result:
    """Compute and commit a batch; if it fails, retry each half, down to one market or group.

    Those that still fail are named in the result. Database and file system errors are raised.
    """
    try:
        return Result(_run_batch(workspace, plan, partitions, due, advance, sweeps))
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
        result.add(_run_or_halve(workspace, plan, partitions, half, advance, sweeps=False))
    return result


def _run_batch(
    workspace: Workspace,
    plan: Plan,
    partitions: Partitions,
    due: Due,
    advance: Advance,
    sweeps: bool,
) -> Counter[date]:
    """Lock a batch's share, compute and commit the batch, and return the rows written by day.

    It plans again if another process got ahead, and after a hold runs what can still be published.
    If it `sweeps`, files that earlier runs replaced are deleted.
    """
    step, written = partitions.step, Counter[date]()
    with workspace.claim_share(due["share"][0]) as (reading, writing):
        batches = [due]
        with reading() as connection:
            # With workers, another process may have delivered or computed since the plan was made.
            if _is_overtaken(workspace, connection, plan, step, due):
                plan = Plan.read(workspace.inputs(), connection)
                batches = [new.join(due, "key", "semi") for new in find_batches(plan, partitions)]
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
            # If a rerun finds that what was stored was wrong, nothing computed from it may stay.
            was_wrong = batch.is_rerun and batch.differed
            if was_wrong and step.carries_state and not batch.is_to_the_end:
                batch = compute(rows.with_columns(last="through"))
            batch.derived.remove_stale_files(of_earlier_runs=sweeps)
            with writing() as connection:
                _commit(connection, step, batch, was_wrong=was_wrong)
            written.update({batch.first + n * DAY: 0 for n in range(_count_days(batch.due))})
            written.update(batch.rows)
    return written


def _commit(connection: sa.Connection, step: Step, batch: Batch, *, was_wrong: bool) -> None:
    """Run a batch's queued database writes and, unless it was held, record its progress.

    `was_wrong` means that the stored rows differed, and marks the assets downstream as out of date.
    """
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
    """Tell whether another process has changed the inputs or this work since `plan` was made.

    On SQLite, which has no workers, it is always false.
    """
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
    """Return the name of the group with this key, or of the first group that reads this market."""
    groups = plan.inputs.groups.filter(
        (pl.col("key") == key) | pl.col("markets").list.contains(key)
    )
    return str(groups["name"][0]) if groups.height else f"The market {key}"
