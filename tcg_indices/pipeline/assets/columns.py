"""Where each asset keeps its rows, and what their columns mean, for the Dagster UI."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dagster as dg
import polars as pl
import sqlalchemy as sa

from tcg_indices.domain import schemas

_MEANINGS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))

_KEY = {"day": pl.Date, "member": pl.Int64}
FAIR_VALUE = _KEY | {"fair_value": pl.Float64, "confidence_score": pl.Float64}
RANGE = {"width": pl.Float64}
POPULATION = _KEY | {"population": pl.Int64}
MARKET_CAP = FAIR_VALUE | POPULATION | {"age": pl.Int32, "market_cap": pl.Float64}
_HELD = {
    "index_id": pl.Int64,
    **dict.fromkeys(["as_of", "since", "effective_since", "ineligible_since"], pl.Date),
    **_KEY,
    **dict.fromkeys(["held", "active", "changed"], pl.Boolean),
    **dict.fromkeys(["factor", "weight", "price", "units"], pl.Float64),
}
HOLDINGS = _HELD | {"population": pl.Int64, "confidence_score": pl.Float64}
_QUOTE = {"symbol": pl.String, **dict.fromkeys(["market_cap", "float_factor", "split"], pl.Float64)}
TOKEN_HOLDINGS = _HELD | _QUOTE | {"qualifies": pl.Boolean}
TOKEN_QUOTES = _KEY | _QUOTE | {"age": pl.Int32}
TOKEN_QUOTES |= dict.fromkeys(["quoted_price", "price", "volume"], pl.Float64)


def in_files(types: Mapping[str, Any]) -> dict[str, Any]:
    return {"kinds": {"polars", "parquet"}, "metadata": {"dagster/column_schema": _schema(types)}}


def in_table(table: sa.Table, *beside: sa.Table) -> dict[str, Any]:
    """`beside` are the further tables that the same transaction writes."""

    def schema(table: sa.Table) -> dg.TableSchema:
        return _schema({column.name: column.type for column in table.columns}, table.name)

    metadata = {"dagster/table_name": table.name, "dagster/column_schema": schema(table)}
    metadata |= {f"also writes {other.name}": schema(other) for other in beside}
    return {"kinds": {"polars", "sql"}, "metadata": metadata}


def of_inputs() -> dict[str, Any]:
    names = ["printings", "fair_value", "sales", "population", "tokens", "quotes"]
    metadata = {name: _schema(getattr(schemas, name.upper()), f"input_{name}") for name in names}
    return {"kinds": {"parquet"}, "metadata": metadata}


def _schema(types: Mapping[str, Any], table: str = "") -> dg.TableSchema:
    meanings = _MEANINGS["anywhere"] | _MEANINGS.get(table, {})
    return dg.TableSchema(
        [
            dg.TableColumn(name, str(kind).lower(), meanings.get(name))
            for name, kind in types.items()
        ]
    )
