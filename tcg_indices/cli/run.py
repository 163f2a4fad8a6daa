"""`run`, its dry run, and `fetch`."""

from collections.abc import Iterator
from datetime import UTC, date, datetime
from pathlib import Path

from tcg_indices.cli import summary as lines
from tcg_indices.cli.terminal import SIMULATED, meter, printable, say
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.groups import rules_in
from tcg_indices.domain.settings import read_settings
from tcg_indices.ingest.deliveries.deliver import Request, delivered, drafted
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.queries.reader import reading
from tcg_indices.queries.summary import Summary, summary
from tcg_indices.steps import preview
from tcg_indices.steps.driver import SomeFailed, catch_up
from tcg_indices.steps.plan import Plan
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import restatements


def run(home: Home, request: Request, verbose: bool = False) -> None:
    with delivered(home, request, "tcg-indices run", say) as draft:
        publish(home, draft, verbose)


def publish(home: Home, draft: Draft, verbose: bool = False) -> None:
    """Compute all that a committed delivery made due, and report it. The caller holds the lock."""
    for note in draft.notes if verbose else lines.note_lines(draft.notes):
        say(note)
    from tcg_indices.pipeline import runner
    from tcg_indices.pipeline.instance import open_instance

    started = datetime.now(UTC).replace(tzinfo=None)
    due = Plan.of(home).runs()
    first = min((run.first for run in due if run.first), default=date.max)
    try:
        with open_instance(home) as instance:
            runner.report_delivery(instance, draft)
            runner.catch_up(home, instance, meter, verbose=verbose)
    except SomeFailed:
        _summarize(home, first, started, "published, but not all are current through")
        raise
    _summarize(home, first, started, f"{'now' if due else 'already'} current through")
    if home.simulated:
        say(SIMULATED)


def dry_run(home: Home, request: Request, verbose: bool = False) -> None:
    with drafted(home, request) as draft:
        for note in draft.notes if verbose else lines.note_lines(draft.notes):
            say(note)
        plan = Plan.of(home, draft)
        if not plan.catalogue_is_current:
            print("The catalogue of printings, tokens and indices would be written.")
        behind = "\n".join(lines.behind_lines(plan, "would be computed", "would be computed"))
        print(printable(behind or "No day would be computed: all is current."), flush=True)
        started = datetime.now(UTC).replace(tzinfo=None)
        if behind and plan.done.height:
            with preview.rehearsing(home, draft, say) as rehearsal:
                catch_up(rehearsal, meter)
                batches = [gist for _, gist in restatements.since(rehearsal.connection, started)]
            said = (
                lines.restatement_lines(batches, "This would restate")
                if batches
                else ["No published level would change."]
            )
            print(printable("\n".join(said)))
        say("This was a dry run: nothing was written.")


def fetch(home: Home, first: date | None, last: date | None, config: Path | None) -> None:
    from tcg_indices.ingest.upstream.fetch import fetched

    home.refuse_real_data()
    if last and not (first and first <= last):
        raise InputError("--to needs a --from on or before it.")
    inputs = Inputs.of(home)
    settings = read_settings(config) if config else inputs.manifest.settings
    span = (first, last or datetime.now(UTC).date()) if first else None
    run(home, Request(config=config, rows=fetched(inputs, settings, span, say)))


def _summarize(home: Home, first: date, started: datetime, state: str) -> None:
    with reading(home) as reader:
        found = summary(reader, Inputs.of(home), first, started)
    say("\n".join(_summary_lines(found, state)))


def _summary_lines(found: Summary, state: str) -> Iterator[str]:
    """The levels come last, where the eye lands."""
    yield from lines.warning_lines(found.warnings)
    if batches := [batch for _, batches in found.restated for batch in batches]:
        yield from lines.restatement_lines(batches, "Restated")
        yield "  `tcg-indices export restatements` lists them."
    if not found.indices["inception_date"].count():
        yield f"Nothing was published: {_why_nothing_began(found)}"
        return
    yield from lines.weighting_lines(found)
    yield from lines.count_lines(found, state)
    yield from lines.level_lines(found)


def _why_nothing_began(found: Summary) -> str:
    manifest = found.plan.manifest
    needs = {
        getattr(rules, "min_constituents", 0) for _, rules, _ in rules_in(found.plan.inputs.groups)
    } - {0}
    if not (manifest.horizon and needs):
        return "the home has no prices yet."
    return (
        f"an index begins on the first day with {' or '.join(map(str, sorted(needs)))} eligible "
        "members (`min_constituents`). A card in one grade is eligible once it has a fair value, "
        "which takes three sales, if its grade is indexed (by default PSA 7 to 10, and raw NM). "
        "Under market cap it needs a population too. A token needs a price and a market cap."
    )
