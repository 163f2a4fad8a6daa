"""Reads a plan's sheets as batches of raw cells, without filler rows and with one value a row."""

import re
from collections.abc import Iterator

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest import limits
from tcg_indices.ingest.applying.cells import UNPIVOTED_FROM, Cells
from tcg_indices.ingest.notation.grade_words import ENDING_A_NAME, read_grade
from tcg_indices.ingest.notation.texts import as_text, map_distinct, tidy
from tcg_indices.ingest.opening.sheet import ROW, SHEET
from tcg_indices.ingest.plan import COPIES, EACH, FINISH, STATUS, TITLE, ReadPlan
from tcg_indices.ingest.report import Report

#: The sheet's first column, where that is not read.
_FIRST = "_first"
_TOTAL = r"(?i)^(grand )?totals?( population)?:?$"


def read_batches(plan: ReadPlan, report: Report) -> Iterator[Cells]:
    """Yield the cells of a plan's sheets in batches, without empty, total and comment rows.

    The layout's translations and computed columns are applied, and grades are cut out of names.
    """
    for frame in _read_frames(plan, report):
        frame = _cast_rare_types(_drop_totals(frame, plan, report), plan, report)
        if blanks := plan.layout.blanks:
            texts = pl.col(pl.String).str.strip_chars()
            frame = frame.with_columns(pl.when(~texts.is_in(["", *blanks])).then(texts))
        frame = _drop_filler(frame, plan, report)
        if frame.height:
            frame = _fill_computed(_replace_words(frame, plan), plan)
            yield Cells(plan, _take_grade_from_name(frame, plan), report)


def _read_frames(plan: ReadPlan, report: Report) -> Iterator[pl.DataFrame]:
    """Yield the raw rows of a plan's sheets with their constant columns, small files together.

    A sheet that cannot be read, or too many rows, is reported as a problem.
    """
    held: list[pl.DataFrame] = []
    rows = total = 0
    first = {_FIRST: 0} if "card_name" in plan.columns and 0 in plan.ignored else {}
    for number, sheet in plan.sheets.items():
        constants = {c: pl.lit(v or None, pl.String) for c, v in plan.constants[number].items()}
        with report.gathering():
            for frame in sheet.batches({**plan.columns, **first}):
                frame = frame.with_columns(pl.lit(number, pl.UInt32).alias(SHEET), **constants)
                if held and frame.schema != held[0].schema:
                    yield pl.concat(held, rechunk=len(held) > 8)
                    held, rows = [], 0
                held.append(frame)
                rows, total = rows + frame.height, total + frame.height
                if total > limits.ROWS:
                    raise InputError(f"{plan.table} has over {limits.ROWS:,} rows. Split it.")
                if rows >= limits.BATCH_ROWS // 4:
                    yield pl.concat(held, rechunk=len(held) > 8)
                    held, rows = [], 0
    if held:
        yield pl.concat(held, rechunk=len(held) > 8)


def _drop_totals(frame: pl.DataFrame, plan: ReadPlan, report: Report) -> pl.DataFrame:
    """Drop, and count in a note, rows with no card name and `Total` in an unread first column."""
    if frame.schema.get(_FIRST) == pl.String:
        is_total = pl.col(_FIRST).str.contains(_TOTAL) & pl.col("card_name").is_null()
        others = frame.filter(is_total.ne_missing(True))
        report.tally(f"{plan.table}: rows of totals or comments left out", len(frame) - len(others))
        frame = others
    return frame.drop(_FIRST, strict=False)


def _cast_rare_types(frame: pl.DataFrame, plan: ReadPlan, report: Report) -> pl.DataFrame:
    """Cast list, categorical, boolean and time columns to text.

    For a nested, binary or duration column, report a problem and return no rows.
    """
    for column, dtype in frame.schema.items():
        if isinstance(dtype, pl.List) and not dtype.inner.is_nested():
            frame = frame.with_columns(pl.col(column).cast(pl.List(pl.String)).list.join(" "))
        elif dtype.is_nested() or dtype in (pl.Object, pl.Binary, pl.Duration):
            report.problem(
                f"{plan.first.label}, column {plan.heading(column)}: holds {dtype} values. "
                "Store it as text, numbers or dates."
            )
            return frame.clear()
        elif dtype in (pl.Categorical, pl.Enum, pl.Null, pl.Boolean, pl.Time):
            frame = frame.with_columns(pl.col(column).cast(pl.String))
    return frame


