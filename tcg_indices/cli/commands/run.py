"""`run`, and its dry run."""

from collections.abc import Iterator
from datetime import date, datetime

from tcg_indices.cli import summary_lines as lines
from tcg_indices.cli.terminal import SIMULATED, make_printable, say, show_progress
from tcg_indices.domain.calendar import now
from tcg_indices.domain.errors import LevelsHeld
from tcg_indices.domain.groups import split_by_rules
from tcg_indices.ingest.deliveries.deliver import Request, delivered, drafted
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.queries.reader import Reader, open_reader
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
    """Print a stored delivery's notes, compute the indices that it changed, and print a summary.

    The caller holds the home's lock.
    """
    for note in draft.notes if verbose else lines.describe_notes(draft.notes):
        say(note)
    catch_up_and_report(home, draft, verbose)


def catch_up_and_report(home: Home, draft: Draft | None = None, verbose: bool = False) -> None:
    """Run the Dagster jobs that bring every index up to date, and print a summary.

    Raises LevelsHeld if any level is held for review, and SomeFailed if some sets failed.
    """
    from tcg_indices.pipeline import runner
    from tcg_indices.pipeline.instance import open_instance

    started = now()
    due = Plan.of(home).runs()
    first = min((run.first for run in due if run.first), default=date.max)
    try:
        with open_instance(home) as instance:
            if draft:
                runner.report_delivery(instance, draft)
            runner.catch_up(home, instance, show_progress, verbose=verbose)
        if draft:
            indicate_from_early_quotes(home, draft)
    except SomeFailed:
        for line in describe_holds(_print_summary(home, first, started, _SOME_ARE_BEHIND)):
            say(line)
        raise
    plan = _print_summary(home, first, started, f"{'now' if due else 'already'} current through")
    if home.simulated:
        say(SIMULATED)
    if held := describe_holds(plan):
        raise LevelsHeld("\n".join(held))


def dry_run(home: Home, request: Request, verbose: bool = False) -> None:
    """Print what a run would restate, publish, warn of and hold, and write nothing."""
    with drafted(home, request) as draft:
        for note in draft.notes if verbose else lines.describe_notes(draft.notes):
            say(note)
        plan = Plan.of(home, draft)
        if not plan.catalogue_is_current:
            print("The catalogue of printings, tokens and indices would be written.")
        behind = "\n".join(lines.describe_backlog(plan, "would be computed", "would be computed"))
        print(make_printable(behind or "No day would be computed: all is current."), flush=True)
        outcome = _rehearse(home, draft, plan) if behind else describe_holds(plan)
        print(make_printable("".join(f"{line}\n" for line in outcome)), end="")
        say("This was a dry run: nothing was written.")


def _rehearse(home: Home, draft: Draft, plan: Plan) -> Iterator[str]:
    """Compute a delivery and roll it back, and yield lines on what it would change."""
    started, first = now(), min(plan.behind()["first"])
    with preview.open_dry_run(home, draft, say) as rehearsal:
        catch_up(rehearsal, show_progress)
        facts = database.read_facts(rehearsal.connection)
        overview = read_summary(Reader(home, rehearsal.connection, facts), draft, first, started)
    yield from lines.describe_warnings(overview.warnings)
    if batches := [batch for _, batches in overview.restated for batch in batches]:
        yield from lines.describe_restatements(batches, "This would restate")
    elif plan.done.height:
        yield "No published level would change."
    if levels := list(lines.describe_levels(overview)):
        yield from ["The latest levels would be:", *levels]
    if held := describe_holds(overview.plan):
        yield from ["These levels would be held:", *held]


def _print_summary(home: Home, first: date, started: datetime, state: str) -> Plan:
    """Print a run's warnings, restatements and latest levels, and return the plan it leaves."""
    with open_reader(home) as reader:
        overview = read_summary(reader, Inputs.of(home), first, started)
    say(
        "\n".join(
            _describe_run(overview, _SOME_ARE_BEHIND if overview.plan.holds.height else state)
        )
    )
    return overview.plan


def _describe_run(overview: Summary, state: str) -> Iterator[str]:
    """Yield a run's warnings, restatements and counts, and last its levels."""
    yield from lines.describe_warnings(overview.warnings)
    if batches := [batch for _, batches in overview.restated for batch in batches]:
        yield from lines.describe_restatements(batches, "Restated")
        yield "  `tcg-indices export restatements` lists them."
        if (
            overview.restating_lately > 1
            and overview.plan.manifest.settings.final_after_days is None
        ):
            yield (
                f"  {overview.restating_lately} deliveries in a week have restated levels. With "
                "final_after_days = 5 in the settings, a level never changes after five days."
            )
    if not overview.indices["inception_date"].count():
        yield f"Nothing was published: {_explain_empty_run(overview)}"
        return
    yield from lines.describe_weightings(overview)
    yield from lines.describe_counts(overview, state)
    yield from lines.describe_levels(overview)


def _explain_empty_run(overview: Summary) -> str:
    """Return the end of a sentence that explains why no index has a first level yet."""
    manifest = overview.plan.manifest
    needs = {
        getattr(rules, "min_constituents", 0)
        for _, rules, _ in split_by_rules(overview.plan.inputs.groups)
    } - {0}
    if not (manifest.horizon and needs):
        return "the home has no prices yet."
    return (
        f"an index begins on the first day with {' or '.join(map(str, sorted(needs)))} eligible "
        "members (`min_constituents`). A card in one grade is eligible once it has a fair value, "
        "which takes three sales, if its grade is indexed (by default PSA 7 to 10, and raw NM). "
        "Under market cap it needs a population too. A token needs a price and a market cap."
    )
