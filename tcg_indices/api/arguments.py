"""Days, times and settings, in the forms that people pass them."""

import os
from collections.abc import Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Any

from tcg_indices.domain import typed_dates
from tcg_indices.domain.settings import Settings, parse_settings, read_settings

Day = date | str | None
GivenSettings = Mapping[str, Any] | str | os.PathLike[str] | None


def as_day(given: Day) -> date | None:
    """Convert a date, datetime or text to a date, passing None through."""
    if isinstance(given, datetime):
        return given.date()
    return None if given is None else typed_dates.day(str(given))


def as_utc(given: datetime | str | None) -> datetime | None:
    """Convert a datetime or text to a time in UTC, passing None through."""
    return None if given is None else typed_dates.utc_time(str(given))


def as_settings(given: GivenSettings) -> Settings:
    """Read settings from a TOML file's path or from a dict. None gives the defaults."""
    if given is None or isinstance(given, Mapping):
        return parse_settings(dict(given or {}))
    return read_settings(Path(given).expanduser())
