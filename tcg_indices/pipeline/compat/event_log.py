"""Dagster's event logs, writing a backfill's partition events in bulk.

Dagster stores two events for each asset partition, each on a new connection. Over eight years of
days that takes longer than all other work. These store the very same rows, a batch at a time.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import groupby

import sqlalchemy as sa
from dagster import DagsterEventType, EventLogEntry
from dagster._core.definitions.asset_checks.asset_check_evaluation import (
    AssetCheckEvaluationPlanned,
)
from dagster._core.storage.event_log import ConsolidatedSqliteEventLogStorage, SqlEventLogStorage
from dagster._core.storage.event_log.schema import SqlEventLogStorageTable

_PER_PARTITION = {
    DagsterEventType.ASSET_MATERIALIZATION,
    DagsterEventType.ASSET_MATERIALIZATION_PLANNED,
}


class InBulk(SqlEventLogStorage):
    def store_event_batch(self, events: Sequence[EventLogEntry]) -> None:
        for (kind, _), group in groupby(events, _kind_and_asset):
            alike = list(group)
            if kind not in _PER_PARTITION:
                for event in alike:
                    self.store_event(event)
                continue
            table = SqlEventLogStorageTable
            with self.index_transaction() as connection:
                rows = [self._event_to_row(event) for event in alike]
                added = connection.execute(table.insert().returning(table.c.id), rows)
                ids = sorted(added.scalars())
                self._store_asset_event_tags(connection, alike, ids)
                self._store_asset_event(connection, alike[-1], ids[-1])

    def _store_asset_check_evaluation_planned(
        self, event: EventLogEntry, event_id: int | None
    ) -> None:
        """A check answers once for its run. Planned per partition, it would read as skipped."""
        inner = event.get_dagster_event()
        check = inner.asset_check_planned_data
        once = AssetCheckEvaluationPlanned(asset_key=check.asset_key, check_name=check.check_name)
        event = event._replace(dagster_event=inner._replace(event_specific_data=once))
        super()._store_asset_check_evaluation_planned(event, event_id)


def _kind_and_asset(event: EventLogEntry) -> tuple[DagsterEventType, object]:
    return event.get_dagster_event().event_type, event.get_dagster_event().asset_key


class SqliteEventLog(InBulk, ConsolidatedSqliteEventLogStorage):
    @cached_property
    def _pool(self) -> sa.Engine:
        engine = sa.create_engine(self._conn_string, connect_args={"timeout": 120}, max_overflow=-1)
        sa.event.listen(engine, "connect", lambda db, _: db.execute("PRAGMA synchronous = NORMAL"))
        return engine

    @contextmanager
    def _connect(self) -> Iterator[sa.Connection]:
        with self._pool.begin() as connection:
            yield connection

    def has_table(self, table_name: str) -> bool:
        return sa.inspect(self._pool).has_table(table_name)

    def dispose(self) -> None:
        super().dispose()  # type: ignore[no-untyped-call]
        self._pool.dispose()
