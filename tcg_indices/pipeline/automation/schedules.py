"""Schedules: closing each cadence's period, CoinMarketCap's snapshot, and indicative levels."""

import os
from datetime import UTC, datetime

import dagster as dg
import polars as pl

from tcg_indices.domain.calendar import Cadence
from tcg_indices.ingest.deliveries.deliver import Request, delivered
from tcg_indices.ingest.read import latest_quotes
from tcg_indices.ingest.source import Source
from tcg_indices.ingest.upstream.fetch import fetched
from tcg_indices.pipeline.resources import holder
from tcg_indices.pipeline.runner import catch_up, report_delivery
from tcg_indices.steps.closing import closing_date
from tcg_indices.steps.indicative import indicate
from tcg_indices.steps.plan import CATALOGUE_JOB, Run
from tcg_indices.storage import database, locks
from tcg_indices.storage.home import Home
from tcg_indices.storage.inputs import Inputs

# Each runs on the day after the scheduled date, since cron's "last day" is not dependable.
_CLOSES: dict[Cadence, tuple[str, str]] = {
    "monthly": ("month_end", "30 0 1 * *"),
    "weekly": ("week_end", "30 0 * * 1"),
    "quarterly": ("quarter_end", "30 0 * 3,6,9,12 6"),
}
_RUNNING = dg.DefaultScheduleStatus.RUNNING
_DAY = "tcg-indices/scheduled-for"


def schedules(home: Home) -> list[dg.ScheduleDefinition]:
    return [*(_close(home, cadence) for cadence in _CLOSES), _snapshot(home), _indicative(home)]


def _close(home: Home, cadence: Cadence) -> dg.ScheduleDefinition:
    name, cron = _CLOSES[cadence]

    @dg.op(name=f"close_{cadence}")
    def close(context: dg.OpExecutionContext) -> None:
        today = datetime.fromisoformat(context.run.tags.get(_DAY, str(_now()))).date()
        through = closing_date(Inputs.of(home).manifest, cadence, today)
        if through:
            request = Request(through=through, rows=Source())
            _deliver_and_catch_up(home, context, request, Run(CATALOGUE_JOB))

    @dg.schedule(
        cron,
        name=name,
        job=_job(f"close_{name}", close),
        execution_timezone="UTC",
        default_status=_RUNNING,
        description=f"Finds print runs again and closes the {cadence} period that has ended.",
    )
    def schedule(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        today = context.scheduled_execution_time.date()
        if closing_date(Inputs.of(home).manifest, cadence, today) is None:
            return dg.SkipReason(f"No index here has a {cadence} period to close.")
        return dg.RunRequest(tags={_DAY: str(today)})

    return schedule


def _snapshot(home: Home) -> dg.ScheduleDefinition:
    @dg.op
    def fetch_quotes(context: dg.OpExecutionContext) -> None:
        inputs = Inputs.of(home)
        _deliver_and_catch_up(
            home, context, Request(rows=fetched(inputs, inputs.manifest.settings))
        )

    @dg.schedule(
        "0 12 * * *",
        job=_job("coinmarketcap", fetch_quotes),
        execution_timezone="UTC",
        default_status=_RUNNING,
    )
    def coinmarketcap_snapshot() -> dg.RunRequest | dg.SkipReason:
        """Takes each day's token quotes from CoinMarketCap, when CMC_API_KEY is set."""
        return dg.RunRequest() if _has_key(home) else dg.SkipReason("CMC_API_KEY is not set.")

    return coinmarketcap_snapshot


def _indicative(home: Home) -> dg.ScheduleDefinition:
    @dg.op
    def indicative_values(context: dg.OpExecutionContext) -> None:
        quotes = _latest(home)
        if quotes is not None:
            with (
                locks.writer(home, holder(context), context.log.info),
                database.writing(home) as connection,
            ):
                count = indicate(connection, Inputs.of(home), quotes, _now())
            context.log_event(
                dg.AssetMaterialization("indicative_values", metadata={"rows_written": count})
            )

    return dg.ScheduleDefinition(
        name="indicative_levels",
        job=_job("indicate", indicative_values),
        cron_schedule="*/5 * * * *",
        execution_timezone="UTC",
        description="Token levels from the latest quotes, stored apart from the closes.",
    )


def _latest(home: Home) -> pl.DataFrame | None:
    inputs = Inputs.of(home)
    manifest = inputs.manifest
    if _has_key(home):
        return next(fetched(inputs, manifest.settings).tables["quotes"].pieces())[1]
    return (
        latest_quotes(manifest.source.location, manifest.settings.source)
        if manifest.source
        else None
    )


def _deliver_and_catch_up(
    home: Home, context: dg.OpExecutionContext, request: Request, *also: Run
) -> None:
    with delivered(home, request, holder(context), context.log.info) as draft:
        for note in draft.notes:
            context.log.info(note)
        report_delivery(context.instance, draft)
        catch_up(home, context.instance, also=also)


def _job(name: str, op: dg.OpDefinition) -> dg.JobDefinition:
    return dg.GraphDefinition(name, node_defs=[op]).to_job(executor_def=dg.in_process_executor)


def _has_key(home: Home) -> bool:
    return bool(os.environ.get("CMC_API_KEY")) and not home.simulated


def _now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None, microsecond=0)
