"""The name under which a home's dagster.yaml finds its event log."""

from tcg_indices.pipeline.compat.event_log import SqliteEventLog

__all__ = ["SqliteEventLog"]
