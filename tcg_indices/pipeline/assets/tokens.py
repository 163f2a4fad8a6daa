"""From tokens' quotes to their indices. `steps/stages.py` declares what each asset reads."""

import dagster as dg

from tcg_indices.pipeline.assets import columns
from tcg_indices.pipeline.assets.stages import from_stage
from tcg_indices.pipeline.resources import HomeResource, Materialized
from tcg_indices.storage.sql import tables


@dg.asset(**from_stage("token_quotes"), **columns.in_files(columns.TOKEN_QUOTES))
def token_quotes(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """One row per token and day: its quote, carried over short gaps."""
    return home.materialize(context)


@dg.asset(**from_stage("token_constituents"), **columns.in_files(columns.TOKEN_HOLDINGS))
def token_constituents(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """One row per token index and member: at inception, each rebalance and the month's close."""
    return home.materialize(context)


@dg.asset(
    **from_stage("token_index_values"),
    **columns.in_table(
        tables.index_values,
        tables.token_contributions,
        tables.token_constituents,
        tables.index_restatements,
    ),
)
def token_index_values(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """One row per token index or benchmark and published day.

    The same transaction writes the contributions, the current members, any restatements and the
    current figures in `indices`.
    """
    return home.materialize(context)


@dg.asset(
    **from_stage("token_rebalance_events"),
    **columns.in_table(tables.index_rebalance_events, tables.index_rebalance_units),
)
def token_rebalance_events(context: dg.AssetExecutionContext, home: HomeResource) -> Materialized:
    """One row per token index and rebalance: who came and went, and the divisor on both sides."""
    return home.materialize(context)