def _drop_filler(frame: pl.DataFrame, plan: ReadPlan, report: Report) -> pl.DataFrame:
    """Drop empty rows, repeated headers, comments and totals, and count the last two in a note."""
    columns = sorted(plan.columns, key=plan.columns.__getitem__)
    if frame.is_empty() or not columns:
        return frame.clear()
    probe = next((c for c in ("grader", "grade", "symbol", "set_id") if c in columns), columns[0])
    # Such a row is odd in every column, so one with few distinct values finds them cheaply.
    distinct = frame[probe].unique()
    text = distinct.cast(pl.String).str.strip_chars("\ufeff\xa0 \t").fill_null("")
    odd = text.str.contains(r"(?i)^$|^#|^(grand )?total") | (text == plan.heading(probe))
    # A spreadsheet's total may have added up that column too.
    if "total" in str(frame[columns[0]][-1:].to_physical().to_list()).lower():
        odd |= distinct.eq_missing(frame[probe][-1])
    if not odd.any():
        return frame
    cells = [tidy(pl.col(column).cast(pl.String)) for column in columns]
    empty = pl.all_horizontal(cell.is_null() for cell in cells)
    header = pl.all_horizontal(
        cell.eq_missing(plan.heading(column)) for cell, column in zip(cells, columns, strict=True)
    )
    remark = pl.coalesce(cells).str.contains(rf"^# \D|{_TOTAL}")
    suspects = frame.with_row_index().filter(
        pl.col(probe).is_in(distinct.filter(odd).implode(), nulls_equal=True)
    )
    if "symbol" in columns:
        remark &= pl.col("symbol").cast(pl.String).str.strip_chars().fill_null("") == ""
    label = f"{plan.table}: rows of totals or comments left out"
    report.tally(label, suspects.filter(remark).height)
    filler = suspects.filter(empty | header | remark)["index"]
    return frame.filter(~pl.int_range(pl.len(), dtype=pl.UInt32).is_in(filler.implode()))


def _replace_words(frame: pl.DataFrame, plan: ReadPlan) -> pl.DataFrame:
    """Translate cells by the layout's word lists; a status not covered becomes null."""
    for column in plan.columns:
        words, is_status = plan.layout.words.get(column, {}), column.startswith(STATUS)
        if words or is_status:
            distinct = frame[column].unique()
            text = as_text(distinct)
            other = pl.lit(words.get("*"), pl.String) if is_status or "*" in words else text
            lower = text.str.to_lowercase().fill_null("")
            translated = pl.coalesce(
                lower.replace_strict(words, default=None, return_dtype=pl.String),
                pl.when(text.is_not_null()).then(other),
            )
            results = pl.select(translated).to_series()
            frame = frame.with_columns(map_distinct(frame[column], distinct, results))
    return frame


def _fill_computed(frame: pl.DataFrame, plan: ReadPlan) -> pl.DataFrame:
    """Fill each of the layout's computed columns from its first template with no blank cell."""

    def read_cell(column: str) -> pl.Expr:
        if column not in frame:
            return pl.lit(None, pl.String)
        return pl.col(column).cast(pl.String).str.replace(r"^(\d+)\.0$", "${1}")

    def fill(template: str) -> pl.Expr:
        """Fill a template's `{column}` places with each row's cells, or give null for a blank."""
        pieces = re.split(r"\{([^{}]*)\}", template)  # text, column, text, ...
        return pl.concat_str(read_cell(p) if at % 2 else pl.lit(p) for at, p in enumerate(pieces))

    return frame.with_columns(
        pl.coalesce(*map(fill, templates), None).alias(column)
        for column, templates in plan.layout.computed.items()
        if column in frame
    )


def _take_grade_from_name(frame: pl.DataFrame, plan: ReadPlan) -> pl.DataFrame:
    """Strip a grade such as `PSA 9` from card names and titles.

    If the layout says that the grade stands there, it becomes the column `grade`.
    """
    for column in ("card_name", TITLE):
        if frame.schema.get(column) == pl.String:
            if column == plan.layout.grade_in:
                frame = frame.with_columns(grade=pl.col(column).str.extract(ENDING_A_NAME))
            if frame[column].unique().str.contains(ENDING_A_NAME).any():
                frame = frame.with_columns(pl.col(column).str.replace(ENDING_A_NAME, ""))
    return frame


def unpivot(cells: Cells) -> Cells:
    """Turn the columns for each grade, day or finish into rows, with one price or count in each."""
    frame, table = cells.raw, cells.plan.table
    prefix, figure = (COPIES, "quantity") if table == "collection" else (EACH, table)
    if not (columns := [column for column in frame.columns if column.startswith(prefix)]):
        return cells
    if table == "collection" and figure in frame:  # it includes the others, and the rest are plain
        counts = [cells.read_numbers(c, whole=True).fill_null(0) for c in (figure, *columns)]
        columns.append(f"{COPIES}Normal")
        frame = frame.drop(figure).with_columns((counts[0] - sum(counts[1:])).alias(columns[-1]))
    if not all(frame.schema[column].is_numeric() for column in columns):
        frame = frame.with_columns(pl.col(columns).cast(pl.String))
    others = [column for column in frame.columns if column not in (*columns, figure)]
    long = frame.unpivot(columns, index=others, variable_name=UNPIVOTED_FROM, value_name=figure)
    kinds, _, days = zip(*(c.removeprefix(prefix).partition("|") for c in columns), strict=True)
    are_finishes = table == "collection" and not read_grade(grade=kinds[0]).grader
    labels = {f"{FINISH}copies" if are_finishes else "grade": kinds, "as_of_date": days}
    long = long.with_columns(
        pl.col(UNPIVOTED_FROM).replace(columns, values).alias(column)
        for column, values in labels.items()
        if any(values)
    )
    return cells.with_raw(long.sort(SHEET, ROW, maintain_order=True))
