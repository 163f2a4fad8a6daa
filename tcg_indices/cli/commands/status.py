"""`status`: what needs a person, what is current, what was restated and what warns."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Self

import polars as pl
import sqlalchemy as sa

from tcg_indices.cli import summary_lines as lines
from tcg_indices.cli.terminal import SIMULATED, make_printable
from tcg_indices.domain.calendar import DAY, now
from tcg_indices.domain.errors import InputError, UserError
from tcg_indices.domain.releases import find_home_version, find_program_version
from tcg_indices.domain.settings import NEWEST_METHOD
from tcg_indices.ingest.deliveries import refusals
from tcg_indices.ingest.deliveries.remembering import SET_ASIDE, fingerprint
from tcg_indices.monitoring import alerts
from tcg_indices.monitoring.concerns import (
    CATCH_UP,
    HEADLINES,
    Concern,
    describe_briefly,
    find_concerns,
    try_source,
)
from tcg_indices.queries.reader import open_reader
from tcg_indices.queries.summary import Summary, read_summary
from tcg_indices.storage import locks
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.files.manifest import Manifest
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import problems

RECENT_DAYS = 30


@dataclass(frozen=True)
class Status:
    """All that `status` reports of a home."""

    home: Home
    manifest: Manifest
    #: None if the database or an input cannot be read. The concerns then say why.
    summary: Summary | None
    #: The remembered source, with how it is read and whether it is delivered.
    source: str
    #: Who holds the home's lock.
    running: str | None
    concerns: list[Concern]

    @classmethod
    def read(cls, home: Home, *, for_a_monitor: bool) -> Self:
        """Read a home's state, with the problems (`concerns`) that need a person.

        With `for_a_monitor`, a changed source is also checked, and a home that cannot be read gives
        concerns, where it has any, instead of an error.
        """
        inputs, overview, running = Inputs.of(home), None, None
        concerns = find_concerns(home)
        source, current_fingerprint = _describe_source(inputs.manifest)
        try:
            overview = _read_recent_summary(home, inputs)
            running = locks.find_lock_holder(home)
        except (UserError, OSError, sa.exc.DBAPIError):
            if not (for_a_monitor and concerns):
                raise
        recorded = overview.plan.problems if overview else []
        is_refusing = refusals.is_daemon_refusing(recorded)
        if is_refusing and not refusals.find_reason(recorded, current_fingerprint):
            # The source has changed since it was refused.
            concerns = [concern for concern in concerns if concern.state != "refused"]
        if running:
            concerns = [concern for concern in concerns if concern.state != "behind"]
        elif for_a_monitor and overview and all(concern.state != "refused" for concern in concerns):
            concerns += try_source(home)
        concerns.sort(key=lambda concern: list(HEADLINES).index(concern.state))
        return cls(home, inputs.manifest, overview, source, running, concerns)


def print_status(home: Home, check: bool = False, form: str | None = None) -> int:
    """Print the home's state, and return the exit code: with `check`, 1 if a person is needed."""
    state = Status.read(home, for_a_monitor=check or form == "json")
    if form == "json":
        print(json.dumps(_build_document(state), indent=2, default=str))
    else:
        print(make_printable("\n\n".join(filter(None, map("\n".join, _build_sections(state))))))
    return int(check and bool(state.concerns))


def _read_recent_summary(home: Home, inputs: Inputs) -> Summary:
    """Read a summary of the home's indices, with recent warnings and restatements."""
    horizon, recent = inputs.manifest.horizon, RECENT_DAYS * DAY
    first = horizon - recent if horizon else date.max
    with open_reader(home) as reader:
        return read_summary(reader, inputs, first, now() - recent)


def _build_document(state: Status) -> dict[str, Any]:
    """Return the home's status as a dictionary, for output as JSON."""
    home, manifest, overview = state.home, state.manifest, state.summary
    warned = overview.warnings["kind"].value_counts().sort("kind").rows() if overview else []
    return {
        "ok": not state.concerns,
        "states": list(dict.fromkeys(concern.state for concern in state.concerns)),
        "problems": [concern._asdict() for concern in state.concerns],
        "version": find_program_version(),
        "home": home.path,
        "home_version": find_home_version(home.format),
        "home_format": home.format,
        "simulated": home.simulated,
        "database": "postgresql" if home.postgres_url else "sqlite",
        "source": manifest.source and manifest.source.location,
        "settings": manifest.settings_file,
        "horizon": manifest.horizon,
        "card_horizon": manifest.card_horizon if manifest.card_horizon > date.min else None,
        "last_published_on": overview and overview.indices["last_published_on"].max(),
        "indices": overview and overview.indices["inception_date"].count(),
        "latest_delivery": manifest.deliveries or None,
        "running": state.running,
        "alerts": alerts.are_on(home),
        "warnings": dict(warned),
    }


