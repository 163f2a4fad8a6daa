"""The bulk event log on dagster-postgres, apart so that SQLite homes never import the driver."""

from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa
from dagster._serdes import ConfigurableClassData
from dagster_postgres.event_log import PostgresEventLogStorage

from tcg_indices.pipeline.event_log import InBulk


class PostgresEventLog(InBulk, PostgresEventLogStorage):
    @classmethod
    def from_config_value(
        cls, inst_data: ConfigurableClassData | None, config_value: Mapping[str, Any]
    ) -> "PostgresEventLog":
        log = cls(config_value["postgres_url"], inst_data=inst_data)
        log._engine = sa.create_engine(
            log.postgres_url,
            isolation_level="AUTOCOMMIT",
            pool_size=1,
            max_overflow=-1,
            pool_pre_ping=True,
        )
        return log

    def dispose(self) -> None:
        super().dispose()
        self._engine.dispose()
