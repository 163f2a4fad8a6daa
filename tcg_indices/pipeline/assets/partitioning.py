"""What an asset takes from its home's data: its partitions, those it reads, and its freshness."""

from datetime import timedelta

import dagster as dg

from tcg_indices.pipeline.partitions import NO_DAYS, Shape
from tcg_indices.steps.step_graph import STEPS, Step

_ALL_EARLIER_DAYS = 36_525
#: Each new day materializes every asset of its branch, the monthly ones too.
FRESHNESS = dg.FreshnessPolicy.time_window(
    fail_window=timedelta(days=4), warn_window=timedelta(hours=36)
)
BY_RANGES = dg.BackfillPolicy.single_run()
_EMPTY = Shape(NO_DAYS, NO_DAYS, 0, 0, 0)
#: The partitions of an empty home. `fit_to_home` replaces them with those of a real one.
days, months = _EMPTY.days, _EMPTY.months


def previous(asset: str) -> dg.AssetDep:
    """Return a dependency of each partition of an asset on the partition before it."""
    return dg.AssetDep(asset, partition_mapping=dg.TimeWindowPartitionMapping(-1, -1))


def fit_to_home(spec: dg.AssetSpec, shape: Shape) -> dg.AssetSpec:
    """Give an asset the home's partitions, and a freshness policy if the home's data is live."""
    step = STEPS[spec.key.path[-1]]
    return spec.replace_attributes(
        partitions_def=shape.months if step.is_monthly else shape.days,
        deps=[
            dg.AssetDep(key, partition_mapping=_map_partitions(step, key.path[-1], shape))
            for key in (dep.asset_key for dep in spec.deps)
        ],
        freshness_policy=None if shape.end else FRESHNESS,
    )


def _map_partitions(step: Step, upstream: str, shape: Shape) -> dg.PartitionMapping | None:
    """Return which partitions of `upstream` a partition of this step reads; None if it has none.

    Offsets count in the step's own days or months.
    """
    if upstream not in STEPS:
        return None
    if upstream == step.asset:
        return previous(upstream).partition_mapping
    if upstream == "population":
        # An atom's first snapshot also counts for the days before it.
        return dg.AllPartitionMapping()
    if upstream == "sales":
        back = _ALL_EARLIER_DAYS
    elif upstream == "fair_value":
        back = shape.carry_days
    elif step.kind == "values":
        # A level is linked to the close before it.
        back = 1
    elif step.kind == "rebalances" and STEPS[upstream].kind == "values":
        # A rebalance may use a market day from an earlier month.
        back = shape.months_to_a_market_day
    else:
        back = 0
    return dg.TimeWindowPartitionMapping(-back, allow_nonexistent_upstream_partitions=True)
