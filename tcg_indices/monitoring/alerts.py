"""Sends one message when a problem that needs a person begins, and one when it ends.

A file in the home records what was sent to each address. So `run` and the daemon never repeat each
other, a message that could not be sent is tried again next time, and no database is needed.
"""

import logging
import os
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

import sqlalchemy as sa
from filelock import FileLock
from pydantic import BaseModel, ValidationError

from tcg_indices.domain.error_causes import explain_error
from tcg_indices.domain.errors import InputError, UserError
from tcg_indices.ingest.deliveries import refusals
from tcg_indices.ingest.deliveries.checks.guards import Declined
from tcg_indices.monitoring.concerns import (
    HEADLINES,
    UNREADABLE,
    Concern,
    State,
    describe_briefly,
    find_concerns,
)
from tcg_indices.storage import locks
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home, write_whole
from tcg_indices.storage.sql import database, problems
from tcg_indices.storage.sql.problems import Problem

VARIABLE = "TCG_INDICES_ALERT_URL"
SECONDS_TO_WAIT_FOR_ANOTHER_SENDER = 60

Warn = Callable[[str], None]
#: The subjects that are in each state.
Subjects = dict[State, set[str]]


class SentAlerts(BaseModel):
    """The problems last reported to each address, by its position: addresses are secret."""

    version: int = 1
    addresses: dict[int, Subjects] = {}


class Alert(NamedTuple):
    """A message that one kind of problem has begun or ended."""

    state: State
    has_begun: bool
    title: str
    body: str


def are_on(home: Home) -> bool:
    """Tell whether alerts are on: TCG_INDICES_ALERT_URL is set, and this is a real home.

    The demo's home and a temporary one never send any.
    """
    return bool(os.environ.get(VARIABLE, "").strip()) and not (home.simulated or home.scratch)


@contextmanager
def alerting(home: Home, warn: Warn, *, reads_a_source: bool = True) -> Iterator[None]:
    """Send the alerts that are due when the block ends, whether it succeeds or fails.

    If alerts are on, an error is first recorded as a failed run or, for bad input when
    `reads_a_source`, as a refused delivery. It is raised again in any case.
    """
    try:
        yield
    except Exception as error:
        if are_on(home):
            is_refusal = reads_a_source and isinstance(error, InputError)
            is_refusal &= not isinstance(error, Declined)
            send_alerts(home, warn, also=list(_record_failure(home, error, is_refusal=is_refusal)))
        raise
    send_alerts(home, warn)


def send_alerts(
    home: Home, warn: Warn, also: Sequence[Concern] = (), unsure: Collection[State] = ()
) -> None:
    """If alerts are on, notify each address of the home's problems that have begun or ended.

    `also` adds problems that are not stored, and states in `unsure` are skipped. A failure to send
    goes to `warn`, and is never raised.
    """
    if not are_on(home):
        return
    try:
        with FileLock(home.path / "alerts.lock", SECONDS_TO_WAIT_FOR_ANOTHER_SENDER):
            _send_due_alerts(home, list(dict.fromkeys([*find_concerns(home), *also])), unsure, warn)
    except Exception as error:
        # Its text might hold an address.
        warn(f"Warning: alerts could not be sent ({type(error).__name__}).")


def _send_due_alerts(
    home: Home, concerns: list[Concern], unsure: Collection[State], warn: Warn
) -> None:
    """Send each address the alerts that it has not had, and record them in alerts.json.

    States in `unsure` are skipped, and so is "behind" while a run is under way or has failed. An
    alert that cannot be sent goes to `warn`, and is left for the next call.
    """
    file, sent, current = home.path / "alerts.json", SentAlerts(), defaultdict[State, set[str]](set)
    with suppress(FileNotFoundError, ValidationError):
        sent = SentAlerts.model_validate_json(file.read_bytes())
    for concern in concerns:
        current[concern.state].add(concern.subject)
    if UNREADABLE in current.get("failed", ()):
        unsure = HEADLINES.keys() - {"failed"}
    elif "behind" in current and ("failed" in current or locks.find_lock_holder(home)):
        # That is why the home is behind, so it is no news.
        unsure = {*unsure, "behind"}
    certain = {state: subjects for state, subjects in current.items() if state not in unsure}
    if not (certain or any(sent.addresses.values())):
        return

    from apprise.utils.parse import parse_urls

    urls: list[str] = parse_urls(os.environ[VARIABLE].strip())  # type: ignore[no-untyped-call]
    for place, url in enumerate(urls, 1):
        reported = sent.addresses.setdefault(place, {})
        # A subject that has left a state is news again if it comes back.
        reported.update(
            {state: reported[state] & certain[state] for state in reported.keys() & certain}
        )
        for alert in list(_compose_alerts(home, concerns, reported, unsure)):
            if fault := _notify(url, alert):
                warn(f"Warning: address {place} of {VARIABLE} {fault}. Not sent: {alert.title}.")
                break
            if alert.has_begun:
                reported[alert.state] = certain[alert.state]
            else:
                del reported[alert.state]
        write_whole(file, sent.model_dump_json().encode())


def _notify(url: str, alert: Alert) -> str | None:
    """Send an alert to one Apprise URL, and return why that failed, or None if it was sent."""
    import apprise

    # Their logs quote the address.
    for library in ("apprise", "urllib3"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    service = apprise.Apprise()
    if not service.add(url):
        return "is not a URL that Apprise knows"
    kind = apprise.NotifyType.FAILURE if alert.has_begun else apprise.NotifyType.SUCCESS
    is_sent = service.notify(alert.body, alert.title, kind, apprise.NotifyFormat.TEXT)
    return None if is_sent else "did not take the alert, which will be tried again"


def _compose_alerts(
    home: Home, concerns: list[Concern], reported: Subjects, unsure: Collection[State]
) -> Iterator[Alert]:
    """Yield an alert for each state with a subject not yet `reported`, or that has ended.

    States in `unsure` are skipped.
    """
    for state, (begun, ended) in HEADLINES.items():
        in_state = [concern for concern in concerns if concern.state == state]
        new = [concern for concern in in_state if concern.subject not in reported.get(state, ())]
        if state in unsure:
            continue
        if new:
            body = "\n".join([*describe_briefly(new), f"Home: {home.path}"])
            yield Alert(state, True, f"tcg-indices [{state}]: {begun}", body)
        elif state in reported and not in_state:
            yield Alert(
                state,
                False,
                f"tcg-indices [resolved]: {ended}",
                f"No longer {state}.\nHome: {home.path}",
            )


def _record_failure(home: Home, error: Exception, *, is_refusal: bool) -> Iterator[Concern]:
    """Store a run's error in the database, as a refused delivery or as a failed run.

    Yield it as a concern instead if it cannot be stored. Unless `is_refusal`, do nothing for bad
    input, a hold or an interruption, or if a failure is on record already.
    """
    message, exit_code = explain_error(error) or (f"The run broke off: {error!r}", 1)
    if is_refusal:
        concern, kind = Concern("refused", "source", refusals.describe(error)), refusals.KIND
    elif exit_code == 1 and not any(stored.state == "failed" for stored in find_concerns(home)):
        concern, kind = Concern("failed", "run", message), "failed_step"
    else:
        return
    with suppress(UserError, OSError, sa.exc.DBAPIError):
        # Reading fails where nothing was ever published, and writing would make a database.
        with database.reading(home) as connection:
            is_ours = (
                database.read_facts(connection).get("home_id") == Inputs.of(home).manifest.home_id
            )
        if is_ours:
            with database.writing(home) as connection:
                problems.replace(connection, kind, [Problem(kind, concern.message)])
            return
    yield concern
