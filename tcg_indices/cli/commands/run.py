"""`run`, and its dry run."""

from collections.abc import Iterator
from datetime import date, datetime

from tcg_indices.cli import summary_lines as lines
from tcg_indices.cli.terminal import SIMULATED, meter, printable, say
from tcg_indices.domain.calendar import now
from tcg_indices.domain.errors import LevelsHeld
from tcg_indices.domain.groups import rules_in
from tcg_indices.ingest.deliveries.deliver import Request, delivered, drafted
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.queries.reader import Reader, reading
from tcg_indices.queries.summary import Summary, read_summary
from tcg_indices.steps import preview
from tcg_indices.steps.backlog import Plan
from tcg_indices.steps.driver import SomeFailed, catch_up
from tcg_indices.steps.groups.indicative import indicate_from_early_quotes
from tcg_indices.steps.open_holds import describe_holds
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database

_SOME_ARE_BEHIND = "published, but not all are current through"


def run(home: Home, request: Request, verbose: bool = False) -> None:
    """Deliver the requested source and settings to the home, then publish the indices."""
    with delivered(home, request, "tcg-indices run", say) as draft:
        publish(home, draft, verbose)


def publish(home: Home, draft: Draft, verbose: bool = False) -> None:
    """Compute all that a committed delivery made due, and report it. The caller holds the lock."""
    for note in draft.notes if verbose else lines.note_lines(draft.notes):
        say(note)
    catch_up_and_report(home, draft, verbose)


def catch_up_and_report(home: Home, draft: Draft | None = None, verbose: bool = False) -> None:
    """Run the Dagster jobs that are due and print a summary. Raise if any level is held."""
    from tcg_indices.pipeline import runner
    from tcg_indices.pipeline.instance import open_instance

    started = now()
    due = Plan.of(home).runs()
    first = min((run.first for run in due if run.first), default=date.max)
    try:
        with open_instance(home) as instance:
            if draft:
                runner.report_delivery(instance, draft)
            runner.catch_up(home, instance, meter, verbose=verbose)
        if draft:
            indicate_from_early_quotes(home, draft)
    except SomeFailed:
        for line in describe_holds(_summarize(home, first, started, _SOME_ARE_BEHIND)):
            say(line)
        raise
    plan = _summarize(home, first, started, f"{'now' if due else 'already'} current through")
    if home.simulated:
        say(SIMULATED)
    if held := describe_holds(plan):
        raise LevelsHeld("\n".join(held))


def dry_run(home: Home, request: Request, verbose: bool = False) -> None:
    """Print what a run would restate, publish, warn of and hold, and write nothing."""
    with drafted(home, request) as draft:
        for note in draft.notes if verbose else lines.note_lines(draft.notes):
            say(note)
        plan = Plan.of(home, draft)
        if not plan.catalogue_is_current:
            print("The catalogue of printings, tokens and indices would be written.")
        behind = "\n".join(lines.behind_lines(plan, "would be computed", "would be computed"))
        print(printable(behind or "No day would be computed: all is current."), flush=True)
        said = _rehearse(home, draft, plan) if behind else describe_holds(plan)
        print(printable("".join(f"{line}\n" for line in said)), end="")
        say("This was a dry run: nothing was written.")


def _rehearse(home: Home, draft: Draft, plan: Plan) -> Iterator[str]:
    """Compute a delivery without keeping it, and yield lines on what it would change."""
    started, first = now(), min(plan.behind()["first"])
    with preview.rehearsing(home, draft, say) as rehearsal:
        catch_up(rehearsal, meter)
        facts = database.read_facts(rehearsal.connection)
        found = read_summary(Reader(home, rehearsal.connection, facts), draft, first, started)
    yield from lines.warning_lines(found.warnings)
    if batches := [batch for _, batches in found.restated for batch in batches]:
        yield from lines.restatement_lines(batches, "This would restate")
    elif plan.done.height:
        yield "No published level would change."
    if levels := list(lines.level_lines(found)):
        yield from ["The latest levels would be:", *levels]
    if held := describe_holds(found.plan):
        yield from ["These levels would be held:", *held]


def _summarize(home: Home, first: date, started: datetime, state: str) -> Plan:
    """Print what a run has done, and return the plan that it leaves."""
    with reading(home) as reader:
        found = read_summary(reader, Inputs.of(home), first, started)
    say("\n".join(_summary_lines(found, _SOME_ARE_BEHIND if found.plan.holds.height else state)))
    return found.plan


def _summary_lines(found: Summary, state: str) -> Iterator[str]:
    """Yield a run's warnings, restatements and counts, and last its levels."""
    yield from lines.warning_lines(found.warnings)
    if batches := [batch for _, batches in found.restated for batch in batches]:
        yield from lines.restatement_lines(batches, "Restated")
        yield "  `tcg-indices export restatements` lists them."
        if found.restating_lately > 1 and found.plan.manifest.settings.final_after_days is None:
            yield (
                f"  {found.restating_lately} deliveries in a week have restated levels. With "
                "final_after_days = 5 in the settings, a level never changes after five days."
            )
    if not found.indices["inception_date"].count():
        yield f"Nothing was published: {_why_nothing_began(found)}"
        return
    yield from lines.weighting_lines(found)
    yield from lines.count_lines(found, state)
    yield from lines.level_lines(found)


def _why_nothing_began(found: Summary) -> str:
    """Return the end of a sentence that explains why no index has a first level yet."""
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
