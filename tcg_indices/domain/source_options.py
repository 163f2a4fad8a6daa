"""The `[source]` section of the settings."""

import re
from datetime import date
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
)

PLACEHOLDER = r"\{(\w*)\}"


def _write_as_cell(value: object) -> object:
    """Convert a number or a date to text, and return any other value unchanged."""
    return str(value) if isinstance(value, int | float | date) else value


Cell = Annotated[str, BeforeValidator(_write_as_cell)]
DateOrder = Literal["dmy", "mdy"]
DecimalMark = Literal[".", ","]


class _Frozen(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class RowFilter(_Frozen):
    """Leaves out the rows whose cell in one of our columns matches a regular expression."""

    why: str
    column: str
    matches: str


class Layout(_Frozen):
    """How to read the sheets that have certain headings. Whatever it leaves open is guessed.

    A known program's file, an entry in the settings and a finished plan all have this form. Keys
    of the mappings are our columns. Of a list of headings, the first that the sheet has counts.
    """

    #: With a rank, this is stored with the names of cards, so it must not change.
    program: str = ""
    tables: Annotated[list[str], Field(min_length=1)]
    #: The headings that it is known by.
    signs: Annotated[list[str | list[str]], Field(min_length=1)]
    #: The headings that are not read. "*" stands for all that `columns` does not name.
    ignored: list[str] = []
    #: Above 0, it is an export whatever its file's name. Of two values, the lower rank's counts.
    rank: int = 0
    #: What the file's name says, where neither a column nor a default does.
    from_name: Literal["set", "packed set", "card", "symbol"] | None = None
    #: The column whose text includes the grade, for want of a column of grades.
    grade_in: Literal["card_name", "title"] | None = None
    #: For dates that do not show their order.
    usual_date_order: DateOrder | None = None
    in_cents: list[str] = []
    #: Texts that stand for an empty cell.
    blanks: list[str] = []
    #: Whether a price or cost that is blank or 0 is only unknown, and withdraws nothing.
    blank_is_unknown: bool = False
    #: Whether a card has a row for each copy, which may be valued apart.
    row_per_copy: bool = False
    #: Whether it lists packs, tins and decks too, which are left out.
    lists_sealed: bool = False
    left_out: list[RowFilter] = []
    #: For the user: always, and where a row is of several copies.
    note: str | None = None
    note_on_copies: str | None = None
    #: Those that start with an underscore are only for `computed` and `left_out`.
    columns: dict[str, str | list[str]] = {}
    defaults: dict[str, Cell] = {}
    #: Templates over our columns. The first that meets no blank counts.
    computed: dict[str, list[str]] = {}
    date_orders: dict[str, DateOrder] = {}
    decimals: dict[str, DecimalMark] = {}
    currencies: dict[str, str] = {}
    #: A cell's text, in any case -> the word that it is read as. "*" is any other text.
    words: dict[str, dict[str, str]] = {}


class SourceOptions(_Frozen):
    """The user's instructions for reading a source, where guessing is not enough."""

    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    population_date: date | None = None
    #: Our table name -> the source's.
    tables: dict[str, str] = {}
    #: Our table -> our column -> the source's. A variant may have several, and "" is none.
    columns: dict[str, dict[str, str | list[str]]] = {}
    #: Our column name -> its value in tables that lack it.
    defaults: dict[str, Cell] = {}
    #: A column of the source -> how its cells are made up, such as "{card_name} #{card_number}".
    patterns: dict[str, Annotated[str, Field(max_length=200, pattern=r"\{\w+\}")]] = {}
    #: The source's columns that are not to be read.
    ignored: list[str] = []
    #: The source's word -> ours.
    conditions: dict[str, str] = {}
    statuses: dict[str, str] = {}
    layouts: list[Layout] = []

    @property
    def pattern_columns(self) -> list[str]:
        """The column names that appear as `{placeholders}` in the `patterns` setting."""
        placeholders = (re.findall(PLACEHOLDER, pattern) for pattern in self.patterns.values())
        return [name for names in placeholders for name in names if name]

    @model_serializer(mode="wrap")
    def _serialize(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Serialise the options, leaving out the four newer ones when they are empty.

        Homes store a hash of the result, which an option that is not used must not change.
        """
        newer = ("ignored", "conditions", "statuses", "layouts")
        return {key: value for key, value in dump(self).items() if value or key not in newer}
