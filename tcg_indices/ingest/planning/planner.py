"""Plans the sheets of one table."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from tcg_indices.domain.calendar import today
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.schemas import Tokens
from tcg_indices.domain.source_options import Layout, SourceOptions
from tcg_indices.ingest import limits
from tcg_indices.ingest.notation.grade_words import ENDING_A_NAME, read_grade
from tcg_indices.ingest.notation.texts import FLAG_WORDS
from tcg_indices.ingest.opening.sheet import Sheet
from tcg_indices.ingest.plan import CARD_TABLES, COPIES, EACH, FINISH, STATUS, TITLE, ReadPlan
from tcg_indices.ingest.planning import file_names, forms
from tcg_indices.ingest.planning.columns import find_defaults
from tcg_indices.ingest.planning.counts import is_of_a_grade
from tcg_indices.ingest.planning.evidence import Evidence, HasIds
from tcg_indices.ingest.planning.headings import find_date_order, simplify
from tcg_indices.ingest.planning.known import find_layout
from tcg_indices.ingest.planning.statuses import read_statuses
from tcg_indices.ingest.planning.synonyms import KINDS
from tcg_indices.ingest.report import Report, suggest_settings

#: These defaults count only in a row that does not say otherwise, so they are no constants.
_ROW_DEFAULTS = ("grader", "condition", "currency")


def plan_table(
    table: str,
    sheets: list[Sheet],
    options: SourceOptions,
    report: Report,
    has_ids: HasIds = lambda _: False,
    tokens: Tokens | None = None,
) -> Iterator[ReadPlan]:
    """Yield a plan for reading each group of a table's sheets that have the same header.

    A group that cannot be planned goes to the `report` as a problem.
    """
    alike: dict[object, dict[int, Sheet]] = defaultdict(dict)
    for number, sheet in enumerate(sheets):
        alike[*sheet.header, sheet.separator][number] = sheet
    order = options.date_order or find_date_order(t for s in sheets for t in (s.label, *s.header))
    for group in alike.values():
        try:
            plan = _Planner(table, group, options, report, order, tokens).plan(has_ids)
        except InputError as error:
            report.problem(str(error))
        else:
            if plan.sheets:
                yield plan


@dataclass
class _Planner:
    """Makes the plan for those sheets of one table that have the same header."""

    table: str
    sheets: dict[int, Sheet]
    options: SourceOptions
    report: Report
    #: The order of day and month in the dates of file names and headings.
    date_order: str | None
    tokens: Tokens | None

    @cached_property
    def first(self) -> Sheet:
        """The first sheet that has rows, or else the last sheet."""
        sheets = list(self.sheets.values())
        return next((sheet for sheet in sheets[:-1] if sheet.sample.height), sheets[-1])

    @cached_property
    def given(self) -> Layout:
        """The layout that a program or the settings give these sheets, or else an empty one."""
        layout = find_layout(self.table, self.first.header, self.options)
        return layout or Layout(tables=[self.table], signs=[""])

    @cached_property
    def evidence(self) -> Evidence:
        """What the first sheet's cells show about the meaning of its columns."""
        return Evidence(self.table, self.first, self.options)

    def plan(self, has_ids: HasIds) -> ReadPlan:
        """Decide how every column of these sheets is read, and add notes on that to the report.

        Raise `InputError` if a needed column is missing or the user must say what one means.
        """
        table, header, given, options = self.table, self.first.header, self.given, self.options
        if len(header) > limits.COLUMNS:
            raise InputError(
                f"{self.first.label} has over {limits.COLUMNS:,} columns. Remove unused ones."
            )
        columns = self.evidence.choose_columns(has_ids)
        defaults = find_defaults(table, header, columns, options)
        columns = self._name_graders(columns, defaults)
        headings = {column: header[at] for column, at in columns.items()}
        is_about_atoms = table in (*CARD_TABLES, "collection")
        has_grades = any(
            c == "grade" or is_of_a_grade(c) or (c.startswith(EACH) and c[len(EACH)] != "|")
            for c in columns
        )
        titles = [
            c for c in ("card_name", TITLE) if c in columns and is_about_atoms and not has_grades
        ]
        statuses = [column for column in columns if column.startswith(STATUS)]
        cells = forms.gather_notation_cells(
            table, self.sheets.values(), columns, [*titles, *statuses]
        )
        cells |= {column: pl.Series([value]) for column, value in defaults.items()}
        graded = (c for c in titles if c in cells and cells[c].str.contains(ENDING_A_NAME).any())
        grade_in: str | None = None if "grade" in defaults else next(graded, given.grade_in)
        has_grades |= bool(grade_in) or "grade" in defaults
        if is_about_atoms and not has_grades and "condition" not in defaults and not given.rank:
            self.evidence.refuse_unread_grades(columns)
        # In a list of sales or values, a blank among grades is as likely a slab's lost grade.
        if is_about_atoms and (not has_grades or "condition" in columns or table == "collection"):
            defaults.setdefault("condition", "NM")
        # CoinMarketCap's semicolons go with points.
        decimal = options.decimal or ("." if "time_open" in columns else None)
        read_positions = set(columns.values())
        decisions = {
            "tables": [table],
            "signs": [name for name in header if name] or [""],
            "ignored": [
                name for at, name in enumerate(header) if name and at not in read_positions
            ],
            "columns": headings,
            "defaults": defaults,
            "grade_in": grade_in,
            "date_orders": forms.choose_date_orders(cells, given, options),
            "decimals": forms.choose_decimals(cells, given, decimal, self.first.separator),
            "currencies": forms.find_currencies(table, headings) | given.currencies,
            "in_cents": sorted({*given.in_cents, *forms.find_cents(headings)} & {table, *columns}),
            "blank_is_unknown": given.blank_is_unknown or any(c.startswith(EACH) for c in columns),
            "words": self._read_words(headings, cells),
        }
        constants = {}
        for number, sheet in self.sheets.items():
            with self.report.gathering():
                constants[number] = self._find_constants(sheet, columns, defaults)
        if "quantity" in columns and simplify(headings.get("cost", "")) in KINDS["unclear_cost"]:
            lines = suggest_settings("source.columns.collection", {"total_cost": headings["cost"]})
            self.report.note(
                f"{headings['cost']} is read as of one copy. If it is a row's, {lines}"
            )
        if given.note:
            self.report.note(given.note)
        sheets = {number: self.sheets[number] for number in constants}
        return ReadPlan(table, sheets, columns, given.model_copy(update=decisions), constants)

    def _name_graders(self, columns: dict[str, int], defaults: dict[str, str]) -> dict[str, int]:
        """Return `columns` with a grader added to per-grade columns that name none, like `Grade 9`.

        It comes from the file's name or, with a note, from the other columns, if they agree.
        """
        grades = {c: c[len(EACH) :].partition("|")[0] for c in columns if c.startswith(EACH)}
        graders = {c: read_grade(grade=grade).grader for c, grade in grades.items() if grade}
        if all(graders.values()) or "grader" in columns:
            return columns
        label = self.first.label
        in_name = [grader for grader in ("PSA", "BGS", "CGC", "SGC") if grader in label.upper()]
        beside = {grader for grader in graders.values() if grader and grader != "RAW"}
        if len(in_name) == 1:
            grader = in_name[0]
        elif "auth" in map(simplify, self.first.header):  # which only PSA counts beside bare grades
            grader = "PSA"
        elif "grader" not in defaults and len(beside) == 1:
            grader = beside.pop()
            self.report.note(f"{label}: grades that name no grader are read as {grader}'s.")
        else:
            return columns
        return {
            (c if graders.get(c, True) else f"{EACH}{grader} {c[len(EACH) :]}"): at
            for c, at in columns.items()
        }

    def _read_words(
        self, headings: Mapping[str, str], cells: Mapping[str, pl.Series]
    ) -> dict[str, dict[str, str]]:
        """Return by column how its cells are to be translated, such as `shipped` to `sold`.

        That covers statuses, conditions and ticks. Raise `InputError` for an unknown status.
        """
        words = {}
        for column, heading in headings.items():
            given = self.given.words.get(column, {})
            if column.startswith(STATUS):
                values = [cell for cell in cells.get(column, []) if cell != heading]
                given = given | self.options.statuses
                given = read_statuses(self.table, self.first.label, heading, column, values, given)
            elif column in ("condition", "grade"):
                given = given | self.options.conditions
            elif column == "quantity" and simplify(heading) in ("have", "owned"):
                given = {"": "0"} | given  # such a list also has the cards that are not owned
            elif column.startswith((COPIES, FINISH)):
                sample = self.first.sample[:, self.first.header.index(heading)].drop_nulls()
                given = _read_ticks(column, {cell.lower() for cell in sample.unique()}) | given
            if given:
                words[column] = {cell.strip().lower(): word for cell, word in given.items()}
        return words

    def _find_constants(
        self, sheet: Sheet, columns: dict[str, int], defaults: dict[str, str]
    ) -> dict[str, str]:
        """Return the values that hold for all rows of a sheet, from defaults and from its name."""
        constants = {
            column: file_names.fill_in(value, sheet)
            for column, value in defaults.items()
            if column not in _ROW_DEFAULTS
        }
        known, from_name = {*columns, *constants}, self.given.from_name
        if from_name == "packed set" and "set_name" not in known:
            constants["set_name"] = file_names.find_packed_set(sheet.name)
        if from_name == "set" and "set_name" not in known and file_names.find_set(sheet.name):
            constants["set_name"] = file_names.find_set(sheet.name)
        if from_name == "card" and "card_name" not in columns:
            constants["file_title"] = file_names.find_card(sheet, columns.get("listing"))
        if self.table == "quotes" and "symbol" not in known:
            is_symbol = from_name == "symbol"
            constants |= file_names.find_token(sheet, self.tokens, self.options, is_symbol)
        is_dated = any(column == "as_of_date" or "|" in column for column in columns)
        if self.table in ("fair_value", "population") and not is_dated:
            constants["as_of_date"] = self._find_day(sheet, columns, defaults.get("as_of_date"))
        return constants

    def _find_day(self, sheet: Sheet, columns: dict[str, int], default: str | None) -> str:
        """Return the day of a sheet with no date column: from its name, or else the settings.

        Failing those, note and use the day it was saved, or raise `InputError` if that is unsafe.
        """
        table, report = self.table, self.report
        if table == "population" and self.options.population_date:
            default = str(self.options.population_date)
        texts = (sheet.header[columns[table]] if table in columns else "", sheet.name, sheet.label)
        if sheet is self.first:
            self.evidence.suggest_date_columns(columns, report)
        if day := file_names.find_day(table, texts, self.date_order, default, report):
            return day
        day = str(sheet.saved_on or today())
        if self.first.sample.is_empty():
            return day
        self.evidence.refuse_unread_days(columns)
        by_id = "printing_id" in columns and "card_name" not in columns
        if table == "fair_value" and (by_id or not sheet.saved_on):
            raise InputError(
                f"{sheet.label}: no column as_of_date. Add it, put the date in the file's name, or "
                "name your column under [source.columns.fair_value] in the settings."
            )
        setting = "population_date under [source]"
        if table == "fair_value":
            setting = "as_of_date under [source.defaults]"
        what = f"{sheet.label} has no dates, so it counts from {day}, when it was last saved"
        if len(self.sheets) > 3:
            what = f"{table}: files with no dates, each counted from when it was last saved"
        report.note(
            f"{what}. For another day, put it in the file's name, or set {setting} in the settings."
        )
        if len(self.sheets) > 1:
            report.advise(
                "Files with no dates count from the day they were saved. If two of them share a "
                "day, put each one's date in its name, as in guide-2025-03-30.csv."
            )
        return day


def _read_ticks(column: str, cells: set[str]) -> dict[str, str]:
    """Return translations for the yes and no cells of a column of copies or of a finish.

    A tick is "1" in a column of copies, and "Normal" under `Non-foil`. Most others need none.
    """
    ticks = {tick: FLAG_WORDS[tick] for tick in sorted(cells & FLAG_WORDS.keys())}
    if column.startswith(COPIES):  # a checklist has a tick for a copy
        return {tick: str(int(is_yes)) for tick, is_yes in ticks.items() if tick not in ("0", "1")}
    if named := re.fullmatch(f"{FINISH}(?:is)?non(foil|holo)", column):
        return {tick: "Normal" if is_yes else named[1].title() for tick, is_yes in ticks.items()}
    # F is false only among trues.
    if column == f"{FINISH}foil" and cells & {"f", "nf"} and cells - {"f"} and "t" not in cells:
        return {"f": "Foil", "nf": "Normal"}
    return {}
