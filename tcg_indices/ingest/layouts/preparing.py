"""Brings a sheet's rows into one shape: no filler, and one grade and one day to a row."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from tcg_indices.ingest import limits
from tcg_indices.ingest.cells.batches import SheetGroup
from tcg_indices.ingest.cells.cells import Cells, tidy
from tcg_indices.ingest.cells.grade_words import IN_A_TITLE, meaning
from tcg_indices.ingest.layouts.headers import TITLE
from tcg_indices.ingest.layouts.headings import (
    SPREAD,
    has_open_date,
    month_in,
    order_shown,
    plain,
    split_date,
)
from tcg_indices.ingest.readers.sheet import ROW, SHEET


def batches(group: SheetGroup) -> Iterator[Cells]:
    if group.layout and group.layout.note:
        group.report.note(group.layout.note)
    for frame in group.frames(group.report):
        frame = _without_filler(_flat(frame, group), group)
        if group.table != "collection":
            frame = _without_other_goods(frame, group)
        if frame.height:
            yield Cells(group, _with_grade_from_title(_one_figure_a_row(frame, group)))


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
    # A spreadsheet's total may have added up that column too.
    if "total" in str(frame[columns[0]][-1:].to_physical().to_list()).lower():
        odd |= distinct.eq_missing(frame[probe][-1])
    if not odd.any():
        return frame
    cells = [tidy(pl.col(column).cast(pl.String)) for column in columns]
    empty = pl.all_horizontal(cell.is_null() for cell in cells)
    header = pl.all_horizontal(
        cell.eq_missing(group.heading(column))
        for cell, column in zip(cells, columns, strict=True)
        if not (group.layout and column in group.layout.computed)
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


def _without_other_goods(frame: pl.DataFrame, group: SheetGroup) -> pl.DataFrame:
    kept = pl.repeat(True, frame.height, eager=True)
    for why, is_other in group.left_out(frame).items():
        group.report.tally(f"{group.table}: left out for {why}", (kept & is_other).sum())
        kept &= ~is_other.fill_null(False)
    return frame if kept.all() else frame.filter(kept)


def _one_figure_a_row(frame: pl.DataFrame, group: SheetGroup) -> pl.DataFrame:
    spread = {c: c.removeprefix(SPREAD).split("|") for c in group.columns if c.startswith(SPREAD)}
    if not spread:
        return frame
    columns = list(spread)
    if not all(frame.schema[column].is_numeric() for column in columns):
        frame = frame.with_columns(pl.col(columns).cast(pl.String))
    others = [column for column in frame.columns if column not in spread]
    long = frame.unpivot(columns, index=others, variable_name="_column", value_name=group.table)
    grades, days = zip(*spread.values(), strict=True)
    if any(grades):
        grader = "" if "grader" in others else _grader_of(grades, group)
        full = [g if meaning(grade=g or "NM").grader else f"{grader} {g}".strip() for g in grades]
        long = long.with_columns(grade=pl.col("_column").replace(columns, full))
    if any(days):
        long = long.with_columns(as_of_date=pl.col("_column").replace(columns, days))
    return long.sort(SHEET, ROW, maintain_order=True)


def _grader_of(grades: tuple[str, ...], group: SheetGroup) -> str:
    """For columns such as `Grade 9`."""
    in_name = [g for g in ("PSA", "BGS", "CGC", "SGC") if g in group.first.label.upper()]
    if len(in_name) == 1:
        return in_name[0]
    # Only PSA's report counts `Auth` copies beside bare grades.
    if "auth" in map(plain, group.first.header):
        return "PSA"
    found = [meaning(grade=grade).grader for grade in grades if grade]
    named = {grader for grader in found if grader and grader != "RAW"}
    if "grader" in group.defaults or len(named) != 1 or all(found):
        return ""
    grader = named.pop()
    group.report.note(f"{group.first.label}: grades that name no grader are read as {grader}'s.")
    return grader


def _with_grade_from_title(frame: pl.DataFrame) -> pl.DataFrame:
    """A grade is no part of a card's name. It goes before a condition, such as eBay's `Used`."""
    pattern = rf"(?i)[\s,(\[-]*({IN_A_TITLE}|\b(?:raw|ungraded)$)[)\]]?"
    for column in ("card_name", TITLE):
        is_text = frame.schema.get(column) == pl.String
        if is_text and frame[column].unique().str.contains(pattern).any():
            title = pl.col(column)
            if "grade" not in frame.columns:
                frame = frame.with_columns(grade=title.str.extract(pattern))
            frame = frame.with_columns(title.str.replace(pattern, ""))
    return frame


def days(cells: Cells, last: date = date.max) -> pl.Series:
    """Each row's `as_of_date`, which a report or a guide may give only once, or not at all."""
    if "as_of_date" in cells:
        return cells.moments("as_of_date", last)["day"]
    found = {at: _day_of_sheet(cells, at) for at in cells.raw[SHEET].unique().sort()}
    return cells.raw[SHEET].replace_strict(found, return_dtype=pl.Date)


def _day_of_sheet(cells: Cells, position: int) -> date | None:
    group = cells.group
    sheet, options = group.sheets[position], group.options
    texts = (group.heading(group.table), sheet.name, sheet.label)
    order = options.date_order or order_shown(
        text for each in group.sheets for text in (each.label, *each.header)
    )
    for text in texts:
        if day := split_date(text, order)[1]:
            return day
    if options.population_date and group.table == "population":
        return options.population_date
    if written := group.defaults.get("as_of_date"):
        row = cells.raw.head(1).with_columns(as_of_date=pl.lit(written))
        return Cells(group, row).moments("as_of_date")["day"].to_list()[0]  # type: ignore[no-any-return]
    if group.table == "fair_value" and (day := month_in(sheet.name)):
        group.report.note("fair_value: a file named after a month counts from its first day.")
        return day
    if group.table == "fair_value" and (unclear := next(filter(has_open_date, texts), None)):
        group.report.problem(f"{sheet.label}: the date in {unclear!r} could be day or month first.")
        group.report.suggest('For month first (or "dmy" for day first)', "source", date_order="mdy")
        return None
    by_id = "printing_id" in cells and "card_name" not in cells
    if group.table == "fair_value" and (by_id or not sheet.saved_on):
        group.report.problem(
            f"{sheet.label}: no column as_of_date. Add it, put the date in the file's name, or "
            "name your column under [source.columns.fair_value] in the settings."
        )
        return None
    day = sheet.saved_on or limits.today()
    setting = "population_date under [source]"
    if group.table == "fair_value":
        setting = "as_of_date under [source.defaults]"
    way_out = f"For another day, put it in the file's name, or set {setting} in the settings."
    if len(group.members) > 3:
        what = f"{group.table}: files with no dates, each counted from when it was last saved"
        group.report.note(f"{what}. {way_out}")
    else:
        group.report.note(
            f"{sheet.label} has no dates, so it counts from {day}, when it was last saved. "
            + way_out
        )
    if len(group.members) > 1:
        group.report.advise(
            "Files with no dates count from the day they were saved. If two of them share a day, "
            "put each one's date in its name, as in guide-2025-03-30.csv."
        )
    return day
