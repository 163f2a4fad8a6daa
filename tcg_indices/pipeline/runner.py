"""Brings a home up to date from this process, as Dagster runs on the home's instance."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from itertools import chain

import dagster as dg

from tcg_indices.domain.errors import UserError
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.pipeline.assets.catalogue import delivery_metadata
from tcg_indices.pipeline.failures import PartlyFailed
from tcg_indices.pipeline.graph import CHECKS_JOB, JOBS, LOCAL_JOBS, graph, job_on_a_worker
from tcg_indices.pipeline.partitions import tags_for
from tcg_indices.pipeline.runs import UNDER_LOCK, fail_abandoned
from tcg_indices.steps import audits
from tcg_indices.steps.execute import Meter, SomeFailed, no_meter
from tcg_indices.steps.plan import CATALOGUE_JOB, Plan, Run
from tcg_indices.steps.stages import STAGES
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database

#: Without one of these, the UI says that a person launched the run.
_LAUNCHED_BY = ("dagster/sensor_name", "dagster/schedule_name")


def report_delivery(instance: dg.DagsterInstance, draft: Draft) -> None:
    if draft.manifest != draft.before.manifest:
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
    runner = Runner(home, instance, meter, verbose, within)
    runs, failures = [], list[str]()
    for run in chain(also, due_in_turn(home)):
        runs.append(run)
        failures += runner.as_far_as_possible(run)
    # No asset has run with its checks, yet rows may have been mended, or indices retired.
    if audits.broken(runner.plan().facts) or [run.job for run in runs] == [CATALOGUE_JOB]:
        runner.execute(Run(CHECKS_JOB))
    plan, problems = runner.plan(), list(dict.fromkeys(failures))
    if failures or plan.facts.get("stuck"):
        stuck = json.dumps([_state(plan), "\n".join(problems)]) if failures else ""
        with database.writing(home) as connection:
            database.write_facts(connection, stuck=stuck)
    if broken := audits.broken(plan.facts):
        problems += [*broken, "`tcg-indices run --recompute` writes these rows again."]
    if problems:
        raise (SomeFailed if failures else UserError)("\n".join(problems))
    return runs


def due_in_turn(home: Home) -> Iterator[Run]:
    """Each is planned once the one before has ended, since that may leave further days to do."""
    manifest = Inputs.of(home).manifest
    due = {run.job: run for run in Plan.of(manifest, home).runs()}
    for job in JOBS:
        if job in due:
            yield due[job]
            due = {run.job: run for run in Plan.of(manifest, home).runs()}


def why_stuck(plan: Plan) -> str | None:
    """What failed today with the home as it still is, and so would fail again."""
    state, failures = json.loads(plan.facts.get("stuck") or '["", ""]')
    return str(failures) if state == _state(plan) else None


def _state(plan: Plan) -> str:
    runs = [tags_for(run) | {"job": run.job} for run in plan.runs()]
    return f"{datetime.now(UTC).date()} {plan.manifest.revision} {runs}"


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
        return Plan.of(Inputs.of(self.home).manifest, self.home)

    def as_far_as_possible(self, run: Run) -> Iterator[str]:
        """Gives what failed. Dagster skips all that follows a failed asset, so that runs anew."""
        failed: set[str] = set()
        assets = None
        while assets != []:
            try:
                return self.execute(run, assets)
            except PartlyFailed as failure:
                yield from str(failure.description).splitlines()
                failed.add(failure.asset)
            plan = self.plan()
            untried = (STAGES[asset] for asset in JOBS[run.job] if asset not in failed)
            assets = [s.asset for s in untried if plan.behind(s) or s.asset in plan.reruns]

    def execute(self, run: Run, assets: list[str] | None = None) -> None:
        level = "DEBUG" if self.verbose else "CRITICAL"
        config = {"loggers": {"console": {"config": {"log_level": level}}}}
        outer = self.within.tags if self.within else {}
        tags = {name: outer[name] for name in _LAUNCHED_BY if name in outer}
        tags |= {**tags_for(run), UNDER_LOCK: "true"}
        keys = [dg.AssetKey(asset) for asset in assets] if assets else None
        if not self.home.broker_url or run.job in LOCAL_JOBS:
            job = self._definitions.resolve_job_def(run.job)
            job.execute_in_process(config, self.instance, asset_selection=keys, tags=tags)
            return
        from tcg_indices.pipeline.compat import celery

        celery.require_workers(self.home.broker_url)
        found = dg.build_reconstructable_job(graph.__module__, job_on_a_worker.__name__, (run.job,))
        with self.meter(run.job, 1):
            result = dg.execute_job(found, self.instance, config, tags, asset_selection=keys)
        if not result.success:
            raise _failure_on_workers(run.job, result)

    @cached_property
    def _definitions(self) -> dg.Definitions:
        return graph(self.home, self.meter)


def _failure_on_workers(job: str, result: dg.JobExecutionResult) -> Exception:
    reason = "see the Dagster UI"
    for event in result.all_events:
        error = getattr(event.event_specific_data, "error", None)
        if error and error.cls_name == PartlyFailed.__name__:
            asset = str(event.step_key).partition(".")[0]
            return PartlyFailed(asset, str(event.step_failure_data.user_failure_data.description))  # type: ignore[union-attr]
        if error:
            while error.cause:
                error = error.cause
            reason = error.message.strip().splitlines()[-1]
            break
    return UserError(f"{job} failed on the workers: {reason}\nThe next run carries on from there.")
