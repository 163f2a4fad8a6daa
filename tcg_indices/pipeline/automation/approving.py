"""The job by which a person publishes held levels from the Dagster UI."""

import dagster as dg
from pydantic import Field

from tcg_indices.monitoring.alerts import alerting
from tcg_indices.pipeline import runner
from tcg_indices.pipeline.graph import OURS
from tcg_indices.pipeline.resources import HomeResource
from tcg_indices.pipeline.run_failures import fail_plainly
from tcg_indices.steps import open_holds


class Approval(dg.Config):
    slugs: list[str] = Field([], description="Indices whose groups are approved. Empty for all.")
    reason: str = Field("", description="Why the levels are right. It is kept with the holds.")


@dg.op
def approve_held_levels(
    context: dg.OpExecutionContext, config: Approval, home: HomeResource
) -> None:
    """Publish the held levels as they were shown, as `tcg-indices approve` does."""
    alerts = alerting(home.home, context.log.warning, reads_a_source=False)
    with fail_plainly(), alerts, home.locked(context):
        approved = open_holds.approve(home.home, config.slugs, config.reason)
        context.log.info(f"Held levels approved: {approved.height}.")
        runner.catch_up(home.home, context.instance, within=context.run)


@dg.job(executor_def=dg.in_process_executor, run_tags=OURS)
def approve() -> None:
    """Publish the levels that are held, and record when and why."""
    approve_held_levels()
