"""Spares Dagster's storages the work that they would do again at each use.

Each of an instance's three storages loads all of Dagster's migration scripts as it opens, to learn
which is the last. On SQLite, the run storage also makes an engine for each query, and so compiles
every statement anew.
"""

from functools import lru_cache

from alembic.config import Config
from alembic.script import ScriptDirectory
from dagster._core.storage import sql
from dagster._core.storage.runs.sqlite import sqlite_run_storage

_scripts: dict[str | None, ScriptDirectory] = {}


class _ScriptsReadOnce:
    """Stands in for Alembic's class, where Dagster asks it for the last migration."""

    @staticmethod
    def from_config(config: Config) -> ScriptDirectory:
        """Return Alembic's migration scripts for a config, loading each folder only once."""
        location = config.get_main_option("script_location")
        if location not in _scripts:
            _scripts[location] = ScriptDirectory.from_config(config)
        return _scripts[location]


def cache_scripts_and_engines() -> None:
    """Patch Dagster to cache its migration scripts and its SQLite engines."""
    sql.ScriptDirectory = _ScriptsReadOnce  # type: ignore[attr-defined, assignment]
    sqlite_run_storage.create_engine = lru_cache(4)(sql.create_engine)  # type: ignore[attr-defined, assignment]
