"""Runs Dagster's webserver and daemon on a home."""

import json
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress

import httpx
import psutil

from tcg_indices.domain.errors import InputError, UserError
from tcg_indices.pipeline.automation.sensors import read_poll_seconds
from tcg_indices.pipeline.instance import find_shared_instance, open_instance
from tcg_indices.pipeline.partitions import Shape
from tcg_indices.steps.step_graph import BRANCHES
from tcg_indices.storage import locks
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home, write_whole
from tcg_indices.storage.sql import database

_SECONDS_TO_STOP = 5
_SECONDS_TO_END_ALONE = 15
_RELOAD = "mutation { reloadWorkspace { __typename } }"
_LOCATION = {"module_name": "tcg_indices.definitions", "location_name": "tcg-indices"}


def serve_ui(
    home: Home, host: str, port: int, address: str, say: Callable[[str], None], verbose: bool
) -> int:
    """Run Dagster's webserver and daemon for a home until interrupted, and return the exit code.

    It creates the home if need be, and reloads the UI when a delivery changes the partitions.
    """
    if find_shared_instance(home):
        raise InputError(
            "TCG_INDICES_DAGSTER_HOME says that your own Dagster serves this home. Use its UI, or "
            "unset that variable."
        )
    seconds, shapes = read_poll_seconds(), _read_shapes(home)
    with locks.hold_writer_lock(home, "tcg-indices ui", say):
        database.migrate(home)
        home.create()
        open_instance(home).dispose()
    workspace = home.dagster_folder / "workspace.yaml"
    write_whole(workspace, json.dumps({"load_from": [{"python_module": _LOCATION}]}).encode())
    level = "debug" if verbose else "warning"
    command = [sys.executable, "-W", "ignore", "-m", "dagster", "dev", "-w", str(workspace)]
    command += ["-h", host, "-p", str(port), "--log-level", level, "--code-server-log-level", level]
    say(f"The Dagster UI for {home.path} is starting. Ctrl-C stops it.")

    dagster = subprocess.Popen(command, cwd=home.dagster_folder, stdout=sys.stderr)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        while dagster.poll() is None and not _send_query(address, "{ version }"):
            time.sleep(0.5)
        if dagster.poll() is None:
            say(f"It is ready at {address}.")
        while True:
            with suppress(subprocess.TimeoutExpired):
                return dagster.wait(seconds)
            # Partitions span the data, so a delivery may need the definitions loaded again.
            # That can wait for a run, and leave it the processor.
            with suppress(OSError, UserError):
                now = _read_shapes(home)
                if (
                    now != shapes
                    and not locks.find_lock_holder(home)
                    and _send_query(address, _RELOAD)
                ):
                    shapes = now
    except KeyboardInterrupt:
        # The terminal has interrupted Dagster too, and a second signal would break off its ending.
        with suppress(subprocess.TimeoutExpired):
            dagster.wait(_SECONDS_TO_END_ALONE)
        return 0
    finally:
        stop_with_children(dagster)


def stop_with_children(process: subprocess.Popen[bytes]) -> None:
    """End a process, and kill whatever it started that still runs a few seconds later.

    On Windows `terminate` gives a process no chance to stop its children. A run that this ends
    loses nothing: the next one carries on from its last batch.
    """
    children = []
    with suppress(psutil.NoSuchProcess):
        children = psutil.Process(process.pid).children(recursive=True)
    process.terminate()
    process.wait()
    for child in psutil.wait_procs(children, _SECONDS_TO_STOP)[1]:
        with suppress(psutil.NoSuchProcess):
            child.kill()


def _read_shapes(home: Home) -> list[Shape]:
    """Read each branch's partition range and settings; a change makes the UI reload."""
    return [Shape.of(Inputs.of(home), branch) for branch in BRANCHES]


def _send_query(address: str, query: str) -> bool:
    """Send a GraphQL query to the Dagster UI, and return whether it answered with success."""
    try:
        return httpx.post(
            f"{address}/graphql", json={"query": query}, timeout=120, trust_env=False
        ).is_success
    except httpx.HTTPError:
        return False
