"""What the workbook reader does not tell: how large a sheet is, and which formulas failed."""

import re
import zipfile
from pathlib import PurePosixPath
from typing import IO
from xml.etree import ElementTree

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest import limits

#: Column from 0 -> row from 1 -> what the cell shows.
Failures = dict[int, dict[int, str]]

_WIDE_COLUMN = re.compile(rb'c r="([A-Z]{2,3})\d')
_ROW = re.compile(rb'row r="(\d+)')
_FAILED = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?:[^>]* t="e"[^>]*>(?:<f[^>]*>[^<]*(?:</f>)?)?<v>([^<]*)'
    rb'|(?![^>]*t="str")[^>]*><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>)'
)


def failed_cells(archive: zipfile.ZipFile, label: str) -> dict[str, Failures]:
    """By sheet name. Refuses a workbook that would not fit in memory."""
    if sum(part.file_size for part in archive.infolist()) > limits.WORKBOOK_BYTES:
        raise InputError(
            f"{label} unpacks to over {limits.WORKBOOK_BYTES >> 20:,} MB. "
            "Save its sheets as CSV or Parquet."
        )
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    parts = {link.get("Id"): PurePosixPath("/xl", link.get("Target", "")) for link in links}
    found = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        with archive.open(str(parts[link])[1:]) as xml:
            found[sheet.get("name", "")] = _scan(xml, f"{label}, sheet {sheet.get('name')}")
    return found


def _scan(xml: IO[bytes], label: str) -> Failures:
    failures: Failures = {}
    rows, columns, overlap = 1, 26, b""
    while chunk := xml.read(2**22):
        chunk, overlap = overlap + chunk, chunk[-10_000:]
        rows = max([rows, *map(int, _ROW.findall(chunk))])
        columns = max([columns, *map(_column_number, set(_WIDE_COLUMN.findall(chunk)))])
        if b't="e"' in chunk or b"<f>" in chunk:
            for letters, row, shown in _FAILED.findall(chunk):
                cell = shown.decode() or "#formula with no saved result"
                failures.setdefault(_column_number(letters) - 1, {})[int(row)] = cell
    # The reader holds a full grid, so one stray far cell could take all memory.
    if rows * columns > limits.SHEET_CELLS:
        raise InputError(
            f"{label} spans {rows:,} rows and {columns:,} columns, over the limit of "
            f"{limits.SHEET_CELLS:,} cells. Delete stray cells, or save it as CSV."
        )
    return failures


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
