"""dagster-celery, set up from the environment: the executor, and the workers that it feeds.

Its public executor takes the broker's URL as run config, which would store the password with each
run, and it waits for ever on a worker that was killed.
"""

import sys
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from typing import Any

import dagster as dg
from dagster._core.execution.retries import RetryMode
from dagster_celery.core_execution_loop import core_celery_execution_loop
from dagster_celery.executor import CeleryExecutor, _submit_task
from dagster_celery.make_app import make_app
from dagster_celery.tasks import create_task

from tcg_indices.domain.errors import InputError, UserError

SECONDS_BETWEEN_ROLL_CALLS = 4
MISSED_ROLL_CALLS = 4
_CONFIG = {
    # A worker then reserves only what it is computing, and a loss takes nothing else with it.
    "task_acks_late": True,
    "task_track_started": True,
    "broker_transport_options": {"max_retries": 3, "visibility_timeout": 86_400},
    # A new process for each step: it loads today's partitions, and gives its memory back.
    "worker_max_tasks_per_child": 1,
}
#: Imported once, before each step is forked. Polars is not, since a fork would lose its threads.
_LIBRARIES_OF_A_STEP = ["dagster_postgres", "numba", "psycopg", "s3fs"]

# dagster-celery registers its one task again for each step.
warnings.filterwarnings("ignore", "Task name 'execute_plan' is already registered")


class Workers(CeleryExecutor):
    """A Celery executor that fails the run if a worker is killed, rather than wait for ever."""

    def __init__(self, url: str) -> None:
        """Use the broker at `url` for tasks and results, with no retries of a step."""
        url = _add_certificate_check(url)
        super().__init__(RetryMode.DISABLED, broker=url, backend=url, config_source=_CONFIG)  # type: ignore[no-untyped-call]

    def build_app(self) -> Any:
        """Build a new Celery app from these workers' settings."""
        return make_app(self.app_args())  # type: ignore[no-untyped-call]

    def execute(self, plan_context: Any, execution_plan: Any) -> Iterator[dg.DagsterEvent]:
        """Run the plan's steps on Celery workers, and yield their events; a lost step fails."""
        roll_call = _RollCall(self.build_app())

        def submit(*arguments: Any) -> _Watched:
            return _Watched(_submit_task(*arguments), roll_call)  # type: ignore[no-untyped-call]

        yield from core_celery_execution_loop(plan_context, execution_plan, submit)  # type: ignore[no-untyped-call]


def _add_certificate_check(url: str) -> str:
    """Make a `rediss://` URL check the server's certificate, unless it says otherwise.

    Without that, Celery's results refuse the URL and its broker trusts anyone.
    """
    if not url.startswith("rediss://") or "ssl_cert_reqs=" in url:
        return url
    return f"{url}{'&' if '?' in url else '?'}ssl_cert_reqs=required"


class _RollCall:
    """Asks the workers now and then which tasks they have, to find those that were lost."""

    def __init__(self, app: Any) -> None:
        self._app, self._called_at = app, time.monotonic()
        self._missed = Counter[str]()
        self.tasks: dict[str, Any] = {}

    def is_lost(self, task_id: str) -> bool:
        """Tell whether no worker had this task at four polls in a row; poll if one is due."""
        if time.monotonic() > self._called_at + SECONDS_BETWEEN_ROLL_CALLS:
            workers = self._app.control.inspect(timeout=1).active() or {}
            running = {task["id"] for tasks in workers.values() for task in tasks}
            for name, task in self.tasks.items():
                is_queued = bool(running) and task.state == "PENDING"
                self._missed[name] = 0 if name in running or is_queued else self._missed[name] + 1
            self._called_at = time.monotonic()
        return self._missed[task_id] >= MISSED_ROLL_CALLS


class _Watched:
    """A Celery result that is also ready when no worker has it any more."""

    def __init__(self, task: Any, roll_call: _RollCall) -> None:
        """Wrap a task's result, and register the task with `roll_call` to be watched."""
        self._task, self._roll_call = task, roll_call
        self.revoke = task.revoke
        roll_call.tasks[task.id] = task

    def ready(self) -> bool:
        """Tell whether the task has finished or been lost, so that waiting for it can end."""
        return bool(self._task.ready()) or self._roll_call.is_lost(self._task.id)

    def get(self) -> Any:
        """Return the task's result, or revoke the task and raise a UserError if it was lost."""
        del self._roll_call.tasks[self._task.id]
        if not self._task.ready():
            self.revoke()
            raise UserError("A step was lost: its worker died, or no worker is running.")
        return self._task.get()


def build_executor(url: str) -> dg.ExecutorDefinition:
    """Return the executor that sends steps to the workers behind a broker's URL."""
    return dg.ExecutorDefinition(
        "celery",
        requirements=dg.multiple_process_executor_requirements(),
        executor_creation_fn=lambda _: Workers(url),
    )


def require_workers(url: str) -> None:
    """Raise a `UserError` unless the broker and at least one worker answer."""
    from kombu.exceptions import OperationalError

    try:
        answers = Workers(url).build_app().control.ping(timeout=5, limit=1)
    except OperationalError as error:
        raise UserError(f"The broker at TCG_INDICES_BROKER_URL does not answer: {error}") from None
    if not answers:
        raise UserError(
            "No worker answers. Start `tcg-indices worker`, or unset TCG_INDICES_BROKER_URL."
        )


def work(url: str, processes: int, verbose: bool) -> None:
    """Run a Celery worker that computes steps from the broker, until the process is stopped.

    On Windows it raises `InputError`.
    """
    if sys.platform == "win32":
        raise InputError(
            "Workers do not run on Windows, where Celery cannot fork. Start them under WSL, or "
            "with deploy/compose.yaml. `run` itself needs no worker."
        )
    for library in _LIBRARIES_OF_A_STEP:
        with suppress(ImportError):
            import_module(library)
    app = Workers(url).build_app()
    create_task(app)  # type: ignore[no-untyped-call]
    name = f"tcg-indices-{time.time_ns() % 10**9}@%h"
    level = "INFO" if verbose else "WARNING"
    app.worker_main(
        ["--quiet", "worker", "-c", str(processes), "-n", name, "-l", level, "--without-mingle"]
    )
