"""Dagster's entry point. The home is TCG_INDICES_HOME, else .tcg-indices."""

from tcg_indices.pipeline.automation import definitions
from tcg_indices.steps.upgrade import upgrade_home
from tcg_indices.storage.home import Home

defs = definitions(upgrade_home(Home.at()))
