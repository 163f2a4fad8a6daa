"""Dagster's internals are used in one package, and are still where that package looks for them."""

import ast
import importlib
import inspect
import re
from pathlib import Path

import pytest

import tcg_indices

PACKAGE = Path(tcg_indices.__file__).parent
COMPAT = PACKAGE / "pipeline" / "compat"
MOVED = "This Dagster release has moved or changed {}. Mend tcg_indices/pipeline/compat."

EVENT_LOG = "dagster._core.storage.event_log:SqlEventLogStorage"
SQLITE = "dagster._core.storage.event_log:ConsolidatedSqliteEventLogStorage"
#: What compat overrides or calls without importing it, and the parameters that it passes.
METHODS = {
    f"{EVENT_LOG}.store_event_batch": ["events"],
    f"{EVENT_LOG}.index_transaction": [],
    f"{EVENT_LOG}._event_to_row": ["event"],
    f"{EVENT_LOG}._store_asset_event": ["conn", "event", "event_id"],
    f"{EVENT_LOG}._store_asset_event_tags": ["conn", "events", "event_ids"],
    f"{EVENT_LOG}._store_asset_check_evaluation_planned": ["event", "event_id"],
    f"{SQLITE}._connect": [],
    "dagster:AssetExecutionContext.get_step_execution_context": [],
    "dagster:DagsterInstance.get_backfills": ["filters"],
    "dagster._core.storage.noop_compute_log_manager:NoOpComputeLogManager.__init__": [],
}
#: Attributes that compat reads or replaces, by the class that sets them.
ATTRIBUTES = {
    SQLITE: "_conn_string",
    "dagster_postgres.event_log:PostgresEventLogStorage": "_engine",
    "dagster._core.execution.context.system:StepExecutionContext": "_metadata_accumulator",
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
