"""The first rows of one sheet, looked at as a candidate for one table."""

from dataclasses import dataclass
from functools import cached_property

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.opening.sheet import Sheet
from tcg_indices.ingest.planning.columns import Proposal, list_unmapped_columns
from tcg_indices.ingest.planning.shapes import Column, Columns
from tcg_indices.ingest.report import quote, suggest_settings


@dataclass
class Sample:
    """A sheet's first rows, with the table that it is to hold and the `[source]` settings."""

    table: str
    sheet: Sheet
    options: SourceOptions

    @cached_property
    def at(self) -> Columns:
        """The sheet's columns, by position."""
        return Columns(self.sheet)

    @cached_property
    def unmapped(self) -> dict[int, str]:
        """The simplified headings, by position, that no layout or setting maps or ignores."""
        return list_unmapped_columns(self.table, self.sheet.header, self.options)

    def list_unread(self, columns: dict[str, int] | Proposal) -> dict[int, Column]:
        """Return by position the columns that are not in `columns`, a layout or the settings."""
        taken = {p for at in columns.values() for p in (at if isinstance(at, list) else [at])}
        return {at: self.at[at] for at in self.unmapped if at not in taken}

    def lacks(self, column: str, columns: dict[str, int]) -> bool:
        """Return whether one of our columns is neither in `columns` nor given by the settings."""
        options = self.options
        return column not in (*columns, *options.defaults, *options.columns.get(self.table, {}))

    def write_setting(self, ours: str, column: Column) -> str:
        """Return advice with the lines of settings that read `column` as our column `ours`."""
        return suggest_settings(f"source.columns.{self.table}", {ours: column.heading})

    def make_question(self, column: Column, looks_like: str, ours: str) -> InputError:
        """Return, unraised, an error that asks whether to read `column` as `ours` or ignore it."""
        skip = suggest_settings("source", {"ignored": [*self.options.ignored, column.heading]})
        return InputError(
            f"{self.sheet.label}: column {column.heading} is not read, but looks like "
            f"{looks_like}, such as {quote(column.distinct[0])}. To read it, "
            f"{self.write_setting(ours, column)}\nOr to pass it over, {skip}"
        )
