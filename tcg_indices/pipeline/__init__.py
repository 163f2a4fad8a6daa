"""The Dagster graph. No other package imports Dagster."""

import warnings

from dagster import BetaWarning

# Single-run backfills are in beta. Our users can do nothing about that.
warnings.filterwarnings("ignore", category=BetaWarning)
