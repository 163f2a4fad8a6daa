"""The values that a query string may hold."""

from datetime import UTC, date, datetime
from typing import Annotated

from fastapi import Query
from pydantic import BeforeValidator

from tcg_indices.errors import InputError


def _day(text: str) -> date:
    # Pydantic alone would read 20240305 as seconds since 1970.
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise ValueError("Give a date such as 2024-03-05") from None


def _time(text: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text)
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    except (ValueError, OverflowError):
        raise ValueError("Give a time such as 2024-03-05T18:00:00Z") from None


Day = Annotated[date, BeforeValidator(_day)]
Time = Annotated[datetime, BeforeValidator(_time)]
First = Annotated[Day | None, Query(alias="from", description="The first day.")]
Last = Annotated[Day | None, Query(alias="to", description="The last day.")]
Words = Annotated[str, Query(max_length=200, description="Words that must all be in the name.")]
PageNumber = Annotated[int, Query(ge=1, le=1_000_000)]


def require_order(first: date | None, last: date | None) -> None:
    if first and last and first > last:
        raise InputError(f"`from` ({first}) is after `to` ({last}).")
