"""Dagster's event log, made fit for runs over thousands of partitions.

Dagster builds, logs and stores two events for each partition of each asset. Over eight years of
days that takes longer than all other work. Here it builds those of the run's last partition, and
the log stores a copy for each other one. The stored rows are the same.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, lru_cache
from typing import Any

import dagster as dg
import sqlalchemy as sa
from dagster._core.definitions.asset_checks.asset_check_evaluation import (
    AssetCheckEvaluationPlanned,
)
from dagster._core.events import AssetMaterializationPlannedData
from dagster._core.storage.event_log import ConsolidatedSqliteEventLogStorage, SqlEventLogStorage
from dagster._core.storage.event_log.schema import AssetEventTagsTable, SqlEventLogStorageTable
from dagster._serdes import pack_value

from tcg_indices.pipeline.compat.partition_paging import page_back_from_the_end
from tcg_indices.pipeline.compat.storage import cache_scripts_and_engines

# The webserver loads no code of ours but the instance's storage.
page_back_from_the_end()
cache_scripts_and_engines()

Metadata = Mapping[str, int | float]
_PARTITION, _ENTRIES = "<partition>", "<metadata entries>"


class InBulk(SqlEventLogStorage):
    """An event log that stores one event's copies for many partitions in one statement."""

    @cached_property
    def further_partitions(self) -> dict[tuple[str, dg.AssetKey | None], Mapping[str, Metadata]]:
        """The further partitions for which to copy an asset's next materialization, by run."""
        return {}

    @property
    def supports_partition_subset_in_asset_materialization_planned_events(self) -> bool:
        """Always true, so that Dagster plans all of an asset's partitions in one event."""
        return True

    def store_event(self, event: dg.EventLogEntry) -> None:
        """Store an event. A planned or done materialization is copied for its other partitions."""
        inner = event.dagster_event
        if inner and inner.is_asset_materialization_planned:
            event = self._plan_each_partition(event)
        elif inner and inner.is_step_materialization:
            further = self.further_partitions.pop((event.run_id, inner.asset_key), {})
            self._store_copies(event, further)
        super().store_event(event)

    def _plan_each_partition(self, event: dg.EventLogEntry) -> dg.EventLogEntry:
        """Store a "planned" event for each partition but the last, and return the last one's.

        Only with an event of its own does a partition show as running, or as failed.
        """
        planned = event.get_dagster_event().asset_materialization_planned_data
        if planned.partitions_subset is None:
            return event
        *others, last = sorted(planned.partitions_subset.get_partition_keys())
        event = _replace_data(event, AssetMaterializationPlannedData(planned.asset_key, last))
        self._store_copies(event, {partition: {} for partition in others})
        return event

    def _store_copies(self, event: dg.EventLogEntry, partitions: Mapping[str, Metadata]) -> None:
        """Store a copy of an event for each of these partitions, with that partition's metadata."""
        if not partitions:
            return
        row, rows = self._event_to_row(event), []
        stored = json.loads(row["event"])
        data = stored["dagster_event"]["event_specific_data"]
        if is_materialization := "materialization" in data:
            data = data["materialization"]
            data["metadata_entries"] = _ENTRIES
        data["partition"] = _PARTITION
        blank = json.dumps(stored)
        for partition, metadata in partitions.items():
            text = blank.replace(_PARTITION, partition)
            if is_materialization:
                entries = ", ".join(_serialize_entry(*entry) for entry in metadata.items())
                text = text.replace(f'"{_ENTRIES}"', f"[{entries}]")
            rows.append({"partition": partition, "event": text})
        events, tags = SqlEventLogStorageTable, AssetEventTagsTable
        alike = {name: row[name] for name in row.keys() - rows[0].keys()}
        with self.index_transaction() as connection:
            before = connection.scalar(sa.select(sa.func.max(events.c.id))) or 0
            connection.execute(events.insert().values(alike), rows)
            copies = [events.c[name] == row[name] for name in ("run_id", "asset_key")]
            for key, value in self._tags_for_asset_event(event).items():
                tag = sa.select(
                    *events.c["id", "asset_key", "timestamp"], sa.literal(key), sa.literal(value)
                ).where(events.c.id > before, *copies)
                columns = ["event_id", "asset_key", "event_timestamp", "key", "value"]
                connection.execute(tags.insert().from_select(columns, tag))

    def _store_asset_check_evaluation_planned(
        self, event: dg.EventLogEntry, event_id: int | None
    ) -> None:
        """Store a check's "planned" event once for its run, with no partitions.

        Planned for each partition, it would read as skipped.
        """
        check = event.get_dagster_event().asset_check_planned_data
        once = AssetCheckEvaluationPlanned(asset_key=check.asset_key, check_name=check.check_name)
        super()._store_asset_check_evaluation_planned(_replace_data(event, once), event_id)


@lru_cache(maxsize=1000, typed=True)
def _serialize_entry(label: str, value: int | float) -> str:
    """Serialize one number of an event's metadata as the JSON that Dagster stores."""
    typed = dg.IntMetadataValue(value) if isinstance(value, int) else dg.FloatMetadataValue(value)
    entry = {"description": None, "entry_data": pack_value(typed), "label": label}
    return json.dumps({"__class__": "EventMetadataEntry", **entry})


def _replace_data(event: dg.EventLogEntry, data: Any) -> dg.EventLogEntry:
    """Return a copy of a log entry whose Dagster event carries this data instead."""
    inner = event.get_dagster_event()._replace(event_specific_data=data)
    return event._replace(dagster_event=inner)


class SqliteEventLog(InBulk, ConsolidatedSqliteEventLogStorage):
    """A SQLite event log that reuses its connections. Dagster's makes an engine for each event."""

    @cached_property
    def _pool(self) -> sa.Engine:
        """The one SQLite engine whose connections this event log reuses."""
        engine = sa.create_engine(self._conn_string, connect_args={"timeout": 120}, max_overflow=-1)
        sa.event.listen(engine, "connect", lambda db, _: db.execute("PRAGMA synchronous = NORMAL"))
        return engine

    @contextmanager
    def _connect(self) -> Iterator[sa.Connection]:
        """Lend a pooled connection in a transaction that commits if the block succeeds."""
        with self._pool.begin() as connection:
            yield connection

    def has_table(self, table_name: str) -> bool:
        return sa.inspect(self._pool).has_table(table_name)

    def dispose(self) -> None:
        """Release Dagster's resources for this log, and close the pooled connections."""
        super().dispose()  # type: ignore[no-untyped-call]
        self._pool.dispose()
