"""From cards' prices to their indices. `steps/stages.py` declares what each asset reads."""

import dagster as dg

from tcg_indices.domain import schemas
from tcg_indices.pipeline.assets import columns
from tcg_indices.pipeline.assets.stages import from_stage
from tcg_indices.pipeline.resources import HomeResource, Materialized
from tcg_indices.storage import tables


@dg.asset(**from_stage("sales"), **columns.in_files(schemas.SALES))
def sales(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """One row per sale of a listed printing."""
    return home.materialize(context)


@dg.asset(**from_stage("fair_value"), **columns.in_files(columns.FAIR_VALUE | columns.RANGE))
def fair_value(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """One row per atom and day: what a copy is worth, as delivered or estimated from sales."""
    return home.materialize(context)


@dg.asset(**from_stage("population"), **columns.in_files(columns.POPULATION))
def population(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """One row per atom and change: its population at the month's start, then each snapshot."""
    return home.materialize(context)


@dg.asset(**from_stage("market_cap"), **columns.in_files(columns.MARKET_CAP))
def market_cap(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """One row per atom and priced day: fair value × population."""
    return home.materialize(context)


@dg.asset(**from_stage("constituents"), **columns.in_files(columns.HOLDINGS))
def constituents(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """One row per index and member: at inception, at each rebalance and at the month's close."""
    return home.materialize(context)


@dg.asset(
    **from_stage("index_values"),
    **columns.in_table(
        tables.index_values,
        tables.index_constituent_contributions,
        tables.index_constituents,
        tables.index_restatements,
    ),
)
def index_values(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """One row per card index and published day: level, divisor and aggregate.

    The same transaction writes the contributions, the current members, any restatements and the
    current figures in `indices`, so that no reader sees a level beside another day's members.
    """
    return home.materialize(context)


@dg.asset(
    **from_stage("rebalance_events"),
    **columns.in_table(tables.index_rebalance_events, tables.index_rebalance_units),
)
def rebalance_events(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """One row per card index and rebalance: who came and went, and the divisor on both sides."""
    return home.materialize(context)
