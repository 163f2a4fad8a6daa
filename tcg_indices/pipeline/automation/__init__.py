"""The graph together with what makes it run by itself."""

import dagster as dg

from tcg_indices.pipeline.automation import approving, schedules, sensors
from tcg_indices.pipeline.graph import graph
from tcg_indices.storage.home import Home


def definitions(home: Home) -> dg.Definitions:
    """Return all that Dagster loads for a home: its assets, jobs, sensors and schedules."""
    assets = graph(home)
    triggers = dg.Definitions(
        jobs=[approving.approve],
        sensors=sensors.sensors(home, assets.jobs or []),
        schedules=schedules.schedules(home),
    )
    return dg.Definitions.merge(assets, triggers)
