"""Brings a home of an earlier release to the present format.

Each part commits whole and can be done again, so a killed upgrade loses nothing and carries on.
"""

from collections.abc import Callable
from dataclasses import replace

from tcg_indices.domain.meters import Meter, no_meter
from tcg_indices.ingest.deliveries.deliver import Request, delivered
from tcg_indices.ingest.source import Source
from tcg_indices.steps.driver import SomeFailed, catch_up
from tcg_indices.steps.workspace import Workspace
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import FORMAT, Home
from tcg_indices.storage.sql import database


def upgrade_home(
    home: Home, say: Callable[[str], None] = lambda text: None, meter: Meter = no_meter
) -> Home:
    """Convert a home of an earlier format to this release's, and return it.

    Its inputs are converted, its results computed again and its old derived files deleted. A home
    that is up to date is returned untouched.
    """
    if home.format == FORMAT:
        return home
    say(f"Upgrading {home.path} to format {FORMAT}, once. No level changes. Stopping it is safe.")
    if not (manifest := Inputs.of(home).manifest).is_empty:
        nothing = Request(rows=Source(), through=manifest.horizon, rereads_settings=False)
        # Any delivery converts the stored inputs and the tables, so an empty one does just that.
        say("Converting the stored inputs.")
        with delivered(home, nothing, "an upgrade", say) as draft:
            try:
                catch_up(Workspace(home), meter)
            except SomeFailed as failed:
                say(str(failed))
            with database.reading(home) as connection:
                database_id = database.read_facts(connection)["database_id"]
            for name in (database_id, f"2-{database_id}"):
                draft.stored.files.remove(f"derived/{name}")
            database.compact(home)
    home.mark_as_current()
    return replace(home, format=FORMAT)
