"""Makes Dagster's daemon start a backfill's runs sooner after one another."""

from typing import Any

import dagster as dg
from dagster._daemon import controller

SECONDS_BETWEEN_BACKFILL_STEPS = 2


class RunQueue(dg.QueuedRunCoordinator):
    """Dagster's queue, which the daemon loads before it starts its loops.

    The daemon starts a backfill's next run only every 30 seconds, and no setting changes that. A
    backfill of this graph is five runs, one after another, so it would do little else but wait.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        """Make the queue, and shorten the daemon's wait between a backfill's runs."""
        super().__init__(*arguments, **options)
        controller.DEFAULT_DAEMON_INTERVAL_SECONDS = SECONDS_BETWEEN_BACKFILL_STEPS
