"""The graph, together with the sensors and schedules that make it run by itself."""

import dagster as dg

from tcg_indices.pipeline.automation import approving, schedules, sensors
from tcg_indices.pipeline.graph import build_graph
from tcg_indices.storage.home import Home


def build_definitions(home: Home) -> dg.Definitions:
    """Return all that Dagster loads for a home: its assets, jobs, sensors and schedules."""
    assets = build_graph(home)
    triggers = dg.Definitions(
        jobs=[approving.approve],
        sensors=sensors.build_sensors(home, assets.jobs or []),
        schedules=schedules.build_schedules(home),
    )
    return dg.Definitions.merge(assets, triggers)
