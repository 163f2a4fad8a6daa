"""What each table's rows must hold. Gives typed rows that still know their sheet and number."""

import re
from collections.abc import Iterator
from datetime import date

import polars as pl

from tcg_indices.ingest import limits
from tcg_indices.ingest.cells.batches import SheetGroup
from tcg_indices.ingest.cells.cells import Cells, tidy
from tcg_indices.ingest.cells.grades import read_grades
from tcg_indices.ingest.layouts.headers import plain
from tcg_indices.ingest.readers.sheet import ROW, SHEET

NAMES = ["set_id", "set_name", "card_number", "card_name", "variant"]
FLAGS = ["is_first_edition", "is_shadowless", "is_unlimited"]


def batches(group: SheetGroup) -> Iterator[Cells]:
    for frame in group.frames(group.report):
        frame = _without_filler(_flat(frame, group), group)
        if frame.height:
            yield Cells(group, _one_grade_a_row(frame, group))


def _flat(frame: pl.DataFrame, group: SheetGroup) -> pl.DataFrame:
    """Columns of rarer types become text, to be judged like any other."""
    for column, dtype in frame.schema.items():
        if isinstance(dtype, pl.List) and not dtype.inner.is_nested():
            frame = frame.with_columns(pl.col(column).cast(pl.List(pl.String)).list.join(" "))
        elif dtype.is_nested() or dtype in (pl.Object, pl.Binary, pl.Duration):
            group.report.problem(
                f"{group.first.label}, column {group.heading(column)}: holds {dtype} values. "
                "Store it as text, numbers or dates."
            )
            return frame.clear()
        elif dtype in (pl.Categorical, pl.Enum, pl.Null, pl.Boolean, pl.Time):
            frame = frame.with_columns(pl.col(column).cast(pl.String))
    return frame


def _without_filler(frame: pl.DataFrame, group: SheetGroup) -> pl.DataFrame:
    """Drop empty rows, comments, rows of totals, and headers repeated by joining files."""
    columns = sorted(group.columns, key=group.columns.__getitem__)
    probe = next((c for c in ("grader", "grade", "symbol", "set_id") if c in columns), columns[0])
    # Such a row is odd in every column, so one with few distinct values finds them cheaply.
    distinct = frame[probe].unique()
    text = distinct.cast(pl.String).str.strip_chars("\ufeff\xa0 \t").fill_null("")
    odd = text.str.contains(r"(?i)^$|^#|^(grand )?total") | (text == group.heading(probe))
    if not odd.any():
        return frame
    cells = [tidy(pl.col(column).cast(pl.String)) for column in columns]
    empty = pl.all_horizontal(cell.is_null() for cell in cells)
    header = pl.all_horizontal(
        cell.eq_missing(group.heading(column)) for cell, column in zip(cells, columns, strict=True)
    )
    remark = pl.coalesce(cells).str.contains(r"(?i)^# \D|^(grand )?totals?( population)?:?$")
    suspects = frame.with_row_index().filter(
        pl.col(probe).is_in(distinct.filter(odd).implode(), nulls_equal=True)
    )
    if "symbol" in columns:
        remark &= pl.col("symbol").cast(pl.String).str.strip_chars().fill_null("") == ""
    what = f"{group.table}: rows of totals or comments left out"
    group.report.tally(what, suspects.filter(remark).height)
    filler = suspects.filter(empty | header | remark)["index"]
    return frame.filter(~pl.int_range(pl.len(), dtype=pl.UInt32).is_in(filler.implode()))


def _one_grade_a_row(frame: pl.DataFrame, group: SheetGroup) -> pl.DataFrame:
    """A grader's report has a column for each grade."""
    grades = [column for column in group.columns if " " in column]
    if not grades:
        return frame
    if not all(frame.schema[column].is_numeric() for column in grades):
        frame = frame.with_columns(pl.col(grades).cast(pl.String))
    others = [column for column in frame.columns if column not in grades]
    long = frame.unpivot(grades, index=others, variable_name="_column", value_name="population")
    # Only PSA's report counts `Auth` copies beside bare grades.
    is_psa = "auth" in map(plain, group.first.header) or "psa" in group.first.label.lower()
    grade = pl.col("_column")
    if is_psa and "grader" not in others:
        grade = grade.str.replace("^ ", "psa ")
    return long.with_columns(grade=grade).sort(SHEET, ROW, maintain_order=True)


