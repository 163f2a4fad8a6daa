"""`run`, its dry run, and `fetch`."""

from datetime import UTC, date, datetime
from pathlib import Path

import sqlalchemy as sa

from tcg_indices.cli.status import print_behind, warning_lines
from tcg_indices.cli.terminal import SIMULATED, counted, meter, say
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.settings import read_settings
from tcg_indices.ingest.deliveries.deliver import Request, delivered, drafted
from tcg_indices.steps import health
from tcg_indices.steps.plan import Plan, Run
from tcg_indices.storage import database, tables
from tcg_indices.storage.home import Home
from tcg_indices.storage.inputs import Inputs


def run(home: Home, request: Request, verbose: bool = False) -> None:
    with delivered(home, request, "tcg-indices run", say) as draft:
        for note in draft.notes:
            say(note)
        from tcg_indices.pipeline.instance import open_instance
        from tcg_indices.pipeline.runner import catch_up, report_delivery

        started = datetime.now(UTC).replace(tzinfo=None)
        with open_instance(home) as instance:
            report_delivery(instance, draft)
            runs = catch_up(home, instance, meter, verbose=verbose)
        with database.reading(home) as connection:
            _summarize(connection, Inputs.of(home), runs, started)
    if home.simulated:
        say(SIMULATED)


def dry_run(home: Home, request: Request) -> None:
    with drafted(home, request) as draft:
        for note in draft.notes:
            say(note)
        plan = Plan.of(draft.manifest, home)
        if not plan.catalogue_is_current:
            print("The catalogue of printings, tokens and indices would be written.")
        if not print_behind(plan, "would be computed"):
            print("No day would be computed: all is current.")
        say("This was a dry run: nothing was written.")


def fetch(home: Home, first: date | None, last: date | None, config: Path | None) -> None:
    from tcg_indices.ingest.upstream.fetch import fetched

    home.refuse_real_data()
    if last and not (first and first <= last):
        raise InputError("--to needs a --from on or before it.")
    inputs = Inputs.of(home)
    settings = read_settings(config) if config else inputs.manifest.settings
    span = (first, last or datetime.now(UTC).date()) if first else None
    run(home, Request(config=config, rows=fetched(inputs, settings, span)))


def _summarize(
    connection: sa.Connection, inputs: Inputs, runs: list[Run], started: datetime
) -> None:
    horizon, index, log = inputs.manifest.horizon, tables.indices.c, tables.index_restatements.c
    first = min((run.first for run in runs if run.first), default=date.max)
    for line in warning_lines(health.found(connection, inputs, first, date.max)):
        say(line)
    count = sa.select(sa.func.count())
    ids = sa.select(index.id)
    restated = connection.scalar(
        count.where(log.index_id.in_(ids), log.as_of_date >= first, log.restated_at >= started)
    )
    if restated:
        say(f"Restated {counted(restated, 'level')}: see `tcg-indices export restatements`.")
    published = connection.scalar(count.where(index.inception_date.is_not(None), ~index.retired))
    waiting = health.not_begun(connection)
    needs = " or ".join(waiting["min_constituents"].drop_nulls().unique().sort())
    rule = (
        f"an index begins on the first day with {needs} eligible members (`min_constituents`). "
        "An atom is eligible with a fair value that day, a population above zero, and a grader "
        "and grade that its family covers. A token needs a price and a market cap, on or after "
        "the index's start."
    )
    if not published:
        reason = rule if horizon and needs else "the home has no prices yet."
        say(f"Nothing was published: {reason}")
        return
    if waiting.height and runs:
        names = ", ".join(waiting["slug"].sort().head(3)) + (", …" if waiting.height > 3 else "")
        some = counted(waiting.height, "index has", "indices have")
        say(f"{some} too few eligible members to begin: {names}")
    state = "now" if runs else "already"
    say(f"{counted(published, 'index is', 'indices are')} {state} current through {horizon}.")
