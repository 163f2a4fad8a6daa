"""How far a schedule moves the horizon, to close a period whose last day had no price."""

from datetime import date

import polars as pl

from tcg_indices.domain.calendar import DAY, LONGEST_PERIOD, Cadence, list_scheduled_dates
from tcg_indices.domain.groups import split_by_rules
from tcg_indices.storage.files.inputs import Inputs


def find_closing_date(inputs: Inputs, cadence: Cadence, today: date) -> date | None:
    """Return the horizon that closes the week, month or quarter of the last price.

    If that period is not over by `today`, it is the present horizon. It is None if there are no
    prices, or if the cadence is not monthly and no index follows it.
    """
    used = {
        "monthly",
        *(getattr(rules, "cadence", None) for _, rules, _ in split_by_rules(inputs.groups)),
    }
    manifest, last_priced = inputs.manifest, inputs.markets.select(pl.max("last_day")).item()
    if cadence not in used or not (manifest.horizon and last_priced):
        return None
    priced = min(manifest.horizon, last_priced)
    ends = list_scheduled_dates(cadence, priced, min(priced + LONGEST_PERIOD, today - DAY))
    return max(ends[0], manifest.horizon) if ends else manifest.horizon
