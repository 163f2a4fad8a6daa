"""Days, times and settings, in the forms that people pass them."""

import os
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from tcg_indices.errors import InputError
from tcg_indices.settings import Settings, parse_settings, read_settings

Day = date | str | None
GivenSettings = Mapping[str, Any] | str | os.PathLike[str] | None


def as_day(given: Day, name: str) -> date | None:
    if isinstance(given, datetime):
        return given.date()
    if given is None or isinstance(given, date):
        return given
    with suppress(ValueError, TypeError):
        return date.fromisoformat(given)
    raise InputError(f"{name}={given!r} is not a date such as '2024-03-05'.")


def as_utc(given: datetime | str | None, name: str) -> datetime | None:
    if given is None:
        return None
    with suppress(ValueError, TypeError, OverflowError):
        time = given if isinstance(given, datetime) else datetime.fromisoformat(given)
        return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time
    raise InputError(f"{name}={given!r} is not a time such as '2024-03-05T18:00:00Z'.")


def as_settings(given: GivenSettings) -> Settings:
    if given is None or isinstance(given, Mapping):
        return parse_settings(dict(given or {}))
    return read_settings(Path(given).expanduser())
