"""Opens Excel workbooks."""

import logging
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import time
from functools import cache
from pathlib import Path
from typing import Literal
from xml.etree.ElementTree import ParseError

import fastexcel
import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.opening.sheet import ROW, TITLE_ROWS, Score, Sheet, number_rows
from tcg_indices.ingest.opening.workbook_xml import Failures, inspect_sheets

# It warns of every empty column.
logging.getLogger("fastexcel.types.dtype").setLevel(logging.ERROR)


def open_workbook(path: Path, label: str, score: Score, most_rows: int) -> list[Sheet]:
    """Open each worksheet that is not empty as a sheet.

    Raise `InputError` if all are empty, or if the workbook is damaged or too large.
    """
    with _explaining_read_errors(label):
        with zipfile.ZipFile(path) as archive:
            failures = inspect_sheets(archive, label, most_rows)
        book = fastexcel.read_excel(path.read_bytes())
        sheets = [
            _open_worksheet(book, name, f"{label}, sheet {name}", failures.get(name, {}), score)
            for name in book.sheet_names
        ]
    if not any(sheets):
        raise InputError(f"{label} is empty. Give it a header row, or remove it.")
    return [sheet for sheet in sheets if sheet]


@contextmanager
def _explaining_read_errors(label: str) -> Iterator[None]:
    """Turn a failure to read the workbook inside the block into an `InputError` with advice."""
    try:
        yield
    except (fastexcel.FastExcelError, zipfile.BadZipFile, ParseError, KeyError, RuntimeError):
        raise InputError(
            f"{label} is damaged, cut off, locked with a password, or not an xlsx workbook. "
            "Save or copy it again."
        ) from None


def _open_worksheet(
    book: fastexcel.ExcelReader, name: str, label: str, failures: Failures, score: Score
) -> Sheet | None:
    """Open a worksheet at its likeliest header row, or return None if it is empty.

    A cell listed in `failures` reads as its formula's error text, such as #N/A.
    """
    top = book.load_sheet(name, header_row=None, skip_rows=0, n_rows=TITLE_ROWS, dtypes="string")
    lines = [[(cell or "").strip() for cell in row] for row in top.to_polars().rows()]
    if not any(map(any, lines)):
        return None
    at = max(range(len(lines)), key=lambda i: (score(lines[i]), any(lines[i])))
    height, left = top.total_height, top.selected_columns[0].absolute_index

    @cache
    def load(dtypes: Literal["float"] | None) -> pl.DataFrame:
        """Load the cells below the header, once: as floats, or else with inferred types."""
        with _explaining_read_errors(label):
            return book.load_sheet(
                name, header_row=None, skip_rows=at + 1, schema_sample_rows=None, dtypes=dtypes
            ).to_polars()

    def read_batches(columns: Mapping[str, int]) -> Iterator[pl.DataFrame]:
        if height <= at + 1:
            return
        cells = load(None)
        frame = cells.select(number_rows(at + 2))
        for ours, position in columns.items():
            column = _drop_midnight(cells[:, position])
            if column.dtype == pl.String and ours in ("price", "close"):
                column = _restore_digits(column, load("float")[:, position])
            if failed := failures.get(left + position):
                errors = frame[ROW].replace_strict(failed, default=None, return_dtype=pl.String)
                column = errors.fill_null(column.cast(pl.String))
            frame = frame.with_columns(column.alias(ours))
        yield frame

    return Sheet(label, name, lines[at], read_batches)


def _drop_midnight(cells: pl.Series) -> pl.Series:
    """Turn a column into plain dates if all its times are midnight, as Excel stores dates."""
    if cells.dtype == pl.Datetime and (cells.dt.time() == time()).all():
        return cells.dt.date()
    if cells.dtype == pl.String and not cells.str.contains(r"[1-9]\d?:\d\d|:\d?[1-9]").any():
        return cells.str.strip_suffix(" 00:00:00")
    return cells


def _restore_digits(text: pl.Series, numbers: pl.Series) -> pl.Series:
    """Replace each rounded number in a text column with its full digits from `numbers`.

    The reader rounds them to nine places, which may be all of a tiny price.
    """
    rounded = (text.cast(pl.Float64, strict=False) != numbers).fill_null(False)
    return numbers.cast(pl.String).zip_with(rounded, text)
