"""Excel workbooks."""

import re
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import time
from pathlib import Path

import fastexcel
import polars as pl

from tcg_indices.errors import InputError
from tcg_indices.sources import limits
from tcg_indices.sources.headers import TITLE_ROWS, header_score
from tcg_indices.sources.options import SourceOptions
from tcg_indices.sources.sheet import Sheet, row_numbers

_FAR_CELL = re.compile(rb"""<(?:\w+:)?c [^>]*?\br=["']([A-Z]{2,3})\d""")
_ROW = re.compile(rb"""<(?:\w+:)?row [^>]*?\br=["'](\d+)""")
_FAILED_CELL = re.compile(rb"""t=["']e["']|</f>\s*(?:<v\s*/>|<v></v>)?\s*</c>""")


def workbook_sheets(path: Path, label: str, options: SourceOptions) -> list[Sheet]:
    with _readable(label):
        _check_size(path, label)
        book = fastexcel.read_excel(path.read_bytes())
        sheets = [_sheet(book, name, label, options) for name in book.sheet_names]
    if not any(sheets):
        raise InputError(f"{label} is empty. Give it a header row, or remove it.")
    return [sheet for sheet in sheets if sheet]


@contextmanager
def _readable(label: str) -> Iterator[None]:
    try:
        yield
    except (fastexcel.FastExcelError, zipfile.BadZipFile, RuntimeError):
        raise InputError(
            f"{label} is damaged, cut off, locked with a password, or not an xlsx workbook. "
            "Save or copy it again."
        ) from None


def _check_size(path: Path, label: str) -> None:
    """The reader holds a sheet as a full grid, so one stray far cell could take all memory."""
    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
        if sum(part.file_size for part in parts) > limits.WORKBOOK_BYTES:
            raise InputError(
                f"{label} unpacks to over {limits.WORKBOOK_BYTES >> 20:,} MB. "
                "Save its sheets as CSV or Parquet."
            )
        for part in parts:
            if "worksheets/" not in part.filename:
                continue
            rows, columns = 1, 26
            with archive.open(part) as xml:
                while chunk := xml.read(2**22):
                    rows = max([rows, *map(int, _ROW.findall(chunk))])
                    columns = max([columns, *map(_column_number, set(_FAR_CELL.findall(chunk)))])
            if rows * columns > limits.SHEET_CELLS:
                raise InputError(
                    f"{label} has a sheet of {rows:,} rows by {columns:,} columns, over the limit "
                    f"of {limits.SHEET_CELLS:,} cells. Delete stray cells, or save it as CSV."
                )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _sheet(
    book: fastexcel.ExcelReader, name: str, file: str, options: SourceOptions
) -> Sheet | None:
    top = book.load_sheet(name, header_row=None, skip_rows=0, n_rows=TITLE_ROWS, dtypes="string")
    lines = [[(cell or "").strip() for cell in row] for row in top.to_polars().rows()]
    if not any(map(any, lines)):
        return None
    at = max(range(len(lines)), key=lambda i: (header_score(lines[i], options), any(lines[i])))
    label = f"{file}, sheet {name}"

    def batches(columns: Mapping[str, int]) -> Iterator[pl.DataFrame]:
        if top.total_height <= at + 1:
            return
        with _readable(label):
            cells = book.load_sheet(
                name, header_row=None, skip_rows=at + 1, schema_sample_rows=None
            ).to_polars()
        yield cells.select(
            row_numbers(at + 2), **{ours: _plain(cells[:, i]) for ours, i in columns.items()}
        )

    return Sheet(label, name, lines[at], batches)


def _plain(cells: pl.Series) -> pl.Series:
    """Excel has no type for a date without a time."""
    if cells.dtype == pl.Datetime and (cells.dt.time() == time()).all():
        return cells.dt.date()
    return cells
