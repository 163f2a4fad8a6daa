"""A refusal says all that its reader needs, yet Dagster shows each failure with a stack trace."""

from typing import Any

import dagster as dg
from dagster._core.log_manager import DagsterLogManager
from dagster_shared.error import SerializableErrorInfo


def hide_stacks_of(*kinds: type[Exception]) -> None:
    """Patch Dagster's logging to show these exceptions as their message, with no stack trace."""
    names = tuple(f"{kind.__module__}.{kind.__name__}: " for kind in kinds)
    log = DagsterLogManager.log_dagster_event

    def log_without_stack(
        self: Any, level: Any, msg: str, dagster_event: dg.DagsterEvent, *more: Any, **options: Any
    ) -> None:
        log(self, level, msg, _strip_stack(dagster_event, names), *more, **options)

    DagsterLogManager.log_dagster_event = log_without_stack  # type: ignore[method-assign]


def _strip_stack(event: dg.DagsterEvent, names: tuple[str, ...]) -> dg.DagsterEvent:
    """Return the event without its stack trace if it failed with one of the named errors."""
    data: Any = event.event_specific_data
    if not (data and (event.is_step_failure or event.is_job_failure)):
        return event
    if data.error and data.error.message.startswith(names):
        message = data.error.message.partition(": ")[2]
        data = data._replace(error=SerializableErrorInfo(message, [], data.error.cls_name))
    if first := getattr(data, "first_step_failure_event", None):
        data = data._replace(first_step_failure_event=_strip_stack(first, names))
    return event._replace(event_specific_data=data)
