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
from tcg_indices.domain.meters import Meter, no_meter
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.pipeline.assets.catalogue_assets import describe_delivery
from tcg_indices.pipeline.compat.run_records import CheckFailed
from tcg_indices.pipeline.graph import CHECKS_JOB, JOBS, LOCAL_JOBS, build_graph, job_on_a_worker
from tcg_indices.pipeline.partitions import make_run_tags
from tcg_indices.pipeline.resources import LAUNCHED_BY
from tcg_indices.pipeline.run_failures import PartlyFailed
from tcg_indices.pipeline.runs import UNDER_LOCK, fail_abandoned
from tcg_indices.steps import audits
from tcg_indices.steps.backlog import CATALOGUE_JOB, Plan, Run
from tcg_indices.steps.driver import SomeFailed
from tcg_indices.steps.final.keeping import finish_run, recover_holds
from tcg_indices.steps.step_graph import STEPS
from tcg_indices.steps.workspace import Workspace
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, problems
from tcg_indices.storage.sql.problems import Problem


def report_delivery(instance: dg.DagsterInstance, draft: Draft) -> None:
    """Record in Dagster that `inputs` was materialized, if the delivery changed anything."""
    if draft.manifest != draft.stored.manifest:
        event = dg.AssetMaterialization("inputs", metadata=describe_delivery(draft))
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
    """Execute the runs in `also` and then every Dagster run that is due, and return them.

    It then stores final days and any failures, and raises if a step or a check failed. The caller
    holds the home's lock.
    """
    fail_abandoned(instance)
    recover_holds(workspace := Workspace(home))
    runner = Runner(home, instance, meter, verbose, within)
    runs, failures = [], list[str]()
    for run in chain(also, plan_runs_in_turn(home)):
        runs.append(run)
        failures += runner.execute_past_failures(run)
    plan, failures = runner.plan(), list(dict.fromkeys(failures))
    has_ended_holds = finish_run(workspace, plan)
    # No asset has run with its checks, yet rows may have been mended, or indices retired.
    is_only_catalogue = [run.job for run in runs] == [CATALOGUE_JOB]
    if audits.describe_failures(plan.problems) or is_only_catalogue or has_ended_holds:
        runner.execute(Run(CHECKS_JOB))
        plan = runner.plan()
    if failures or problems.select_kind(plan.problems, "failed_step"):
        state = _fingerprint_state(plan)
        with database.writing(home) as connection:
            rows = [Problem("failed_step", failure, state) for failure in failures]
            problems.replace(connection, "failed_step", rows)
    checks = audits.describe_failures(plan.problems)
    if lines := [*failures, *checks, *([audits.MEND] if checks else [])]:
        raise (SomeFailed if failures else UserError)("\n".join(lines))
    return runs


def plan_runs_in_turn(home: Home) -> Iterator[Run]:
    """Yield the runs that are due, planning again after each, since it may leave further days."""
    due = {run.job: run for run in Plan.of(home).runs()}
    for job in JOBS:
        if job in due:
            yield due[job]
            due = {run.job: run for run in Plan.of(home).runs()}


def explain_stuck(plan: Plan) -> str | None:
    """Return the messages of the steps that failed today, if nothing has changed since, or None.

    Another run would only fail in the same way.
    """
    failures, state = problems.select_kind(plan.problems, "failed_step"), _fingerprint_state(plan)
    return "\n".join(failure.message for failure in failures if failure.state == state) or None


def _fingerprint_state(plan: Plan) -> str:
    """Return a text that changes when the date, inputs, due runs or failed checks do."""
    runs = [make_run_tags(run) | {"job": run.job} for run in plan.runs()]
    return f"{today()} {plan.manifest.revision} {runs}" + "".join(
        audits.describe_failures(plan.problems)
    )


@dataclass(frozen=True)
class Runner:
    """Executes the graph's jobs. Its caller holds the home's lock."""

    home: Home
    instance: dg.DagsterInstance
    meter: Meter = no_meter
    verbose: bool = False
    #: The run that starts these, if Dagster launched one.
    within: dg.DagsterRun | None = None

    def plan(self) -> Plan:
        """Work out afresh which of the home's work is done and which is still due."""
        return Plan.of(self.home)

    def execute_past_failures(self, run: Run) -> Iterator[str]:
        """Execute a run, and yield a line for each market or group that could not be computed.

        After an asset partly fails, the job's other assets that are still due run again without it.
        """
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
        """Run one job, or some of its assets, in this process or on Celery workers.

        Raise if a step fails. A failed check raises nothing, since it is stored as a problem.
        """
        level = "DEBUG" if self.verbose else "CRITICAL"
        config = {"loggers": {"console": {"config": {"log_level": level}}}}
        outer = self.within.tags if self.within else {}
        tags = {name: outer[name] for name in LAUNCHED_BY if name in outer}
        tags |= {**make_run_tags(run), UNDER_LOCK: "true"}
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
        for_workers = dg.build_reconstructable_job(
            build_graph.__module__, job_on_a_worker.__name__, (run.job,)
        )
        with self.meter(run.job, 1):
            result = dg.execute_job(for_workers, self.instance, config, tags, asset_selection=keys)
        _raise_failure(run.job, result, " on the workers")

    @cached_property
    def _definitions(self) -> dg.Definitions:
        """The home's Dagster assets and their jobs, built once for this runner."""
        return build_graph(self.home, self.meter)


def _raise_failure(
    run: str, result: dg.JobExecutionResult | dg.ExecuteInProcessResult, place: str = ""
) -> None:
    """Raise the error that made a run fail, unless it succeeded or only a check failed."""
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
