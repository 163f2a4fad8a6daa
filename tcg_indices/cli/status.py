"""`status`: what is current, what is behind and what warns."""

import json
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import polars as pl

from tcg_indices.cli.terminal import SIMULATED, print_table, printable
from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.settings import NEWEST_METHOD
from tcg_indices.ingest.deliveries.deliver import fingerprint
from tcg_indices.steps import health
from tcg_indices.steps.plan import Backlog, Plan
from tcg_indices.steps.stages import STAGES
from tcg_indices.storage import database, locks
from tcg_indices.storage.home import Home
from tcg_indices.storage.inputs import Inputs
from tcg_indices.storage.manifest import Manifest

RECENT_DAYS = 30
LINES_PER_KIND = 5
UNDATED_LINES = 20


def status(home: Home) -> None:
    inputs = Inputs.of(home)
    manifest = inputs.manifest
    with database.reading(home) as connection:
        plan = Plan.read(manifest, connection)
        since = manifest.horizon - RECENT_DAYS * DAY if manifest.horizon else date.max
        warnings = health.found(connection, inputs, since, date.max)
    facts = {
        "Home": f"{home.path}" + (f"  ({SIMULATED})" if home.simulated else ""),
        "Database": "PostgreSQL" if home.postgres_url else "SQLite",
        "Source": _source(manifest),
        "Settings": manifest.settings_file or "as stored",
        "Horizon": manifest.horizon or "none yet",
        "Running": locks.holder(home) or "nothing",
    }
    for name, fact in facts.items():
        print(printable(f"{name:<9} {fact}"))
    if manifest.fair_value_method < NEWEST_METHOD:
        print(
            f"\nSales are priced by fair-value method {manifest.fair_value_method}. Method "
            f"{NEWEST_METHOD} is newer, and gives calmer indices.\n`fair_value_method = "
            f"{NEWEST_METHOD}` in the settings chooses it, and restates those that sales price."
        )
    if refused := plan.facts.get("refused_source"):
        print(printable(f"\nThe source was refused:\n{json.loads(refused)[1]}"))
    print()
    rows = []
    for stage in filter(plan.keys, STAGES.values()):
        behind = min(plan.behind(stage).values(), default=None)
        rows.append([stage.asset, f"behind from {behind.first}" if behind else "current"])
    print_table(["Asset", "State"], rows, left=2)
    print()
    if print_behind(plan, "is behind") or not plan.catalogue_is_current:
        print("`tcg-indices run`, or the daemon under `tcg-indices ui`, catches up.\n")
    print(
        printable("\n".join(warning_lines(warnings)))
        or f"No warnings in the last {RECENT_DAYS} days."
    )


def print_behind(plan: Plan, state: str) -> bool:
    """A line for each group that is not current. False if there is none."""
    behind: dict[str, Backlog] = {}
    for stage in (stage for stage in STAGES.values() if stage.kind != "market"):
        for key, backlog in plan.behind(stage).items():
            behind[key] = min(backlog, behind.get(key, backlog))
    for key, (first, cause) in behind.items():
        name = plan.manifest.groups[key].name
        print(printable(f"{name} {state} from {first} to {plan.horizon}: {cause}"))
    return bool(behind)


def warning_lines(warnings: pl.DataFrame) -> Iterator[str]:
    """For each kind, the latest warning about each of a few cards or indices."""
    for kind, title in health.KINDS.items():
        found = warnings.filter(kind=kind)
        if found.height:
            dated = found["as_of_date"].null_count() == 0
            shown = found.unique("subject" if dated else "line", keep="first", maintain_order=True)
            shown = shown.head(LINES_PER_KIND if dated else UNDATED_LINES)
            more = (
                "; `tcg-indices export warnings` has all"
                if dated and shown.height < found.height
                else ""
            )
            yield f"Warning: {title} ({found.height:,}{more})"
            yield from (f"  {line}" for line in shown["line"])


def _source(manifest: Manifest) -> str:
    source = manifest.source
    if source is None:
        return "none yet"
    if "://" not in source.location and not Path(source.location).exists():
        return f"{source.location} (gone)"
    try:
        state = (
            "delivered"
            if fingerprint(manifest, source.location) == source.fingerprint
            else "changed since"
        )
    except InputError as error:
        state = str(error)
    return f"{source.location} ({'replaces' if source.replace else 'merges'}; {state})"
