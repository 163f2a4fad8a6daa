"""The name under which a home's dagster.yaml finds its event log on PostgreSQL."""

from tcg_indices.pipeline.compat.postgres import PostgresEventLog

__all__ = ["PostgresEventLog"]
