"""The `[source]` section of the settings."""

import re
from datetime import date
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

PLACEHOLDER = r"\{(\w*)\}"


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
    #: Our table -> our column -> the source's. A variant may have several, and "" is none.
    columns: dict[str, dict[str, str | list[str]]] = {}
    #: Our column name -> its value in tables that lack it.
    defaults: dict[str, Annotated[str, BeforeValidator(_as_written)]] = {}
    #: A column of the source -> how its cells are made up, such as "{card_name} #{card_number}".
    patterns: dict[str, Annotated[str, Field(max_length=200, pattern=r"\{\w+\}")]] = {}

    @property
    def pattern_columns(self) -> list[str]:
        found = (re.findall(PLACEHOLDER, pattern) for pattern in self.patterns.values())
        return [name for names in found for name in names if name]
