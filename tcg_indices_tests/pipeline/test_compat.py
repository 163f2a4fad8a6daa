"""Dagster's internals are used in one package, and are still where that package looks for them."""

import ast
import importlib
import inspect
import re
from pathlib import Path

import pytest

import tcg_indices
from tcg_indices.storage.sql.neighbours import DAGSTER_TABLES

PACKAGE = Path(tcg_indices.__file__).parent
COMPAT = PACKAGE / "pipeline" / "compat"
MOVED = "This Dagster release has moved or changed {}. Mend tcg_indices/pipeline/compat."

EVENT_LOG = "dagster._core.storage.event_log:SqlEventLogStorage"
SQLITE = "dagster._core.storage.event_log:ConsolidatedSqliteEventLogStorage"
STEP = "dagster._core.execution.context.system:StepExecutionContext"
#: What compat overrides or calls without importing it, and the parameters that it passes.
METHODS = {
    f"{EVENT_LOG}.store_event": ["event"],
    f"{EVENT_LOG}.index_connection": [],
    f"{EVENT_LOG}.index_transaction": [],
    f"{EVENT_LOG}._event_to_row": ["event"],
    f"{EVENT_LOG}._tags_for_asset_event": ["event"],
    f"{EVENT_LOG}.supports_partition_subset_in_asset_materialization_planned_events.fget": [],
    f"{STEP}.asset_partition_key_range_for_output": ["output_name"],
    "dagster_postgres.run_storage:PostgresRunStorage.optimize_for_webserver": [],
    f"{EVENT_LOG}._store_asset_check_evaluation_planned": ["event", "event_id"],
    f"{SQLITE}._connect": [],
    "dagster:AssetExecutionContext.get_step_execution_context": [],
    "dagster:DagsterLogManager.log_dagster_event": ["level", "msg", "dagster_event"],
    "dagster:TimeWindowPartitionsDefinition.get_paginated_partition_keys": ["context"],
    "dagster:DagsterInstance.get_backfills": ["filters"],
    "dagster._core.storage.noop_compute_log_manager:NoOpComputeLogManager.__init__": [],
}
#: Attributes that compat reads or replaces, by the class that sets them.
ATTRIBUTES = {
    SQLITE: "_conn_string",
    "dagster_postgres.event_log:PostgresEventLogStorage": "_engine",
    "dagster_postgres.run_storage:PostgresRunStorage": "_engine",
    "dagster_postgres.schedule_storage:PostgresScheduleStorage": "_engine",
    STEP: "_metadata_accumulator",
}


def find(name):
    module, _, path = name.partition(":")
    try:
        found = importlib.import_module(module)
        for part in path.split("."):
            found = getattr(found, part)
    except (ImportError, AttributeError):
        pytest.fail(MOVED.format(name), pytrace=False)
    return found


def imported_internals(file):
    return [
        f"{node.module}:{alias.name}"
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and re.match(r"dagster(\.|_)", node.module or "")
        for alias in node.names
    ]


def test_no_other_package_uses_an_internal():
    for file in set(PACKAGE.rglob("*.py")) - set(COMPAT.glob("*.py")):
        assert not re.search(r"dagster\._|(from|import) dagster[._]", file.read_text("utf-8")), file


def test_every_imported_internal_is_still_there():
    names = [name for file in COMPAT.glob("*.py") for name in imported_internals(file)]
    assert names
    for name in names:
        find(name)


def test_every_method_and_attribute_is_still_there():
    for name, parameters in METHODS.items():
        found = list(inspect.signature(find(name)).parameters)[1:]
        assert found[: len(parameters)] == parameters, MOVED.format(name)
    for name, attribute in ATTRIBUTES.items():
        assert f"self.{attribute} =" in inspect.getsource(find(name)), MOVED.format(attribute)


def test_the_daemon_takes_its_backfill_pace_from_where_we_set_it():
    loop = inspect.getsource(find("dagster._daemon.backfill:execute_backfill_iteration_loop"))
    setting = "from dagster._daemon.controller import DEFAULT_DAEMON_INTERVAL_SECONDS"
    assert setting in loop, MOVED.format("the backfill daemon's pace")


def test_dagster_reads_its_scripts_and_makes_its_engines_through_the_names_that_we_replace():
    for function, call in {
        "sql:check_alembic_revision": "= ScriptDirectory.from_config(",
        "runs.sqlite.sqlite_run_storage:SqliteRunStorage.connect": "= create_engine(",
    }.items():
        source = inspect.getsource(find(f"dagster._core.storage.{function}"))
        assert call in source, MOVED.format(function)


def test_dagsters_table_names_are_those_that_we_keep_free():
    schemas = [
        "event_log.schema:SqlEventLogStorageMetadata",
        "runs.schema:RunStorageSqlMetadata",
        "schedules.schema:ScheduleStorageSqlMetadata",
    ]
    names = {name for schema in schemas for name in find(f"dagster._core.storage.{schema}").tables}
    assert {*names, "alembic_version"} == DAGSTER_TABLES
