"""Reads a table's sheets as batches of raw cells that know where they came from."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest import limits
from tcg_indices.ingest.layouts import known
from tcg_indices.ingest.layouts.columns import CARD_TABLES
from tcg_indices.ingest.layouts.headers import defaults_for, find_columns
from tcg_indices.ingest.layouts.headings import SPREAD, split_date
from tcg_indices.ingest.layouts.known.layout import PLAINLY_SEALED, Layout
from tcg_indices.ingest.readers.sheet import ROW, SHEET, Sheet
from tcg_indices.ingest.report import EXAMPLES, Report, quoted

#: In a default, this stands for the name of each file or worksheet.
FILE_NAME = "{file}"
_WHERE_UNSAID = ("grader", "condition", "as_of_date", "currency")
_KEY = ("as_of_date", "sold_on", "printing_id", "card_number", "grader", "grade", "symbol")


@dataclass
class SheetGroup:
    """The sheets of one table that share a header. They are read as if they were one file."""

    table: str
    #: All sheets of the table. `SHEET` is a position in this list.
    sheets: list[Sheet]
    members: list[int]
    columns: dict[str, int]
    options: SourceOptions
    report: Report
    #: Those of the columns whose cells turned out to be of no use.
    unused: set[str] = field(default_factory=set)
    _votes: dict[str, Counter[str]] = field(default_factory=dict)

    @property
    def first(self) -> Sheet:
        return self.sheets[self.members[0]]

    @property
    def decimal(self) -> str | None:
        """The decimal mark, if known. CoinMarketCap's semicolons go with points."""
        return self.options.decimal or ("." if "time_open" in self.columns else None)

    @cached_property
    def layout(self) -> Layout | None:
        return known.layout_for(self.table, self.first.header)

    @cached_property
    def defaults(self) -> dict[str, str]:
        return defaults_for(self.table, self.first.header, self.columns, self.options)

    def heading(self, column: str) -> str:
        return self.first.header[self.columns[column]] if column in self.columns else column

    def left_out(self, frame: pl.DataFrame) -> dict[str, pl.Series]:
        """By the reason, the rows that are no single card."""
        reasons = self.layout.left_out if self.layout else {}
        if not self.layout and "card_name" in frame and self.table in (*CARD_TABLES, "collection"):
            reasons = PLAINLY_SEALED
        if self.table == "population" and "card_name" in frame:
            is_total = pl.col("card_name").str.contains(r"(?i)^\s*total( population)?:?\s*$")
            reasons = reasons | {"being a row of totals": is_total}
        return {why: _worked_out(frame, rule) for why, rule in reasons.items()}

    def _completed(self, frame: pl.DataFrame, member: int) -> pl.DataFrame:
        """With the columns that the settings, the file's name and the layout give."""
        # Those that are left out count only where a row or a file does not say otherwise.
        name = split_date(self.sheets[member].name)[0].strip(" -_")
        given = {
            column: value.replace(FILE_NAME, name)
            for column, value in self.defaults.items()
            if column not in _WHERE_UNSAID
        }
        layout = self.layout
        if layout and layout.from_name and not ("card_name" in frame and self.table == "sales"):
            given = layout.from_name(self.sheets[member].name) | given
        constants = {c: pl.lit(v or None, pl.String) for c, v in given.items() if c not in frame}
        frame = frame.with_columns(pl.lit(member, pl.UInt32).alias(SHEET), **constants)
        if not layout:
            return frame
        texts = pl.col(pl.String).str.strip_chars()
        frame = frame.with_columns(pl.when(~texts.is_in(["", "-"])).then(texts))
        computed = {
            c: _worked_out(frame, rule) for c, rule in layout.computed.items() if c in frame
        }
        return frame.with_columns(**computed)

    def frames(self, report: Report) -> Iterator[pl.DataFrame]:
        """Small files come together, since a batch costs much the same whatever its length."""
        held: list[pl.DataFrame] = []
        rows = total = 0
        for member in self.members:
            with report.gathering():
                for frame in self.sheets[member].batches(self.columns):
                    frame = self._completed(frame, member)
                    if held and frame.schema != held[0].schema:
                        yield pl.concat(held, rechunk=len(held) > 8)
                        held, rows = [], 0
                    held.append(frame)
                    rows, total = rows + frame.height, total + frame.height
                    if total > limits.ROWS:
                        raise InputError(f"{self.table} has over {limits.ROWS:,} rows. Split it.")
                    if rows >= limits.BATCH_ROWS // 2:
                        yield pl.concat(held, rechunk=len(held) > 8)
                        held, rows = [], 0
        if held:
            yield pl.concat(held, rechunk=len(held) > 8)

    def votes(self, column: str, count: Callable[[pl.Series], dict[str, float]]) -> Counter[str]:
        """What the whole column says of its notation, which one batch may not show."""
        if column not in self._votes:
            self._votes[column] = Counter()
            for frame in self.frames(Report()):
                # A grader's report spreads one column over many, one for each grade.
                parts = pl.col(column if column in frame.columns else f"^{SPREAD}.*$")
                for cells in frame.select(parts):
                    if cells.dtype == pl.String:
                        self._votes[column].update(count(cells.unique().str.strip_chars()))
        return +self._votes[column]

    def refuse(self, rows: pl.DataFrame, column: str, why: str) -> None:
        """Report each of the raw rows, for the value that it has in a column."""
        if rows.is_empty():
            return
        messages = (
            f"{place(self.sheets, row)}, column {self.heading(_where(row, column, self.table))}: "
            f"{quoted(row.get(column))} {why}"
            for row in rows.head(EXAMPLES).iter_rows(named=True)
        )
        self.report.problems(f"{self.table} {column} {why}", messages, rows.height)


def _worked_out(frame: pl.DataFrame, rule: pl.Expr) -> pl.Series:
    """A layout's rules see text, and blanks for the columns that a file lacks."""
    cells = {c: pl.col(c) if c in frame else pl.lit(None) for c in rule.meta.root_names()}
    text = frame.with_columns(cell.cast(pl.String).alias(c) for c, cell in cells.items())
    return text.with_columns(_result=rule)["_result"]


def sheet_groups(
    table: str, sheets: list[Sheet], options: SourceOptions, report: Report
) -> Iterator[SheetGroup]:
    alike = defaultdict(list)
    for position, sheet in enumerate(sheets):
        alike[*sheet.header, sheet.separator].append(position)
    for members in alike.values():
        try:
            columns = find_columns(table, sheets[members[0]], options)
        except InputError as error:
            report.problem(str(error))
        else:
            yield SheetGroup(table, sheets, members, columns, options, report)


def _where(row: dict[str, object], column: str, table: str) -> str:
    """A figure or a grade may come from one of many columns."""
    return str(row.get("_column", column)) if column in (table, "grade") else column


def place(sheets: list[Sheet], row: dict[str, object]) -> str:
    position = row[SHEET]
    assert isinstance(position, int)
    sheet = sheets[position]
    if sheet.numbered:
        return f"{sheet.label}, row {row[ROW]}"
    return f"{sheet.label}, row ({', '.join(f'{c} {row[c]}' for c in _KEY if c in row)})"
