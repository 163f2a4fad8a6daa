"""Where each asset keeps its rows, and the meaning and the sources of their columns."""

import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import dagster as dg
import sqlalchemy as sa

from tcg_indices.domain import schemas
from tcg_indices.storage.files.segments import DatedTable

_MEANINGS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
_LINEAGE = tomllib.loads(Path(__file__).with_name("lineage.toml").read_text("utf-8"))

_SCHEMA = "dagster/column_schema"


def describe_files(table: DatedTable, *beside: sa.Table) -> dict[str, Any]:
    """Return the asset arguments that describe a Parquet table, and any SQL tables `beside` it."""
    metadata = {_SCHEMA: _describe_columns(table.schema, table.name), **_describe_others(beside)}
    return {"kinds": {"polars", "parquet"}, "metadata": metadata}


def describe_tables(table: sa.Table, *beside: sa.Table) -> dict[str, Any]:
    """Return the asset arguments that describe an SQL table, and any others written `beside` it."""
    metadata = {"dagster/table_name": table.name, _SCHEMA: _describe_table(table)}
    return {"kinds": {"polars", "sql"}, "metadata": metadata | _describe_others(beside)}


def describe_inputs() -> dict[str, Any]:
    """Return the asset arguments that describe the tables and columns of the asset `inputs`."""
    names = ["printings", "fair_value", "sales", "population", "tokens", "quotes"]
    metadata = {name: _describe_columns(getattr(schemas, name.upper()), name) for name in names}
    return {"kinds": {"parquet"}, "metadata": metadata}


def describe_fetched_prices() -> dict[str, Any]:
    """Return the asset arguments that describe the columns of fetched prices to Dagster."""
    return {
        "kinds": {"polars"},
        "metadata": {_SCHEMA: _describe_columns(schemas.FAIR_VALUE, "fair_value")},
    }


def describe_service(name: str) -> dict[str, Any]:
    """Return the asset arguments that describe an outside service's fields, from a TOML file."""
    fields = dict.fromkeys(_MEANINGS[name], "json")
    return {"kinds": {"api"}, "metadata": {_SCHEMA: _describe_columns(fields, name)}}


def add_lineage(spec: dg.AssetSpec) -> dg.AssetSpec:
    """Return the asset with each column's sources, from lineage.toml, added to its metadata.

    An asset with no section there, such as `inputs`, is returned as it is.
    """
    sources = _LINEAGE.get(spec.key.path[-1])
    if sources is None:
        return spec
    deps = {column: list(map(_parse_source, names)) for column, names in sources.items()}
    # Open-source Dagster does not draw column lineage, so the descriptions say it too.
    columns = [
        dg.TableColumn(c.name, c.type, f"{c.description} From {', '.join(sources[c.name])}.")
        if c.name in sources and c.description
        else c
        for c in spec.metadata[_SCHEMA].columns
    ]
    lineage = dg.TableColumnLineage(deps)
    return spec.merge_attributes(
        metadata={_SCHEMA: dg.TableSchema(columns), "dagster/column_lineage": lineage}
    )


def _parse_source(name: str) -> dg.TableColumnDep:
    """Turn an `asset.column` name into a Dagster dependency on that column."""
    asset, _, column = name.partition(".")
    return dg.TableColumnDep(dg.AssetKey(asset), column)


def _describe_others(tables: Sequence[sa.Table]) -> dict[str, dg.TableSchema]:
    """Return metadata with the schema of each further table that an asset writes."""
    return {f"also writes {table.name}": _describe_table(table) for table in tables}


def _describe_table(table: sa.Table) -> dg.TableSchema:
    """Return a SQL table's columns, with their types and meanings, as a Dagster schema."""
    return _describe_columns({column.name: column.type for column in table.columns}, table.name)


def _describe_columns(types: Mapping[str, Any], table: str = "") -> dg.TableSchema:
    """Build a Dagster schema from column types, adding each column's meaning if known."""
    meanings = _MEANINGS["anywhere"] | _MEANINGS.get(table, {})
    return dg.TableSchema(
        [
            dg.TableColumn(name, str(kind).lower(), meanings.get(name))
            for name, kind in types.items()
        ]
    )
