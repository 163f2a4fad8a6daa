"""What the sensors and schedules start. Each job chains the asset runs that are due in its own
process, since a new process for each would cost more than a day's work."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime

import dagster as dg

from tcg_indices.domain import calendar
from tcg_indices.domain.calendar import Cadence
from tcg_indices.ingest.deliveries.deliver import Request, delivered
from tcg_indices.ingest.read import read_latest_quotes
from tcg_indices.ingest.source import Source
from tcg_indices.ingest.upstream.token_quotes import request_quotes
from tcg_indices.monitoring.alerts import alerting
from tcg_indices.pipeline import runner
from tcg_indices.pipeline.graph import CHECKS_JOB, DELIVERY_JOB, FETCH_JOB, OURS
from tcg_indices.pipeline.resources import HomeResource, label_run
from tcg_indices.pipeline.run_failures import fail_plainly
from tcg_indices.steps.backlog import CATALOGUE_JOB, Run
from tcg_indices.steps.closing import find_closing_date
from tcg_indices.steps.groups.indicative import indicate_from_early_quotes, store_indicative_levels
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database

SCHEDULED_FOR = "tcg-indices/scheduled-for"


@dg.op
def run_what_is_due(context: dg.OpExecutionContext, home: HomeResource) -> None:
    """Run each asset job that is out of date, in order, as `tcg-indices run` does."""
    with _reporting(context, home), home.locked(context):
        runner.catch_up(home.home, context.instance, within=context.run)


@dg.op
def deliver_and_run(context: dg.OpExecutionContext, home: HomeResource) -> None:
    """Run the job `delivery`, and then each asset job that is out of date."""
    with _reporting(context, home), home.locked(context):
        runner.Runner(home.home, context.instance, within=context.run).execute(Run(DELIVERY_JOB))
        runner.catch_up(home.home, context.instance, within=context.run)


@dg.op
def fetch_and_run(context: dg.OpExecutionContext, home: HomeResource) -> None:
    """Run the job `fetch`, and then each asset job that is out of date, even if a set failed."""
    with _reporting(context, home), home.locked(context):
        try:
            runner.Runner(home.home, context.instance, within=context.run).execute(Run(FETCH_JOB))
        finally:
            runner.catch_up(home.home, context.instance, within=context.run)


@dg.op
def run_checks(context: dg.OpExecutionContext, home: HomeResource) -> None:
    """Run the job `checks` on stored warnings and earlier failures, and not on all history."""
    with fail_plainly(), home.locked(context):
        runner.Runner(home.home, context.instance, within=context.run).execute(Run(CHECKS_JOB))


@dg.op
def fetch_quotes(context: dg.OpExecutionContext, home: HomeResource) -> None:
    """Deliver CoinMarketCap's latest quotes, and run what they put out of date."""
    with _reporting(context, home):
        inputs = Inputs.of(home.home)
        _deliver(context, home.home, Request(rows=request_quotes(inputs, inputs.manifest.settings)))


@dg.op
def indicative_values(context: dg.OpExecutionContext, home: HomeResource) -> None:
    """Store an intraday level for each token index, from the latest quotes.

    They come from CoinMarketCap if a key is set, and otherwise from the home's source.
    """
    inputs = Inputs.of(home.home)
    source, settings = inputs.manifest.source, inputs.manifest.settings
    with fail_plainly():
        if has_api_key(home.home):
            quotes = request_quotes(inputs, settings).tables["quotes"].rows_of([0])
        elif source:
            quotes = read_latest_quotes(source.location, settings.source)
        else:
            return
        with home.locked(context), database.writing(home.home) as connection:
            now = calendar.now().replace(microsecond=0)
            count = store_indicative_levels(connection, Inputs.of(home.home), quotes, now)
    context.log_event(dg.AssetMaterialization("indicative_values", None, {"rows_written": count}))


def build_closing_job(name: str, cadence: Cadence) -> dg.JobDefinition:
    """Build a job that moves the horizon to the end of a finished period and catches up."""

    @dg.op(name=f"close_{cadence}")
    def close(context: dg.OpExecutionContext, home: HomeResource) -> None:
        """Move the horizon to the end of the period that holds the last price."""
        scheduled_for = context.run.tags.get(SCHEDULED_FOR, str(calendar.today()))
        today = datetime.fromisoformat(scheduled_for).date()
        if through := find_closing_date(Inputs.of(home.home), cadence, today):
            with _reporting(context, home):
                request = Request(through=through, rows=Source())
                _deliver(context, home.home, request, Run(CATALOGUE_JOB))

    return _build_job(name, close)


def has_api_key(home: Home) -> bool:
    """Tell whether a CoinMarketCap API key is set and the home is not simulated."""
    return bool(os.environ.get("CMC_API_KEY")) and not home.simulated


@contextmanager
def _reporting(context: dg.OpExecutionContext, home: HomeResource) -> Iterator[None]:
    """Show a `UserError` in the block as a plain message in the UI, and then send any alerts."""
    with fail_plainly(), alerting(home.home, context.log.warning):
        yield


def _deliver(context: dg.OpExecutionContext, home: Home, request: Request, *also: Run) -> None:
    """Make a delivery from within a Dagster run, then bring the indices up to date.

    Quotes of a day that is not over give intraday levels.
    """
    with delivered(home, request, label_run(context), context.log.info) as draft:
        for note in draft.notes:
            context.log.info(note)
        runner.report_delivery(context.instance, draft)
        runner.catch_up(home, context.instance, also=also, within=context.run)
        indicate_from_early_quotes(home, draft)


def _build_job(name: str, op: dg.OpDefinition) -> dg.JobDefinition:
    """Wrap one op in a job that runs in a single process and carries our run tags."""
    graph = dg.GraphDefinition(name, description=op.description, node_defs=[op])
    return graph.to_job(executor_def=dg.in_process_executor, run_tags=OURS)


catch_up = _build_job("catch_up", run_what_is_due)
deliver_and_catch_up = _build_job("deliver_and_catch_up", deliver_and_run)
fetch_and_catch_up = _build_job("fetch_and_catch_up", fetch_and_run)
check_again = _build_job("check_again", run_checks)
coinmarketcap = _build_job("coinmarketcap", fetch_quotes)
indicate_levels = _build_job("indicate", indicative_values)
