"""Finds the problems in a home that need a person. `status` and the alerts both use it."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.calendar import today
from tcg_indices.domain.error_causes import explain_error
from tcg_indices.domain.errors import InputError, UserError
from tcg_indices.domain.groups import TOKENS
from tcg_indices.ingest.deliveries import refusals
from tcg_indices.ingest.deliveries.deliver import Request, drafted
from tcg_indices.ingest.deliveries.remembering import fingerprint
from tcg_indices.steps import audits
from tcg_indices.steps.backlog import Plan
from tcg_indices.steps.open_holds import WAYS_OUT, describe_holds
from tcg_indices.storage.derived import Derived
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.files.store import Files
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, problems

State = Literal["held", "refused", "failed", "behind", "stale", "gone"]
#: Each state in a few words, for when it begins and for when it ends.
HEADLINES: dict[State, tuple[str, str]] = {
    "held": ("levels are held for review", "no level is held any more"),
    "refused": ("a delivery was refused", "deliveries are accepted again"),
    "failed": ("a run failed", "runs succeed again"),
    "behind": ("indices are behind", "indices have caught up"),
    "stale": ("prices are stale", "prices are fresh again"),
    "gone": ("a source or a file is gone", "nothing is gone any more"),
}
#: The subject of the failure that keeps any other state from being known.
UNREADABLE = "home"
#: People are shown this many concerns of a state, and this much of each.
MOST_SHOWN, LONGEST_SHOWN = 5, 1500
#: Further groups that are held get a shorter message, which costs nothing to make.
MOST_HOLDS_DESCRIBED = 20
CATCH_UP = "`tcg-indices run`, or the daemon under `tcg-indices ui`, catches up."


class Concern(NamedTuple):
    """One problem that needs a person."""

    state: State
    #: What is in that state. It stays the same while the message changes.
    subject: str
    #: What is wrong, and what to do about it.
    message: str


def find_concerns(home: Home) -> list[Concern]:
    """List the home's problems: holds, refusals, failures, backlog, stale prices, lost files.

    It reads only what is stored, and not the source. An unreadable home gives a single concern.
    """
    try:
        plan = Plan.of(home)
        return [
            *_find_holds(plan),
            *_find_refusals(plan),
            *_find_failures(plan),
            *_find_backlog(plan),
            *_find_stale_prices(plan.inputs),
            *_find_missing_files(home, plan.inputs),
        ]
    except (UserError, OSError, sa.exc.DBAPIError) as error:
        return [_describe_unreadable(home, error)]


def try_source(home: Home) -> list[Concern]:
    """Dry-run the home's source if it has changed, and return any concern that this shows.

    It is "refused" if the source would be rejected, and "behind" if it has changes to import.
    Nothing is stored, and a missing source gives no concern.
    """
    manifest = Inputs.of(home).manifest
    if (source := manifest.source) is None or _is_gone(source.location):
        return []
    try:
        if fingerprint(manifest, source.location) == source.fingerprint:
            return []
        with drafted(home, Request(unattended=True)) as draft:
            has_changes = draft.entry is not None
    except InputError as error:
        return [Concern("refused", "source", refusals.describe(error))]
    message = f"The source has changes that are not delivered. {CATCH_UP}"
    return [Concern("behind", "source", message)] if has_changes else []


def describe_briefly(concerns: list[Concern]) -> list[str]:
    """Return the first five concerns' messages as lines, with a count of any others.

    The advice on resolving held levels, which several may share, comes once at the end.
    """
    text = "\n".join(concern.message[:LONGEST_SHOWN] for concern in concerns[:MOST_SHOWN])
    lines = [line for line in text.splitlines() if line != WAYS_OUT]
    if len(concerns) > MOST_SHOWN:
        more = len(concerns) - MOST_SHOWN
        lines.append(f"… and {more:,} more: `tcg-indices status --format json` has all.")
    return [*lines, WAYS_OUT] if WAYS_OUT in text else lines


def _find_holds(plan: Plan) -> Iterator[Concern]:
    """Yield a concern for each index group whose levels are withheld for a person's review.

    Those that span the most sets come first, since more people read them.
    """
    # A hold stays open after a delivery too, until a run has found whether its cause is gone.
    holds = plan.open_holds.with_columns(state=pl.lit(plan.manifest.state))
    groups = plan.inputs.groups.select(
        group_key="key", group="name", sets=pl.col("markets").list.len()
    )
    holds = holds.join(groups, "group_key").sort("sets", "group", descending=[True, False])
    for place, group_holds in enumerate(holds.partition_by("group_key")):
        name = group_holds["group"][0]
        lines = [
            f"Held: {name} publishes nothing from {min(group_holds['as_of_date'])} on.",
            WAYS_OUT,
        ]
        if place < MOST_HOLDS_DESCRIBED:
            lines = describe_holds(replace(plan, open_holds=group_holds))
        yield Concern("held", name, "\n".join(lines))


def _find_refusals(plan: Plan) -> Iterator[Concern]:
    """Yield a concern for each refused delivery that is on record."""
    for refusal in problems.select_kind(plan.problems, refusals.KIND):
        yield Concern("refused", "source", refusal.message)


def _find_failures(plan: Plan) -> Iterator[Concern]:
    """Yield a concern for each failed audit, pipeline step or fetch that is on record."""
    for message in audits.describe_failures(plan.problems):
        yield Concern("failed", "checks", f"{message} {audits.MEND}")
    for failure in problems.select_kind(plan.problems, "failed_step"):
        yield Concern("failed", "run", failure.message)
    for failure in problems.select_kind(plan.problems, "failed_fetch"):
        yield Concern("failed", f"fetch {failure.asset}", failure.message)


def _find_backlog(plan: Plan) -> Iterator[Concern]:
    """Yield a concern if runs are still due to bring the home up to date."""
    if due := plan.runs():
        first = min((run.first for run in due if run.first), default=None)
        what = f"The days from {first} to {plan.horizon} are" if first else "The catalogue is"
        yield Concern("behind", "indices", f"{what} not up to date. {CATCH_UP}")


def _find_stale_prices(inputs: Inputs) -> Iterator[Concern]:
    """Yield a concern for cards or tokens last priced over `stale_after_days` days ago."""
    if (most_days := inputs.manifest.settings.stale_after_days) is None:
        return
    kind = pl.when(pl.col("key") == TOKENS).then(pl.lit("token")).otherwise(pl.lit("card"))
    latest = inputs.markets.group_by(kind=kind).agg(pl.max("last_day")).drop_nulls()
    for name, day in latest.sort("kind").rows():
        if (age := (today() - day).days) > most_days:
            message = (
                f"The last {name} price is of {day}, {age:,} day{'s' * (age != 1)} ago, and "
                f"`stale_after_days` is {most_days}. Look at the feed."
            )
            yield Concern("stale", f"{name}s", message)


def _find_missing_files(home: Home, inputs: Inputs) -> Iterator[Concern]:
    """Yield a concern for a missing source, settings file, database or stored data file."""
    manifest = inputs.manifest
    if manifest.source and _is_gone(location := manifest.source.location):
        way_out = "Put it back, or name another with `tcg-indices run SOURCE`."
        yield Concern("gone", "source", f"The source {location} is gone. {way_out}")
    if manifest.settings_file and _is_gone(manifest.settings_file):
        way_out = "The stored settings hold. Put it back, or name another with --config."
        yield Concern("gone", "settings", f"{manifest.settings_file} is gone. {way_out}")
    if not (manifest.is_empty or home.postgres_url or home.sqlite_file.exists()):
        way_out = "Restore it, or let `tcg-indices run` build it again."
        yield Concern("gone", "database", f"{home.sqlite_file} is gone. {way_out}")
    if lost := _list_missing(inputs.files, manifest.file_names):
        yield _describe_missing(inputs.files, "stored inputs", lost, "Restore the home")
    # A run may have replaced a file since the list was read, so the list is read again.
    lost = _list_missing(inputs.files, _list_derived(home, inputs))
    if lost and (lost := lost & _list_derived(home, inputs)):
        way_out = "`tcg-indices run --recompute` rebuilds all"
        yield _describe_missing(inputs.files, "derived files", lost, way_out)


def _is_gone(location: str) -> bool:
    """Return whether a location is a local path, not a URL, and does not exist."""
    return "://" not in location and not Path(location).exists()


def _list_derived(home: Home, inputs: Inputs) -> set[str]:
    """Return the names of the derived data files that the home's database refers to."""
    try:
        with database.reading(home) as connection:
            folders = Derived.read(connection, inputs.files).stored
    except (database.NothingPublished, KeyError):
        return set()
    return {segment.name for segments in folders.values() for segment in segments}


def _list_missing(files: Files, names: set[str]) -> set[str]:
    """Return those of the file names that are not in the file store."""
    return names.difference(*map(files.names_in, {name.rpartition("/")[0] for name in names}))


def _describe_missing(files: Files, kind: str, names: set[str], way_out: str) -> Concern:
    """Return a concern that names one missing file, counts the rest and gives the remedy."""
    more = f", with {len(names) - 1:,} more of the {kind}" if len(names) > 1 else ""
    return Concern("gone", kind, f"{files.root}/{min(names)} is gone{more}. {way_out}.")


def _describe_unreadable(home: Home, error: Exception) -> Concern:
    """Return a concern that says why the home is unreadable: a lost input file, or `error`."""
    if isinstance(error, UserError) and not isinstance(error, InputError):
        inputs = Inputs.of(home)
        if lost := _list_missing(inputs.files, inputs.manifest.file_names):
            return _describe_missing(inputs.files, "stored inputs", lost, "Restore the home")
    explained = explain_error(error)
    return Concern("failed", UNREADABLE, explained[0] if explained else repr(error))