def printings(cells: Cells) -> pl.DataFrame:
    return cells.raw.select(
        SHEET,
        ROW,
        printing_id=cells.identifier("printing_id"),
        set_id=cells.identifier("set_id"),
        set_name=cells.text("set_name", required=True),
        card_number=cells.text("card_number").fill_null(""),
        card_name=cells.text("card_name").fill_null(""),
        variant=cells.text("variant").fill_null(""),
        **{flag: cells.flag(flag) for flag in FLAGS},
        set_slug=cells.text("set_slug"),
        release_date=cells.release_dates("release_date"),
        source_printing_id=cells.text_ids("printing_id").fill_null(
            cells.text("source_printing_id")
        ),
    ).drop_nulls(["printing_id", "set_id", "set_name"])


def tokens(cells: Cells) -> pl.DataFrame:
    return cells.raw.select(
        SHEET,
        ROW,
        symbol=cells.symbol(),
        name=cells.text("name"),
        cmc_id=cells.number("cmc_id", whole=True),
        tags=cells.text("tags").fill_null("").str.extract_all(r"""[^\s,;\[\]{}"']+"""),
    ).drop_nulls("symbol")


def fair_value(cells: Cells) -> pl.DataFrame:
    value = cells.number("fair_value", most=limits.PRICE)
    confidence = cells.number("confidence_score", most=100)
    report = cells.group.report
    if "confidence_score" in cells:
        blanks = (confidence.is_null() & (value > 0)).sum()
        report.tally("fair_value: blank confidence scores read as 100", blanks)
        if (confidence <= 1).all() and (confidence % 1 > 0).any():
            report.note("fair_value: no confidence score is above 1, but the scale is 0 to 100.")
    return _atoms(
        cells,
        as_of_date=cells.moments("as_of_date", limits.LAST_PRICED_DAY)["day"],
        fair_value=pl.when(value > 0).then(value),
        confidence_score=confidence.fill_null(100.0),
    ).drop_nulls("as_of_date")


def sales(cells: Cells) -> pl.DataFrame:
    rows = _atoms(
        cells,
        sold_on=cells.moments("sold_on", limits.LAST_PRICED_DAY)["day"],
        price=cells.number("price", most=limits.PRICE),
        **{column: cells.text(column) for column in ("sale_id", "venue", "sale_type")},
    ).drop_nulls("sold_on")
    cells.group.report.tally("sales: left out for a price of 0", (rows["price"] == 0).sum())
    return rows.filter(pl.col("price").ne_missing(0))


def population(cells: Cells) -> pl.DataFrame:
    if "as_of_date" in cells:
        day = cells.moments("as_of_date")["day"]
    else:
        days = {at: _report_date(cells.group, at) for at in cells.raw[SHEET].unique().sort()}
        day = cells.raw[SHEET].replace_strict(days, return_dtype=pl.Date)
    count = cells.number("population", whole=True, most=1e12)
    return _atoms(cells, as_of_date=day, population=count).drop_nulls("as_of_date")


def _report_date(group: SheetGroup, position: int) -> date:
    sheet = group.sheets[position]
    if match := re.search(r"(?<!\d)(20\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)", sheet.label):
        try:
            return date(*map(int, match.groups()))
        except ValueError:
            pass
    if group.options.population_date:
        return group.options.population_date
    day = sheet.saved_on or limits.today()
    group.report.note(
        f"{sheet.label} has no dates, so it counts from {day}, when it was last saved. For another "
        "day, put it in the file's name, or set population_date under [source] in the settings."
    )
    return day


def _atoms(cells: Cells, **columns: pl.Series | pl.Expr) -> pl.DataFrame:
    """Rows have a `printing_id`, or else the `NAMES` of a card."""
    grader, grade = read_grades(cells).select("grader", "grade")
    if "printing_id" in cells:
        card = {"printing_id": cells.identifier("printing_id")}
    else:
        card = {column: cells.text(column) for column in NAMES}
        card["set_id"] = cells.identifier("set_id", required=False)
        nameless = card["card_number"].is_null() & card["card_name"].is_null()
        cells.require("card_number" if "card_number" in cells else "card_name", nameless)
    rows = cells.raw.select(SHEET, ROW, **card, grader=grader, grade=grade, **columns)
    return rows.drop_nulls(["grader", "grade", *card.keys() & {"printing_id"}])
