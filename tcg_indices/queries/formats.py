"""Encodes frames as CSV, JSON, Parquet and xlsx, a piece at a time."""

import io
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from tcg_indices.domain.errors import InputError

SHEET_ROWS = 1_048_575
CELL_CHARACTERS = 32_767
_TIME = "%Y-%m-%dT%H:%M:%S%.6fZ"
_DECIMALS = {"value": 4, "divisor": 4, "aggregate": 2, "linked": 6}

Pieces = Iterable[pl.DataFrame]


def escape_formulas(text: pl.Expr) -> pl.Expr:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return text.str.replace(r"^([=+\-@\t\r])", "'$1")


def encode_csv(pieces: Pieces) -> Iterator[bytes]:
    """Yield the frames as the bytes of one CSV file, with levels and divisors in fixed decimals.

    Text that a spreadsheet would run as a formula gets an apostrophe before it.
    """
    for place, piece in enumerate(pieces):
        cells = piece.with_columns(escape_formulas(pl.selectors.string()))
        cells = cells.with_columns(_fix_decimals(piece))
        if "grade" in piece:
            cells = cells.with_columns(pl.col("grade").cast(pl.String).str.strip_suffix(".0"))
        text = cells.write_csv(
            include_header=place == 0, datetime_format=_TIME, float_scientific=False
        )
        yield text.encode()


def encode_json(pieces: Pieces) -> Iterator[bytes]:
    """Yield the frames as the bytes of one JSON array, with an object for each row."""
    separator = "["
    for piece in pieces:
        if piece.height:
            rows = piece.with_columns(pl.selectors.datetime().dt.to_string(_TIME)).write_json()
            yield (separator + rows[1:-1]).encode()
            separator = ","
    yield b"[]\n" if separator == "[" else b"]\n"


def encode_parquet(pieces: Pieces) -> Iterator[bytes]:
    """Yield the frames as the bytes of one Parquet file, assembled in a temporary folder."""
    with tempfile.TemporaryDirectory() as folder:
        parts = []
        for place, piece in enumerate(pieces):
            piece.write_parquet(part := Path(folder, f"{place}.parquet"))
            parts.append(part)
        pl.scan_parquet(parts, glob=False).sink_parquet(whole := Path(folder, "whole.parquet"))
        with whole.open("rb") as file:
            yield from iter(lambda: file.read(1 << 20), b"")


def encode_xlsx(pieces: Pieces, currencies: Mapping[str, str] | None = None) -> Iterator[bytes]:
    """Yield the frames as the bytes of one workbook, with any currencies on a second sheet.

    Raises InputError if there are more rows than a sheet holds, or a text is too long for a cell.
    """
    from xlsxwriter import Workbook

    way_out = "Narrow it with --index, --from and --to, or use --format csv or parquet."
    parts, rows = [], 0
    for piece in pieces:
        parts.append(piece)
        if (rows := rows + piece.height) > SHEET_ROWS:
            raise InputError(f"This export is longer than a sheet's {SHEET_ROWS:,} rows. {way_out}")
        lengths = piece.select(pl.selectors.string().str.len_chars() > CELL_CHARACTERS)
        if any(column.any() for column in lengths):
            raise InputError(
                f"A value is longer than a cell's {CELL_CHARACTERS:,} characters. {way_out}"
            )
    content = io.BytesIO()
    with Workbook(content, {"strings_to_formulas": False, "strings_to_urls": False}) as workbook:
        formats: dict[Any, str] = {pl.Float64: "General", pl.Int64: "0"}
        pl.concat(parts).write_excel(
            workbook, dtype_formats=formats, autofit=True, freeze_panes=(1, 0)
        )
        if currencies:
            sheet = pl.DataFrame({"prices of": list(currencies), "are in": currencies.values()})
            sheet.write_excel(workbook, "Currency", autofit=True, autofilter=False)
    yield content.getvalue()


def _fix_decimals(piece: pl.DataFrame) -> Iterator[pl.Expr]:
    """Yield casts that fix the decimals of published figures, so that 100 is written 100.0000."""
    for name in piece.select(pl.selectors.float()).columns:
        word = name.removeprefix("current_").removeprefix("previous_").partition("_")[0]
        if word in _DECIMALS:
            yield pl.col(name).cast(pl.Decimal(38, _DECIMALS[word]))


FORMATS: dict[str, Callable[[Pieces], Iterator[bytes]]] = {
    "csv": encode_csv,
    "json": encode_json,
    "parquet": encode_parquet,
    "xlsx": encode_xlsx,
}


def encode(pieces: Pieces, form: str, currencies: Mapping[str, str] | None) -> Iterator[bytes]:
    """Yield the frames as the bytes of a file in the named format. Only xlsx has `currencies`."""
    return encode_xlsx(pieces, currencies) if form == "xlsx" else FORMATS[form](pieces)
