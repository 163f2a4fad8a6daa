"""The first rows of one sheet, as they bear on one table."""

from dataclasses import dataclass
from functools import cached_property

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.opening.sheet import Sheet
from tcg_indices.ingest.planning.columns import Proposal, list_open_columns
from tcg_indices.ingest.planning.shapes import Column, Columns
from tcg_indices.ingest.report import quoted, settings_lines


@dataclass
class Sample:
    table: str
    sheet: Sheet
    options: SourceOptions

    @cached_property
    def at(self) -> Columns:
        """The sheet's columns, by position."""
        return Columns(self.sheet)

    @cached_property
    def open(self) -> dict[int, str]:
        """The headings that neither the layout nor the settings name, by their position."""
        return list_open_columns(self.table, self.sheet.header, self.options)

    def list_unread(self, columns: dict[str, int] | Proposal) -> dict[int, Column]:
        """Return by position the open columns that none of these `columns` reads."""
        taken = {p for at in columns.values() for p in (at if isinstance(at, list) else [at])}
        return {at: self.at[at] for at in self.open if at not in taken}

    def lacks(self, column: str, columns: dict[str, int]) -> bool:
        """Tell whether a column is neither read, nor spoken of in the settings."""
        options = self.options
        return column not in (*columns, *options.defaults, *options.columns.get(self.table, {}))

    def write_setting(self, ours: str, column: Column) -> str:
        """Write the advice to name `column` as our column `ours` in the settings."""
        return settings_lines(f"source.columns.{self.table}", {ours: column.heading})

    def ask(self, column: Column, looks_like: str, ours: str) -> InputError:
        """Make the error that asks whether to read an unread column as `ours` or ignore it."""
        skip = settings_lines("source", {"ignored": [*self.options.ignored, column.heading]})
        return InputError(
            f"{self.sheet.label}: column {column.heading} is not read, but looks like "
            f"{looks_like}, such as {quoted(column.distinct[0])}. To read it, "
            f"{self.write_setting(ours, column)}\nOr to pass it over, {skip}"
        )
