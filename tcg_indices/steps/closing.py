"""How far a schedule moves the horizon, to close a period whose last day had no price."""

from datetime import date

from tcg_indices.domain.calendar import DAY, LONGEST_PERIOD, Cadence, scheduled_dates
from tcg_indices.storage.files.manifest import Manifest


def closing_date(manifest: Manifest, cadence: Cadence, today: date) -> date | None:
    """The end of the period that holds the last price, once it is over. Never a later one."""
    used = {"monthly", *(getattr(g.rules, "cadence", None) for g in manifest.groups.values())}
    if cadence not in used or not (manifest.horizon and manifest.last_days):
        return None
    priced = min(manifest.horizon, max(manifest.last_days.values()))
    ends = scheduled_dates(cadence, priced, min(priced + LONGEST_PERIOD, today - DAY))
    return max(ends[0], manifest.horizon) if ends else manifest.horizon
