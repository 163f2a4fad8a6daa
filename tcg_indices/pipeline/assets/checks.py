"""Asset checks. Each reports the state of the stored data, whichever days its run was for."""

from collections.abc import Iterator
from datetime import date

import dagster as dg

from tcg_indices.pipeline.partitions import parse_run_tags
from tcg_indices.pipeline.resources import HomeResource
from tcg_indices.steps import audits
from tcg_indices.steps.backlog import Plan
from tcg_indices.steps.open_holds import describe_holds, select_holds
from tcg_indices.steps.step_graph import STEPS, Step
from tcg_indices.steps.warnings import health
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.sql import database

_PRICES = ["price_jump", "price_spike", "stale_inputs"]
_LEVELS = ["large_move", "low_linked_weight", "missed_move", "paused", "too_few_for_cap"]
_WARNINGS = {
    "fair_value": _PRICES,
    "token_quotes": [*_PRICES, "unquoted_token", "unmatched_exclusion"],
    "index_values": _LEVELS,
    "token_index_values": [*_LEVELS, "absent_member"],
}
_HOLDS = "no_level_is_held"


def _check_holds(plan: Plan, step: Step) -> dg.AssetCheckResult:
    """Return a check result that fails if any level of the step's branch is held back."""
    lines = [line.strip() for line in describe_holds(plan, step.branch)]
    return dg.AssetCheckResult(
        asset_key=step.asset,
        check_name=_HOLDS,
        passed=not lines,
        description="\n\n".join([*lines, "Here, launch the job `approve`."]) if lines else None,
        metadata={"held_levels": select_holds(plan, step.branch).height},
    )


def _define_checks(step: Step) -> dg.AssetChecksDefinition:
    """Define the Dagster checks of a step's asset: its audits, warnings and held levels."""
    identities = {audit.__name__: audit for audit in audits.IDENTITIES.get(step.kind, [])}
    kinds = {f"no_{kind}": kind for kind in _WARNINGS.get(step.asset, [])}
    described = {name: audit.__doc__ for name, audit in identities.items()}
    described |= {name: f"Warns of: {health.KINDS[kind].lower()}." for name, kind in kinds.items()}
    if step.kind == "values":
        described[_HOLDS] = "No level waits for a correction, or for the job `approve`."

    @dg.multi_asset_check(
        name=f"check_{step.asset}",
        can_subset=True,
        specs=[
            dg.AssetCheckSpec(
                name, asset=step.asset, description=description, blocking=name in identities
            )
            for name, description in described.items()
        ],
    )
    def check(
        context: dg.AssetCheckExecutionContext, home: HomeResource
    ) -> Iterator[dg.AssetCheckResult]:
        partitions = parse_run_tags(step.asset, context.run.tags)
        # A person who runs a check by itself gets all days. An automatic run has then written none.
        wrote_nothing = partitions.only_stale and partitions.first == date.min
        days = None if wrote_nothing else (partitions.first, partitions.last)
        if kinds:
            with database.reading(home.home) as connection:
                warnings = health.list_warnings(
                    connection, Inputs.of(home.home), date.min, date.max, step.branch
                )
        for name in sorted(key.name for key in context.selected_asset_check_keys):
            if name == _HOLDS:
                yield _check_holds(home.plan(), step)
                continue
            if name in kinds:
                lines = warnings.filter(kind=kinds[name])["line"].to_list()
            else:
                lines = audits.audit(home.home, step.asset, identities[name], days)
            yield dg.AssetCheckResult(
                asset_key=step.asset,
                check_name=name,
                passed=not lines,
                severity=dg.AssetCheckSeverity.WARN
                if name in kinds
                else dg.AssetCheckSeverity.ERROR,
                description="; ".join(lines[:3]) or None,
                metadata={
                    "found": len(lines),
                    "rows": dg.MetadataValue.json(lines[: audits.MOST_LINES]),
                },
            )

    return check


CHECKS = [
    _define_checks(step)
    for step in STEPS.values()
    if step.kind in audits.IDENTITIES or step.asset in _WARNINGS
]
