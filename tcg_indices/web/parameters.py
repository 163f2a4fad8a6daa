"""The values that a query string may hold."""

from datetime import date, datetime
from typing import Annotated, Literal

from fastapi import Query
from pydantic import BeforeValidator

from tcg_indices.domain import typed_dates
from tcg_indices.domain.errors import InputError
from tcg_indices.queries.cards.card_details import parse_grade

# Pydantic alone would read 20240305 as seconds since 1970.
Day = Annotated[date, BeforeValidator(typed_dates.parse_day)]
Time = Annotated[datetime, BeforeValidator(typed_dates.parse_utc_time)]
First = Annotated[Day | None, Query(alias="from", description="The first day.")]
Last = Annotated[Day | None, Query(alias="to", description="The last day.")]
Words = Annotated[str, Query(max_length=200, description="Words that must all be in the name.")]
Grader = Annotated[str | None, Query(max_length=40, description="Such as PSA, or RAW.")]
Grade = Annotated[
    float | None,
    BeforeValidator(parse_grade),
    Query(description="Such as 9, or for RAW a condition such as NM."),
]
Range = Literal["1m", "3m", "6m", "ytd", "1y", "3y", "all"]
Scale = Literal["linear", "log"]
Order = Literal["asc", "desc"]
PageNumber = Annotated[int, Query(ge=1, le=1_000_000)]


def require_order(first: date | None, last: date | None) -> None:
    """Raise an InputError if both dates are given and the first is after the last."""
    if first and last and first > last:
        raise InputError(f"`from` ({first}) is after `to` ({last}).")
