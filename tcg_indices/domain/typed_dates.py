"""Dates and times as users type them into a command, a URL or a notebook."""

from datetime import UTC, date, datetime

from tcg_indices.domain.errors import InputError


def parse_day(text: str) -> date:
    """Parse an ISO date, or raise `InputError`."""
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{text[:40]!r} is not a date such as 2024-03-05") from None


def parse_utc_time(text: str) -> datetime:
    """Parse an ISO time and return it in UTC with no zone attached, or raise `InputError`.

    A time with no offset is taken to be in UTC.
    """
    try:
        time = datetime.fromisoformat(text)
        return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time
    except (ValueError, OverflowError):
        raise InputError(f"{text[:40]!r} is not a time such as 2024-03-05T18:00:00Z") from None
