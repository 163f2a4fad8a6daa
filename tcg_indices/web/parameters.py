"""The values that a query string may hold."""

from datetime import date, datetime
from typing import Annotated

from fastapi import Query
from pydantic import BeforeValidator

from tcg_indices.domain import dates
from tcg_indices.domain.errors import InputError

# Pydantic alone would read 20240305 as seconds since 1970.
Day = Annotated[date, BeforeValidator(dates.day)]
Time = Annotated[datetime, BeforeValidator(dates.utc_time)]
First = Annotated[Day | None, Query(alias="from", description="The first day.")]
Last = Annotated[Day | None, Query(alias="to", description="The last day.")]
Words = Annotated[str, Query(max_length=200, description="Words that must all be in the name.")]
PageNumber = Annotated[int, Query(ge=1, le=1_000_000)]


def require_order(first: date | None, last: date | None) -> None:
    if first and last and first > last:
        raise InputError(f"`from` ({first}) is after `to` ({last}).")
