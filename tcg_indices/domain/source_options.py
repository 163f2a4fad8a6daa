"""The `[source]` section of the settings."""

from datetime import date
from typing import Literal

from pydantic import BaseModel, ConfigDict


class SourceOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    population_date: date | None = None
    #: Our table name -> the source's.
    tables: dict[str, str] = {}
    #: Our table name -> our column name -> the source's.
    columns: dict[str, dict[str, str]] = {}
