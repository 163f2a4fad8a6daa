"""`approve`, which publishes levels that are held."""

from collections.abc import Sequence

from tcg_indices.cli.commands.run import catch_up_and_report
from tcg_indices.cli.terminal import format_count, say
from tcg_indices.monitoring.alerts import alerting
from tcg_indices.steps import open_holds
from tcg_indices.storage import locks
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database


def approve(home: Home, slugs: Sequence[str], reason: str, verbose: bool = False) -> None:
    """Approve the levels held for review in these indices' groups, or in all, and publish them.

    The time and the reason are recorded. Anything else that is due is computed too.
    """
    with database.reading(home):
        pass
    with (
        alerting(home, say, reads_a_source=False),
        locks.hold_writer_lock(home, "tcg-indices approve", say),
    ):
        if count := open_holds.approve(home, slugs, reason).height:
            say(f"Approved {format_count(count, 'held level')}.")
        else:
            say("No level of these indices' groups is held." if slugs else "No level is held.")
        catch_up_and_report(home, verbose=verbose)
