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


def to_day(argument: Day) -> date | None:
    """Convert a date, datetime or ISO text to a date, passing None through.

    Raise InputError for text that is not a date.
    """
    if isinstance(argument, datetime):
        return argument.date()
    return None if argument is None else typed_dates.parse_day(str(argument))


def to_utc(argument: datetime | str | None) -> datetime | None:
    """Convert a datetime or ISO text to a UTC time with no zone, passing None through.

    Raise InputError for text that is not a time.
    """
    return None if argument is None else typed_dates.parse_utc_time(str(argument))


def to_settings(argument: GivenSettings) -> Settings:
    """Read settings from a TOML file's path or from a dict. None gives the defaults.

    Raise InputError if they are invalid.
    """
    if argument is None or isinstance(argument, Mapping):
        return parse_settings(dict(argument or {}))
    return read_settings(Path(argument).expanduser())
