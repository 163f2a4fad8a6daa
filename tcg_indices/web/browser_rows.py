"""The rows of a collection as a visitor's browser stores them, and sends them to be valued."""

from datetime import date
from typing import Annotated

import polars as pl
from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from tcg_indices.domain.errors import InputError
from tcg_indices.queries.reader import Row
from tcg_indices.web.visitor_limits import UPLOAD_ROWS

_CARD = ["printing_id", "set_name", "card_number", "card_name", "variant"]
_Text = Annotated[str | None, Field(max_length=2000)]
_Amount = Annotated[float | None, Field(ge=0, allow_inf_nan=False)]


class _BrowserRow(BaseModel, coerce_numbers_to_str=True):
    """One row of a collection in a browser's storage."""

    printing_id: _Text = None
    set_name: _Text = None
    card_number: _Text = None
    card_name: _Text = None
    variant: _Text = None
    language: _Text = None
    rarity: _Text = None
    grader: _Text = None
    grade: _Text = None
    #: The page finds a row by its place, so none may be left out as not owned.
    quantity: Annotated[int, Field(ge=1, lt=2**63)] = 1
    cost: _Amount = None
    cost_currency: _Text = None
    acquired_on: date | None = None
    own_value: _Amount = None
    own_value_currency: _Text = None


_ROWS = TypeAdapter(
    Annotated[list[_BrowserRow], Field(min_length=1, max_length=UPLOAD_ROWS, fail_fast=True)]
)
_SCHEMA = dict.fromkeys(_BrowserRow.model_fields, pl.String()) | {
    "quantity": pl.Int64(),
    "cost": pl.Float64(),
    "acquired_on": pl.Date(),
    "own_value": pl.Float64(),
}


def parse_browser_rows(content: bytes) -> pl.DataFrame:
    """Parse the JSON rows that a browser sends into a frame with a collection file's columns.

    Raises InputError, naming the first bad row, if they are not valid.
    """
    try:
        return pl.DataFrame(_ROWS.dump_python(_ROWS.validate_json(content)), _SCHEMA)
    except ValidationError as error:
        problem = error.errors()[0]
        place = [f"row {part + 1}" if isinstance(part, int) else part for part in problem["loc"]]
        reason = ", ".join([*place, problem["msg"]])
        raise InputError(
            f"The collection in this browser cannot be read ({reason}). "
            "Replace it with a file, or remove all cards."
        ) from None


def format_browser_rows(holdings: pl.DataFrame) -> str:
    """Return a collection's rows as JSON for a browser to store, with printing ids as text."""
    # JavaScript would round an id of more than 15 digits.
    return holdings.with_columns(pl.col("printing_id").cast(pl.String)).write_json()


def format_browser_card(printing: Row) -> dict[str, str]:
    """Return a printing's id, set, number, name and variant as text, for a browser to store."""
    return {name: str(printing[name]) for name in _CARD}
