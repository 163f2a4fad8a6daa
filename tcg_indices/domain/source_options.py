"""The `[source]` section of the settings."""

from datetime import date
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict


def _as_written(value: object) -> object:
    """A number or a date is read as a cell with that text would be."""
    return str(value) if isinstance(value, int | float | date) else value


class SourceOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    population_date: date | None = None
    #: Our table name -> the source's.
    tables: dict[str, str] = {}
    #: Our table name -> our column name -> the source's.
    columns: dict[str, dict[str, str]] = {}
    #: Our column name -> its value in tables that lack it.
    defaults: dict[str, Annotated[str, BeforeValidator(_as_written)]] = {}
