"""Asset checks. They read what was stored, for the days of the run, or for all days."""

from collections.abc import Iterator

import dagster as dg

from tcg_indices.pipeline.partitions import days_of
from tcg_indices.pipeline.resources import HomeResource
from tcg_indices.steps import audits, health
from tcg_indices.steps.stages import STAGES, Stage
from tcg_indices.storage import database
from tcg_indices.storage.inputs import Inputs

_AUDITS = {
    "values": [audits.value_times_divisor_is_aggregate, audits.weights_sum_to_one],
    "rebalances": [audits.rebalance_keeps_the_level],
}
_LEVELS = ["large_move", "low_linked_weight", "paused", "too_few_for_cap"]
_WARNINGS = {
    "fair_value": ["price_jump", "stale_inputs"],
    "token_quotes": ["price_jump", "stale_inputs", "unquoted_token"],
    "index_values": _LEVELS,
    "token_index_values": _LEVELS,
}


def _checks_of(stage: Stage) -> dg.AssetChecksDefinition:
    identities = {audit.__name__: audit for audit in _AUDITS.get(stage.kind, [])}
    kinds = {f"no_{kind}": kind for kind in _WARNINGS.get(stage.asset, [])}
    described = {name: f"Warns of: {health.KINDS[kind].lower()}." for name, kind in kinds.items()}

    @dg.multi_asset_check(
        name=f"check_{stage.asset}",
        can_subset=True,
        specs=[
            dg.AssetCheckSpec(name, asset=stage.asset, description=described.get(name))
            for name in [*identities, *kinds]
        ],
    )
    def check(
        context: dg.AssetCheckExecutionContext, home: HomeResource
    ) -> Iterator[dg.AssetCheckResult]:
        days = days_of(context.run.tags, monthly=stage.is_monthly)
        with database.reading(home.home) as connection:
            found = {
                name: audit(connection, stage.branch, *days) for name, audit in identities.items()
            }
            if kinds:
                warned = health.found(connection, Inputs.of(home.home), *days, stage.branch)
                found |= {
                    name: warned.filter(kind=k)["line"].to_list() for name, k in kinds.items()
                }
        for key in sorted(context.selected_asset_check_keys, key=lambda key: key.name):
            lines, warns = found[key.name], key.name in kinds
            yield dg.AssetCheckResult(
                asset_key=stage.asset,
                check_name=key.name,
                passed=not lines,
                severity=dg.AssetCheckSeverity.WARN if warns else dg.AssetCheckSeverity.ERROR,
                description="; ".join(lines[:3]) or None,
                metadata={
                    "found": len(lines),
                    "rows": dg.MetadataValue.json(lines[: audits.MOST_LINES]),
                },
            )

    return check


CHECKS = [_checks_of(s) for s in STAGES.values() if s.kind in _AUDITS or s.asset in _WARNINGS]
