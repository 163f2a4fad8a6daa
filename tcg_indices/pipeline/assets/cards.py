"""From cards' prices to their indices. `steps/stages.py` declares what each asset reads."""

import dagster as dg

from tcg_indices.domain import market_frames, schemas
from tcg_indices.pipeline.assets import columns
from tcg_indices.pipeline.assets.stages import from_stage
from tcg_indices.pipeline.resources import HomeResource, Materialized
from tcg_indices.storage.sql import tables


@dg.asset(**from_stage("sales"), **columns.in_files(schemas.SALES, "input_sales"))
def sales(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """One row per sale of a listed printing. They give fair values, and copies under `traded`."""
    return home.materialize(context)


@dg.asset(**from_stage("fair_value"), **columns.in_files({**market_frames.PRICES, **columns.RANGE}))
def fair_value(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """One row per atom and day: what a copy is worth, as delivered or estimated from sales."""
    return home.materialize(context)


@dg.asset(**from_stage("population"), **columns.in_files(market_frames.SNAPSHOTS))
def population(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """One row per atom and population report. An atom's first also counts for the days before."""
    return home.materialize(context)


@dg.asset(
    **from_stage("market_cap"),
    **columns.in_files(market_frames.ATOM_DAYS, beside=[tables.atom_days]),
)
def market_cap(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """One row per atom and priced day: its fair value, and the copies that it is multiplied by.

    The database gets the same rows, for the view `index_constituent_contributions`.
    """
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

    The same transaction writes the current members, any restatements, the current figures in
    `indices`, and the spells of membership that the view of contributions joins to `market_cap`.
    So no reader sees a level beside members or contributions that do not add up to it.
    """
    return home.materialize(context)


@dg.asset(
    **from_stage("rebalance_events"),
    **columns.in_table(tables.index_rebalance_events, tables.index_rebalance_units),
)
def rebalance_events(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """One row per card index and rebalance: who came and went, and the divisor on both sides."""
    return home.materialize(context)
