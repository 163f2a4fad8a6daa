"""Where each asset keeps its rows, and the meaning and the sources of their columns."""

import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import dagster as dg
import polars as pl
import sqlalchemy as sa

from tcg_indices.domain import schemas

_MEANINGS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
_LINEAGE = tomllib.loads(Path(__file__).with_name("lineage.toml").read_text("utf-8"))

_KEY = {"day": pl.Date, "member": pl.Int64}
RANGE = {"width": pl.Float64}
_HELD = {
    "index_id": pl.Int64,
    **dict.fromkeys(["as_of", "since", "effective_since", "ineligible_since"], pl.Date),
    **_KEY,
    **dict.fromkeys(["held", "active", "changed"], pl.Boolean),
    **dict.fromkeys(["factor", "weight", "price", "units"], pl.Float64),
}
HOLDINGS = _HELD | {"population": pl.Int64, "confidence_score": pl.Float64}
_QUOTE = {"symbol": pl.String, **dict.fromkeys(["market_cap", "float_factor", "split"], pl.Float64)}
TOKEN_HOLDINGS = _HELD | _QUOTE | dict.fromkeys(["qualifies", "admissible"], pl.Boolean)
TOKEN_QUOTES = _KEY | _QUOTE | {"age": pl.Int32}
TOKEN_QUOTES |= dict.fromkeys(["quoted_price", "price", "volume"], pl.Float64)


def in_files(
    types: Mapping[str, Any], name: str = "", beside: Sequence[sa.Table] = ()
) -> dict[str, Any]:
    metadata = {"dagster/column_schema": _schema(types, name), **_also_written(beside)}
    return {"kinds": {"polars", "parquet"}, "metadata": metadata}


def in_table(table: sa.Table, *beside: sa.Table) -> dict[str, Any]:
    """`beside` are the further tables that the same transaction writes."""
    metadata = {"dagster/table_name": table.name, "dagster/column_schema": _of_table(table)}
    return {"kinds": {"polars", "sql"}, "metadata": metadata | _also_written(beside)}


def of_inputs() -> dict[str, Any]:
    names = ["printings", "fair_value", "sales", "population", "tokens", "quotes"]
    metadata = {name: _schema(getattr(schemas, name.upper()), f"input_{name}") for name in names}
    return {"kinds": {"parquet"}, "metadata": metadata}


def add_lineage(spec: dg.AssetSpec) -> dg.AssetSpec:
    """Give an asset its section of lineage.toml. `inputs` has none, as nothing is upstream."""
    sources = {
        column: [
            dg.TableColumnDep(dg.AssetKey(asset), name)
            for asset, _, name in (source.partition(".") for source in upstream)
        ]
        for column, upstream in _LINEAGE.get(spec.key.path[-1], {}).items()
    }
    lineage = {"dagster/column_lineage": dg.TableColumnLineage(sources)} if sources else {}
    return spec.merge_attributes(metadata=lineage)


def _also_written(tables: Sequence[sa.Table]) -> dict[str, dg.TableSchema]:
    return {f"also writes {table.name}": _of_table(table) for table in tables}


def _of_table(table: sa.Table) -> dg.TableSchema:
    return _schema({column.name: column.type for column in table.columns}, table.name)


def _schema(types: Mapping[str, Any], table: str = "") -> dg.TableSchema:
    meanings = _MEANINGS["anywhere"] | _MEANINGS.get(table, {})
    return dg.TableSchema(
        [
            dg.TableColumn(name, str(kind).lower(), meanings.get(name))
            for name, kind in types.items()
        ]
    )
