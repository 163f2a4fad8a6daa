"""From tokens' quotes to their indices."""

from typing import Any

import dagster as dg

from tcg_indices.pipeline.assets import column_metadata
from tcg_indices.pipeline.assets.catalogue_assets import indices, inputs, tokens
from tcg_indices.pipeline.assets.partitioning import BY_RANGES, days, months, previous
from tcg_indices.pipeline.resources import HomeResource, Materialized
from tcg_indices.steps import derived_tables
from tcg_indices.steps import step_graph as steps
from tcg_indices.storage.sql import tables

_IN_GROUP: dict[str, Any] = {"group_name": "tokens", "backfill_policy": BY_RANGES}


@dg.asset(
    deps=[inputs, tokens],
    partitions_def=days,
    code_version=str(steps.token_quotes.version),
    **_IN_GROUP,
    **column_metadata.describe_files(derived_tables.TOKEN_QUOTES),
)
def token_quotes(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """Give each token and day its quote, carried over short gaps."""
    return home.run(steps.token_quotes, context)


@dg.asset(
    deps=[indices, tokens, token_quotes, previous("token_constituents")],
    partitions_def=months,
    code_version=str(steps.token_constituents.version),
    **_IN_GROUP,
    **column_metadata.describe_files(derived_tables.TOKEN_HOLDINGS),
)
def token_constituents(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """List each token index's members at inception, at each rebalance and at the month's close."""
    return home.run(steps.token_constituents, context)


@dg.asset(
    deps=[indices, tokens, token_quotes, token_constituents, previous("token_index_values")],
    partitions_def=days,
    code_version=str(steps.token_index_values.version),
    **_IN_GROUP,
    **column_metadata.describe_tables(
        tables.index_values,
        tables.token_contributions,
        tables.token_constituents,
        tables.index_restatements,
    ),
)
def token_index_values(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """Publish each token index's and benchmark's level for each day.

    The same transaction writes the contributions, the current members, any restatements and the
    current figures in `indices`.
    """
    return home.run(steps.token_index_values, context)


@dg.asset(
    deps=[indices, token_constituents, token_index_values],
    partitions_def=months,
    code_version=str(steps.token_rebalance_events.version),
    **_IN_GROUP,
    **column_metadata.describe_tables(tables.index_rebalance_events, tables.index_rebalance_units),
)
def token_rebalance_events(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """Record who came and went at each token rebalance, and the divisor on both sides."""
    return home.run(steps.token_rebalance_events, context)


indicative_values = dg.AssetSpec(
    "indicative_values",
    deps=[token_constituents, token_index_values],
    description="One row per token index and moment: its level at the latest quotes, kept for 30 "
    "days apart from the closes. The schedule `indicative_levels` writes it, once switched on.",
    group_name="tokens",
    **column_metadata.describe_tables(tables.indicative_values),
)