def _build_sections(state: Status) -> Iterator[Iterable[str]]:
    """Yield the lines of each section of the status report, in the order of printing."""
    yield _describe_home(state)
    yield _describe_newer_method(state.manifest)
    yield _describe_concerns(state.concerns)
    if overview := state.summary:
        yield _describe_progress(overview)
        yield _describe_recent_restatements(overview)
        warnings = list(lines.describe_warnings(overview.warnings))
        yield warnings or [f"No warnings in the last {RECENT_DAYS} days."]


def _describe_home(state: Status) -> list[str]:
    """Return the report's opening lines: the home's path, version, source and state."""
    home, manifest = state.home, state.manifest
    cards_end_early = date.min < manifest.card_horizon < (manifest.horizon or date.min)
    cards = f"  (card prices end on {manifest.card_horizon})" if cards_end_early else ""
    states = ", ".join(dict.fromkeys(concern.state for concern in state.concerns))
    facts = {
        "Home": f"{home.path}" + (f"  ({SIMULATED})" if home.simulated else ""),
        "Version": f"tcg-indices {find_program_version()}, on a home of "
        f"{find_home_version(home.format)} (format {home.format})",
        "Database": "PostgreSQL" if home.postgres_url else "SQLite",
        "Source": state.source,
        "Settings": manifest.settings_file or "as stored",
        "Horizon": f"{manifest.horizon or 'none yet'}{cards}",
        "Running": state.running or "nothing",
        "Alerts": "on" if alerts.are_on(home) else "off",
        "State": f"needs a person: {states}" if states else "ok",
    }
    return [f"{name:<9} {fact}" for name, fact in facts.items()]


def _describe_newer_method(manifest: Manifest) -> Iterator[str]:
    """Yield a notice if a newer fair-value method exists than the one the home uses."""
    if manifest.fair_value_method < NEWEST_METHOD:
        yield (
            f"Sales are priced by fair-value method {manifest.fair_value_method}. Method "
            f"{NEWEST_METHOD} is newer, and more accurate.\n`fair_value_method = "
            f"{NEWEST_METHOD}` in the settings chooses it, and restates those that sales price."
        )


def _describe_concerns(concerns: list[Concern]) -> Iterator[str]:
    """Yield the first few messages for each kind of problem, but not those about late indices."""
    for state in HEADLINES:
        of_state = [concern for concern in concerns if concern.state == state]
        yield from describe_briefly(
            [concern for concern in of_state if concern.subject != "indices"]
        )


def _describe_progress(overview: Summary) -> Iterator[str]:
    """Yield lines on what is current or behind, what to do next, and the latest levels."""
    plan = overview.plan
    assets = dict(plan.behind().group_by("asset", maintain_order=True).agg(pl.min("first")).rows())
    if assets or not plan.catalogue_is_current:
        for first in sorted(set(assets.values())):
            names = ", ".join(asset for asset, day in assets.items() if day == first)
            yield f"Assets behind from {first}: {names}"
        yield from lines.describe_backlog(plan, "is behind", "are behind")
        if any(failure.state for failure in problems.select_kind(plan.problems, "failed_step")):
            yield "Deliver a correction, or take the delivery back with `tcg-indices undo`."
        elif not problems.select_kind(plan.problems, "failed_check"):
            yield CATCH_UP
    elif plan.manifest.horizon:
        state = "published, but not all are current" if plan.holds.height else "current"
        yield from lines.describe_counts(overview, f"{state} through")
    yield from lines.describe_levels(overview)


def _describe_recent_restatements(overview: Summary) -> Iterator[str]:
    """Yield lines on the latest delivery that changed published levels.

    A recent delivery that changed a level by more is described first.
    """
    if not (restated := overview.restated):
        return
    latest = restated[-1]
    largest = max(restated[::-1], key=lambda one: max(abs(batch.change) for batch in one[1]))
    for at, batches in [latest] if largest is latest else [largest, latest]:
        yield from lines.describe_restatements(batches, f"At {at:%Y-%m-%d %H:%M} UTC: Restated")


def _describe_source(manifest: Manifest) -> tuple[str, str]:
    """Describe the source that the home last read, and whether it has changed since.

    Also returns its present fingerprint, or "" if there is no source or it cannot be read.
    """
    source = manifest.source
    if source is None:
        return "none yet", ""
    if "://" not in source.location and not Path(source.location).exists():
        return f"{source.location} (gone)", ""
    way = "replaces" if source.replace else "appends" if source.append else "merges"
    try:
        current = fingerprint(manifest, source.location)
    except InputError as error:
        return f"{source.location} ({way}; {error})", ""
    state = SET_ASIDE if source.set_aside else "delivered"
    state = state if current == source.fingerprint else "changed since"
    return f"{source.location} ({way}; {state})", current
