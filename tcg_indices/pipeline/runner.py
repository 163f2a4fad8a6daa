"""Brings a home up to date from this process, as Dagster runs on the home's instance."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import dagster as dg

from tcg_indices.domain.calendar import today
from tcg_indices.domain.errors import UserError
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.pipeline.assets.catalogue_assets import delivery_metadata
from tcg_indices.pipeline.compat.run_records import CheckFailed
from tcg_indices.pipeline.graph import CHECKS_JOB, JOBS, LOCAL_JOBS, graph, job_on_a_worker
from tcg_indices.pipeline.partitions import tags_for
from tcg_indices.pipeline.resources import LAUNCHED_BY
from tcg_indices.pipeline.run_failures import PartlyFailed
from tcg_indices.pipeline.runs import UNDER_LOCK, fail_abandoned
from tcg_indices.steps import audits
from tcg_indices.steps.backlog import CATALOGUE_JOB, Plan, Run
from tcg_indices.steps.driver import Meter, SomeFailed, no_meter
from tcg_indices.steps.final.keeping import keep_published, recover_holds
from tcg_indices.steps.step_graph import STEPS
from tcg_indices.steps.workspace import Workspace
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, problems
from tcg_indices.storage.sql.problems import Problem


def report_delivery(instance: dg.DagsterInstance, draft: Draft) -> None:
    """Record in Dagster that `inputs` was materialized, if the delivery changed anything."""
    if draft.manifest != draft.stored.manifest:
        event = dg.AssetMaterialization("inputs", metadata=delivery_metadata(draft))
        instance.report_runless_asset_event(event)


def catch_up(
    home: Home,
    instance: dg.DagsterInstance,
    meter: Meter = no_meter,
    *,
    also: tuple[Run, ...] = (),
    verbose: bool = False,
    within: dg.DagsterRun | None = None,
) -> list[Run]:
    """Do every run that is due, in order, and give them. The caller holds the home's lock."""
    fail_abandoned(instance)
    recover_holds(workspace := Workspace(home))
    runner = Runner(home, instance, meter, verbose, within)
    runs, failures = [], list[str]()
    for run in chain(also, due_in_turn(home)):
        runs.append(run)
        failures += runner.as_far_as_possible(run)
    plan, failures = runner.plan(), list(dict.fromkeys(failures))
    has_ended_holds = keep_published(workspace, plan)
    # No asset has run with its checks, yet rows may have been mended, or indices retired.
    is_only_catalogue = [run.job for run in runs] == [CATALOGUE_JOB]
    if audits.describe_failures(plan.problems) or is_only_catalogue or has_ended_holds:
        runner.execute(Run(CHECKS_JOB))
        plan = runner.plan()
    if failures or problems.of_kind(plan.problems, "failed_step"):
        state = _state(plan)
        with database.writing(home) as connection:
            rows = [Problem("failed_step", failure, state) for failure in failures]
            problems.replace(connection, "failed_step", rows)
    checks = audits.describe_failures(plan.problems)
    if lines := [*failures, *checks, *([audits.MEND] if checks else [])]:
        raise (SomeFailed if failures else UserError)("\n".join(lines))
    return runs


def due_in_turn(home: Home) -> Iterator[Run]:
    """Yield the runs that are due, planning again after each, since it may leave further days."""
    due = {run.job: run for run in Plan.of(home).runs()}
    for job in JOBS:
        if job in due:
            yield due[job]
            due = {run.job: run for run in Plan.of(home).runs()}


def why_stuck(plan: Plan) -> str | None:
    """Return what failed today with the home as it still is, and so would fail again."""
    failures, state = problems.of_kind(plan.problems, "failed_step"), _state(plan)
    return "\n".join(failure.message for failure in failures if failure.state == state) or None


def _state(plan: Plan) -> str:
    """Return a text that changes when the date, inputs, due runs or failed checks do."""
    runs = [tags_for(run) | {"job": run.job} for run in plan.runs()]
    return f"{today()} {plan.manifest.revision} {runs}" + "".join(
        audits.describe_failures(plan.problems)
    )


@dataclass(frozen=True)
class Runner:
    """Executes the graph's jobs, for one who holds the home's lock."""

    home: Home
    instance: dg.DagsterInstance
    meter: Meter = no_meter
    verbose: bool = False
    #: The run that starts these, if Dagster launched one.
    within: dg.DagsterRun | None = None

    def plan(self) -> Plan:
        """Work out afresh which of the home's work is done and which is still due."""
        return Plan.of(self.home)

    def as_far_as_possible(self, run: Run) -> Iterator[str]:
        """Execute a run and yield what failed. The assets that Dagster then skipped run anew."""
        failed: set[str] = set()
        assets = None
        while assets != []:
            try:
                return self.execute(run, assets)
            except PartlyFailed as failure:
                yield from str(failure.description).splitlines()
                failed.add(failure.asset)
            plan = self.plan()
            untried = (STEPS[asset] for asset in JOBS[run.job] if asset not in failed)
            assets = [s.asset for s in untried if plan.behind(s).height or s.asset in plan.reruns]

    def execute(self, run: Run, assets: list[str] | None = None) -> None:
        """Run one job to its end, in this process or on Celery workers; raise if a step fails."""
        level = "DEBUG" if self.verbose else "CRITICAL"
        config = {"loggers": {"console": {"config": {"log_level": level}}}}
        outer = self.within.tags if self.within else {}
        tags = {name: outer[name] for name in LAUNCHED_BY if name in outer}
        tags |= {**tags_for(run), UNDER_LOCK: "true"}
        keys = [dg.AssetKey(asset) for asset in assets] if assets else None
        if not self.home.broker_url or run.job in LOCAL_JOBS:
            job = self._definitions.resolve_job_def(run.job)
            # A failed check is stored as a problem, and must not end the other checks.
            with suppress(CheckFailed):
                outcome = job.execute_in_process(
                    config,
                    self.instance,
                    raise_on_error=run.job != CHECKS_JOB,
                    asset_selection=keys,
                    tags=tags,
                )
                _raise_failure(run.job, outcome)
            return
        from tcg_indices.pipeline.compat import celery

        celery.require_workers(self.home.broker_url)
        found = dg.build_reconstructable_job(graph.__module__, job_on_a_worker.__name__, (run.job,))
        with self.meter(run.job, 1):
            result = dg.execute_job(found, self.instance, config, tags, asset_selection=keys)
        _raise_failure(run.job, result, " on the workers")

    @cached_property
    def _definitions(self) -> dg.Definitions:
        """The home's Dagster assets and their jobs, built once for this runner."""
        return graph(self.home, self.meter)


def _raise_failure(
    run: str, result: dg.JobExecutionResult | dg.ExecuteInProcessResult, place: str = ""
) -> None:
    """Raise what made the run fail, unless that was only a check which found broken rows."""
    if result.success:
        return
    reason: str | None = "see the Dagster UI"
    for event in result.all_events:
        data: Any = event.event_specific_data
        if not (error := getattr(data, "error", None)):
            continue
        if error.cls_name == PartlyFailed.__name__:
            asset = str(event.step_key).partition(".")[0]
            raise PartlyFailed(asset, str(data.user_failure_data.description))
        if error.cls_name == CheckFailed.__name__:
            reason = None
        else:
            while error.cause:
                error = error.cause
            reason = error.message.strip().splitlines()[-1]
            break
    if reason:
        raise UserError(f"{run} failed{place}: {reason}\nThe next run carries on from there.")
