"""The home's Dagster instance."""

import json
import os
import shutil
from pathlib import Path
from typing import Any

import dagster as dg

from tcg_indices.domain.errors import InputError
from tcg_indices.pipeline.compat import NO_COMPUTE_LOGS
from tcg_indices.storage.home import Home, write_whole
from tcg_indices.storage.sql import database, neighbours

_COMPAT = "tcg_indices.pipeline.compat"
_URL = "TCG_INDICES_DAGSTER_URL"


def enter_environment(home: Home) -> None:
    """Set the environment variables that point Dagster, and child processes, at this home."""
    os.environ["TCG_INDICES_HOME"] = str(home.path)
    os.environ["DAGSTER_HOME"] = str(find_shared_instance(home) or home.dagster_folder)
    if home.postgres_url:
        os.environ[_URL] = home.postgres_url.replace("postgresql", "postgresql+psycopg2", 1)


def find_shared_instance(home: Home) -> Path | None:
    """Return the folder of a team's own Dagster from `TCG_INDICES_DAGSTER_HOME`, or None.

    The demo's home ignores the variable. Raise `InputError` if it names no folder.
    """
    text = "" if home.simulated else os.environ.get("TCG_INDICES_DAGSTER_HOME", "").strip()
    if text and not Path(text).expanduser().is_dir():
        raise InputError(
            f"TCG_INDICES_DAGSTER_HOME is {text!r}, which is no folder. Give your DAGSTER_HOME."
        )
    return Path(text).expanduser().resolve() if text else None


def open_instance(home: Home) -> dg.DagsterInstance:
    """Open the home's Dagster instance, first creating or configuring it unless it is shared.

    It also sets this process's environment for the home. The caller holds the home's lock.
    """
    folder = home.dagster_folder
    enter_environment(home)
    if shared := find_shared_instance(home):
        return dg.DagsterInstance.from_config(str(shared))
    if home.postgres_url:
        write_config(home, folder)
        _create_on_postgres(home)
    elif not (folder / "event_log.db").exists():
        _create_on_sqlite(home)
    else:
        write_config(home, folder)
    return dg.DagsterInstance.from_config(str(folder))


def write_config(home: Home, folder: Path) -> None:
    """Write the dagster.yaml of the home's instance into a folder, unless it is already so."""

    def make_section(module: str, name: str, **config: Any) -> dict[str, Any]:
        return {"module": module, "class": name, "config": config}

    config: dict[str, Any] = {
        "telemetry": {"enabled": False},
        "nux": {"enabled": False},
        "python_logs": {"python_log_level": "INFO"},
        "compute_logs": make_section(*NO_COMPUTE_LOGS),
        "concurrency": {"runs": {"max_concurrent_runs": 1}},
        "run_coordinator": make_section(
            f"{_COMPAT}.daemon", "RunQueue", dequeue_interval_seconds=1
        ),
        "retention": {"sensor": {"purge_after_days": {"skipped": 2}}},
        "event_log_storage": make_section(
            "tcg_indices.pipeline.event_log", "SqliteEventLog", base_dir={"env": "DAGSTER_HOME"}
        ),
    }
    if home.postgres_url:
        url = {"postgres_url": {"env": _URL}}
        config |= {
            "event_log_storage": make_section(
                "tcg_indices.pipeline.event_log_postgres", "PostgresEventLog", **url
            ),
            "run_storage": make_section(f"{_COMPAT}.postgres", "PostgresRuns", **url),
            "schedule_storage": make_section(f"{_COMPAT}.postgres", "PostgresSchedules", **url),
        }
    text = f"# Written by tcg-indices at each start.\n{json.dumps(config, indent=2)}\n".encode()
    file = folder / "dagster.yaml"
    if not file.exists() or file.read_bytes() != text:
        write_whole(file, text)


# Dagster makes its tables one by one, and does not finish the job after a kill.


def _create_on_sqlite(home: Home) -> None:
    """Create Dagster's SQLite storage in a spare folder, and put that in place of the home's."""
    aside = home.dagster_folder.with_suffix(".new")
    shutil.rmtree(aside, ignore_errors=True)
    write_config(home, aside)
    os.environ["DAGSTER_HOME"] = str(aside)
    with dg.DagsterInstance.from_config(str(aside)) as instance:
        _ = instance.run_storage, instance.event_log_storage, instance.schedule_storage
    enter_environment(home)
    shutil.rmtree(home.dagster_folder, ignore_errors=True)
    aside.rename(home.dagster_folder)


def _create_on_postgres(home: Home) -> None:
    """Create Dagster's tables in the home's PostgreSQL database, unless that is done."""
    from tcg_indices.pipeline.compat import postgres

    with database.writing(home) as connection:
        if "dagster_ready" in database.read_facts(connection):
            return
        neighbours.refuse_dagster_name_clash(connection)
        if not connection.dialect.has_table(connection, "runs"):
            postgres.create_tables(connection)
    with dg.DagsterInstance.from_config(str(home.dagster_folder)) as instance:
        postgres.mark_migrated(instance)
    with database.writing(home) as connection:
        database.write_facts(connection, dagster_ready="true")
