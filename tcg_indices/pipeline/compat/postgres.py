"""Dagster's storage on PostgreSQL, apart so that SQLite homes never import the driver."""

import io
from collections.abc import Mapping
from contextlib import redirect_stderr
from typing import Any

import dagster as dg
import sqlalchemy as sa
from dagster._core.storage.event_log.schema import SqlEventLogStorageMetadata
from dagster._core.storage.runs.schema import RunStorageSqlMetadata
from dagster._core.storage.schedules.schema import ScheduleStorageSqlMetadata
from dagster._core.storage.sql import stamp_alembic_rev
from dagster._serdes import ConfigurableClassData
from dagster_postgres.event_log import PostgresEventLogStorage
from dagster_postgres.run_storage import PostgresRunStorage, run_storage
from dagster_postgres.schedule_storage import PostgresScheduleStorage
from dagster_postgres.utils import pg_alembic_config

from tcg_indices.pipeline.compat.event_log import InBulk


class _Pooled:
    """Makes a Dagster storage keep a connection open, where it would open one for each query."""

    postgres_url: str

    @classmethod
    def from_config_value(
        cls: Any, inst_data: ConfigurableClassData | None, config_value: Mapping[str, Any]
    ) -> Any:
        """Create the storage with an engine that keeps a PostgreSQL connection for reuse."""
        storage = cls(config_value["postgres_url"], inst_data=inst_data)
        storage._engine = sa.create_engine(
            storage.postgres_url,
            isolation_level="AUTOCOMMIT",
            pool_size=1,
            max_overflow=-1,
            pool_pre_ping=True,
        )
        return storage

    def optimize_for_webserver(self, *arguments: Any, **options: Any) -> None:
        """Do nothing. Dagster would set a session's timeout, which a pooler passes to others."""

    def dispose(self: Any) -> None:
        """Release Dagster's resources for this storage, and close the pooled connections."""
        super().dispose()  # type: ignore[misc]
        self._engine.dispose()


class PostgresEventLog(_Pooled, InBulk, PostgresEventLogStorage):
    pass


class PostgresRuns(_Pooled, PostgresRunStorage):
    pass


class PostgresSchedules(_Pooled, PostgresScheduleStorage):
    pass


def create_tables(connection: sa.Connection) -> None:
    """Create Dagster's tables in the connection's transaction, and stamp their schema's version.

    Dagster makes them one by one, and does not finish after a kill.
    """
    for tables in (RunStorageSqlMetadata, SqlEventLogStorageMetadata, ScheduleStorageSqlMetadata):
        tables.create_all(connection)
    stamp_alembic_rev(pg_alembic_config(run_storage.__file__), connection)


def mark_migrated(instance: dg.DagsterInstance) -> None:
    """Mark Dagster's data migrations as done on new tables, and hide their progress bars."""
    with redirect_stderr(io.StringIO()):
        instance.run_storage.migrate()
        instance.reindex()
        if instance.schedule_storage:
            instance.schedule_storage.migrate()
