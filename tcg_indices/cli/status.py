"""`status`: what is current, what is behind, what was restated and what warns."""

from collections.abc import Iterable, Iterator
from datetime import UTC, date, datetime
from pathlib import Path

import polars as pl

from tcg_indices.cli import summary as lines
from tcg_indices.cli.terminal import SIMULATED, printable
from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.settings import NEWEST_METHOD
from tcg_indices.ingest.deliveries import refusals
from tcg_indices.ingest.deliveries.remembering import SET_ASIDE, fingerprint
from tcg_indices.queries.reader import reading
from tcg_indices.queries.summary import Summary, summary
from tcg_indices.steps import audits
from tcg_indices.steps.plan import Plan
from tcg_indices.storage import locks
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.files.manifest import Manifest
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import problems

RECENT_DAYS = 30
FAILURES = 5


def status(home: Home) -> None:
    inputs, recent = Inputs.of(home), RECENT_DAYS * DAY
    manifest = inputs.manifest
    first = manifest.horizon - recent if manifest.horizon else date.max
    with reading(home) as reader:
        found = summary(reader, inputs, first, datetime.now(UTC).replace(tzinfo=None) - recent)
    source, refusal = _source(found.plan)
    sections: list[Iterable[str]] = [
        _facts(home, manifest, source),
        _newer_method(manifest),
        _problems(found.plan, refusal),
        _progress(found),
        _restated(found),
        list(lines.warning_lines(found.warnings))
        or [f"No warnings in the last {RECENT_DAYS} days."],
    ]
    print(printable("\n\n".join(filter(None, map("\n".join, sections)))))


def _facts(home: Home, manifest: Manifest, source: str) -> list[str]:
    facts = {
        "Home": f"{home.path}" + (f"  ({SIMULATED})" if home.simulated else ""),
        "Database": "PostgreSQL" if home.postgres_url else "SQLite",
        "Source": source,
        "Settings": manifest.settings_file or "as stored",
        "Horizon": manifest.horizon or "none yet",
        "Running": locks.holder(home) or "nothing",
    }
    return [f"{name:<9} {fact}" for name, fact in facts.items()]


def _newer_method(manifest: Manifest) -> Iterator[str]:
    if manifest.fair_value_method < NEWEST_METHOD:
        yield (
            f"Sales are priced by fair-value method {manifest.fair_value_method}. Method "
            f"{NEWEST_METHOD} is newer, and gives calmer indices.\n`fair_value_method = "
            f"{NEWEST_METHOD}` in the settings chooses it, and restates those that sales price."
        )


def _problems(plan: Plan, refusal: str | None) -> Iterator[str]:
    yield from audits.describe_failures(plan.problems)
    if refusal:
        yield refusal
    failures = problems.of_kind(plan.problems, "failed_step")
    yield from (failure.message for failure in failures[:FAILURES])
    if len(failures) > FAILURES:
        yield f"… and {len(failures) - FAILURES:,} more could not be computed."


def _progress(found: Summary) -> Iterator[str]:
    plan = found.plan
    assets = dict(plan.behind().group_by("asset", maintain_order=True).agg(pl.min("first")).rows())
    if assets or not plan.catalogue_is_current:
        for first in sorted(set(assets.values())):
            names = ", ".join(asset for asset, day in assets.items() if day == first)
            yield f"Assets behind from {first}: {names}"
        yield from lines.behind_lines(plan, "is behind", "are behind")
        if problems.of_kind(plan.problems, "failed_check"):
            yield audits.MEND
        elif problems.of_kind(plan.problems, "failed_step"):
            yield "Deliver a correction, or take the delivery back with `tcg-indices undo`."
        else:
            yield "`tcg-indices run`, or the daemon under `tcg-indices ui`, catches up."
    elif plan.manifest.horizon:
        yield from lines.count_lines(found, "current through")
    yield from lines.level_lines(found)


def _restated(found: Summary) -> Iterator[str]:
    """The latest delivery that restated, and a recent one that changed a level more."""
    if not found.restated:
        return
    latest = found.restated[-1]
    largest = max(found.restated[::-1], key=lambda one: max(abs(batch.change) for batch in one[1]))
    for at, batches in [latest] if largest is latest else [largest, latest]:
        yield from lines.restatement_lines(batches, f"At {at:%Y-%m-%d %H:%M} UTC: Restated")


def _source(plan: Plan) -> tuple[str, str | None]:
    """The remembered source with its state, and why the daemon does not deliver it."""
    source = plan.manifest.source
    if source is None:
        return "none yet", None
    if "://" not in source.location and not Path(source.location).exists():
        return f"{source.location} (gone)", None
    said = f"{source.location} ({'replaces' if source.replace else 'merges'}"
    try:
        seen = fingerprint(plan.manifest, source.location)
    except InputError as error:
        return f"{said}; {error})", None
    state = SET_ASIDE if source.set_aside else "delivered"
    state = state if seen == source.fingerprint else "changed since"
    return f"{said}; {state})", refusals.standing(plan.problems, seen)
