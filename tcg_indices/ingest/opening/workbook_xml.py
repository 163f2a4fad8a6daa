"""Scans a workbook's XML for what its reader hides: each sheet's size and failed formulas."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath
from xml.etree import ElementTree

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest import limits
from tcg_indices.ingest.opening.sheet import TITLE_ROWS

#: Column from 0 -> row from 1 -> what the cell shows.
Failures = dict[int, dict[int, str]]

_WIDE_COLUMN = re.compile(rb""" r=["']([A-Z]{2,3})\d""")
_ROW = re.compile(rb""" r=["'](\d{1,9})""")
_FILLED = re.compile(rb""" r=["']([A-Z]{1,3})(\d{1,9})["'][^<>]*(?<!/)>(?!</)""")
_FAILED = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?:[^>]* t="e"[^>]*>(?:<f[^>]*>[^<]*(?:</f>)?)?<v>([^<]*)'
    rb'|(?![^>]*t="str")[^>]*><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>)'
)


def inspect_sheets(archive: zipfile.ZipFile, label: str, most_rows: int) -> dict[str, Failures]:
    """Return, by worksheet, the cells whose formula failed or has no saved result.

    Raise `InputError` if the workbook would not fit in memory or has too many rows.
    """
    if sum(part.file_size for part in archive.infolist()) > limits.WORKBOOK_BYTES:
        raise InputError(
            f"{label} unpacks to over {limits.WORKBOOK_BYTES >> 20:,} MB. "
            "Save its sheets as CSV or Parquet."
        )
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    parts = {link.get("Id"): PurePosixPath("/xl", link.get("Target", "")) for link in links}
    failures, spare = {}, limits.EMPTY_CELLS
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        name, part = sheet.get("name", ""), str(parts[link])[1:]
        rows, columns, filled, failures[name] = _scan_sheet(_read_chunks(archive, part))
        # The reader holds a full grid, so one stray far cell could take all memory.
        most = min(limits.SHEET_CELLS, filled * limits.CELLS_PER_FILLED + spare)
        if rows * columns > most or rows > most_rows:
            rows, columns = _measure_filled(_read_chunks(archive, part)) or (rows, columns)
        if rows * columns > most:
            raise InputError(
                f"{label}, sheet {name} spans {rows:,} rows and {columns:,} columns, which is too "
                f"large for its {filled:,} filled cells. Delete stray cells, or save it as CSV."
            )
        if rows > most_rows + TITLE_ROWS:
            raise InputError(f"{label}, sheet {name} has over {most_rows:,} rows. Split it.")
        spare -= max(0, rows * columns - filled * limits.CELLS_PER_FILLED)
    return failures


def _read_chunks(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    """Yield a part's XML in pieces that overlap, so that no cell is seen only in halves."""
    overlap = b""
    with archive.open(part) as xml:
        while chunk := xml.read(2**22):
            yield overlap + chunk
            overlap = chunk[-10_000:]


def _scan_sheet(chunks: Iterator[bytes]) -> tuple[int, int, int, Failures]:
    """Return upper bounds on a sheet's rows, columns and filled cells, and its failed formulas."""
    failures: Failures = {}
    rows, columns, filled = 1, 26, 0
    for chunk in chunks:
        rows = max([rows, *map(int, _ROW.findall(chunk))])
        columns = max([columns, *map(_parse_column_letters, set(_WIDE_COLUMN.findall(chunk)))])
        filled += chunk.count(b"c>")
        # Some writers number only the cells, and not the rows.
        for _, row in _FILLED.findall(chunk[-10_000:]):
            rows = max(rows, int(row))
        if b't="e"' in chunk or b"<f>" in chunk:
            for letters, row, error in _FAILED.findall(chunk):
                cell = error.decode() or "#formula with no saved result"
                failures.setdefault(_parse_column_letters(letters) - 1, {})[int(row)] = cell
    return rows, columns, filled, failures


def _measure_filled(chunks: Iterator[bytes]) -> tuple[int, int] | None:
    """Return the last row and column that hold a value, not just a format, or None if none does."""
    rows = columns = 0
    for chunk in chunks:
        if cells := _FILLED.findall(chunk):
            letters, numbers = zip(*cells, strict=True)
            rows = max(rows, *map(int, numbers))
            columns = max(columns, *map(_parse_column_letters, set(letters)))
    return (rows, columns) if rows else None


def _parse_column_letters(letters: bytes) -> int:
    """Turn a column's letters into its number: A is 1, and AA is 27."""
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
