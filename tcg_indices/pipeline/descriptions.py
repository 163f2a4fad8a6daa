"""What the Dagster UI says about each partitioned asset."""

import dagster as dg
import sqlalchemy as sa

from tcg_indices.storage import tables

_ATOM = {"day": "date", "member": "atom, as printing_id × 100000 + grader_id × 1000 + grade_id"}
_HOLDINGS = {
    "index_id": "integer",
    "as_of": "date",
    "member": "integer",
    "held": "boolean",
    "factor": "float",
    "weight": "float",
    "effective_since": "date",
    "ineligible_since": "date",
}
_FAIR_VALUE = {**_ATOM, "fair_value": "float", "confidence_score": "float"}
_QUOTE = dict.fromkeys(["price", "market_cap", "volume", "float_factor", "split"], "float")
_EVENT = "One row per index and rebalance: who came and went, and the divisor on both sides."

_ASSETS: dict[str, tuple[str, dict[str, str] | sa.Table]] = {
    "fair_value": (
        "One row per atom and day: what a copy is worth, and with what confidence. As delivered, "
        "or estimated from sales for a set that has no fair values.",
        _FAIR_VALUE,
    ),
    "population": (
        "One row per atom and change: its population at the month's start, then each snapshot.",
        {**_ATOM, "population": "integer"},
    ),
    "market_cap": (
        "One row per atom and priced day: fair value × population. `age` counts carried days.",
        {**_FAIR_VALUE, "age": "integer", "population": "integer", "market_cap": "float"},
    ),
    "constituents": (
        "One row per index, member and mark: inception, each rebalance, and the month's close.",
        _HOLDINGS,
    ),
    "index_values": (
        "One row per card index and published day: level, divisor and aggregate. Written in one "
        "transaction with its contributions, the current members and any restatements.",
        tables.index_values,
    ),
    "rebalance_events": (_EVENT, tables.index_rebalance_events),
    "token_quotes": (
        "One row per token and day: its quote, carried over short gaps and set in original units.",
        {"day": "date", "symbol": "text", **_QUOTE, "age": "integer"},
    ),
    "token_constituents": (
        "One row per token index, member and mark. `factor` is its shares.",
        _HOLDINGS,
    ),
    "token_index_values": (
        "One row per token index or benchmark and published day.",
        tables.index_values,
    ),
    "token_rebalance_events": (_EVENT, tables.index_rebalance_events),
}


def description(asset: str) -> str:
    return _ASSETS[asset][0]


def metadata(asset: str) -> dict[str, dg.TableSchema | str]:
    return table_metadata(_ASSETS[asset][1])


def table_metadata(columns: dict[str, str] | sa.Table) -> dict[str, dg.TableSchema | str]:
    if isinstance(columns, dict):
        return {"dagster/column_schema": dg.TableSchema.from_name_type_dict(columns)}
    types = {column.name: str(column.type).lower() for column in columns.columns}
    return {**table_metadata(types), "dagster/table_name": columns.name}
