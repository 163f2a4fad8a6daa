"""Dagster's entry point. The home is TCG_INDICES_HOME, else .tcg-indices."""

from tcg_indices.pipeline.automation import build_definitions
from tcg_indices.steps.upgrade import upgrade_home
from tcg_indices.storage.home import Home

defs = build_definitions(upgrade_home(Home.at()))
