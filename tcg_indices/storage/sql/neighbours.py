"""Finds other programs' tables in a PostgreSQL database that have the names of Dagster's."""

import sqlalchemy as sa

from tcg_indices.domain.errors import InputError

DAGSTER_TABLES = {
    *("alembic_version", "bulk_actions", "backfill_tags", "daemon_heartbeats", "instance_info"),
    *("runs", "run_tags", "snapshots", "kvs", "secondary_indexes", "event_logs", "asset_keys"),
    *("asset_event_tags", "asset_check_executions", "asset_daemon_asset_evaluations"),
    *("concurrency_limits", "concurrency_slots", "pending_steps", "dynamic_partitions"),
    *("jobs", "job_ticks", "instigators"),
}


def refuse_dagster_name_clash(connection: sa.Connection) -> None:
    """Raise `InputError` if another program's table or view has a name that Dagster needs.

    Only PostgreSQL is checked. Tables that another Dagster made are accepted, and shared.
    """
    if connection.dialect.name != "postgresql":
        return
    database = sa.inspect(connection)
    taken = DAGSTER_TABLES.intersection([*database.get_table_names(), *database.get_view_names()])
    if "runs" in taken and "run_body" in {
        column["name"] for column in database.get_columns("runs")
    }:
        return
    if taken:
        raise InputError(
            f"The database already has another program's table `{min(taken)}`, and Dagster's run "
            "history needs that name. Give tcg-indices a database or a schema of its own. Nothing "
            "was changed."
        )
