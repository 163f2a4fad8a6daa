"""From cards' prices to their indices."""

from typing import Any

import dagster as dg

from tcg_indices.pipeline.assets import column_metadata
from tcg_indices.pipeline.assets.catalogue_assets import indices, inputs, printings
from tcg_indices.pipeline.assets.partitioning import BY_RANGES, days, months, previous
from tcg_indices.pipeline.resources import HomeResource, Materialized
from tcg_indices.steps import derived_tables
from tcg_indices.steps import step_graph as steps
from tcg_indices.storage.sql import tables

_IN_GROUP: dict[str, Any] = {"group_name": "cards", "backfill_policy": BY_RANGES}


@dg.asset(
    deps=[inputs, printings],
    partitions_def=days,
    code_version=str(steps.sales.version),
    **_IN_GROUP,
    **column_metadata.describe_files(derived_tables.SALES),
)
def sales(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """Keep the sales of listed printings, which give fair values, and copies under `traded`."""
    return home.run(steps.sales, context)


@dg.asset(
    deps=[inputs, printings, sales],
    partitions_def=days,
    code_version=str(steps.fair_value.version),
    **_IN_GROUP,
    **column_metadata.describe_files(derived_tables.FAIR_VALUE),
)
def fair_value(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """Give each atom and day the worth of one copy, as delivered or estimated from sales."""
    return home.run(steps.fair_value, context)


@dg.asset(
    deps=[inputs],
    partitions_def=days,
    code_version=str(steps.population.version),
    **_IN_GROUP,
    **column_metadata.describe_files(derived_tables.POPULATION),
)
def population(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """Keep each atom's population reports. Its first also counts for the days before."""
    return home.run(steps.population, context)


@dg.asset(
    deps=[fair_value, population, sales],
    partitions_def=days,
    code_version=str(steps.market_cap.version),
    **_IN_GROUP,
    **column_metadata.describe_files(derived_tables.MARKET_CAP, tables.atom_days),
)
def market_cap(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """Give each atom and priced day its fair value, and the copies that it is multiplied by.

    The database gets the same rows, for the view `index_constituent_contributions`.
    """
    return home.run(steps.market_cap, context)


@dg.asset(
    deps=[indices, printings, market_cap, previous("constituents")],
    partitions_def=months,
    code_version=str(steps.constituents.version),
    **_IN_GROUP,
    **column_metadata.describe_files(derived_tables.HOLDINGS),
)
def constituents(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """List each index's members at inception, at each rebalance and at the month's close."""
    return home.run(steps.constituents, context)


@dg.asset(
    deps=[indices, printings, sales, market_cap, constituents, previous("index_values")],
    partitions_def=days,
    code_version=str(steps.index_values.version),
    **_IN_GROUP,
    **column_metadata.describe_tables(
        tables.index_values,
        tables.index_constituent_contributions,
        tables.index_constituents,
        tables.index_restatements,
    ),
)
def index_values(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """Publish each card index's level, divisor and aggregate for each day.

    The same transaction writes the current members, any restatements and the current figures in
    `indices`. So no reader sees a level beside members or contributions that do not add up to it.
    """
    return home.run(steps.index_values, context)


@dg.asset(
    deps=[indices, constituents, index_values],
    partitions_def=months,
    code_version=str(steps.rebalance_events.version),
    **_IN_GROUP,
    **column_metadata.describe_tables(tables.index_rebalance_events, tables.index_rebalance_units),
)
def rebalance_events(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """Record who came and went at each card rebalance, and the divisor on both sides."""
    return home.run(steps.rebalance_events, context)
