"""Opens CSV and TSV files, in the encodings and dialects that spreadsheets write."""

import csv
import io
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import islice
from pathlib import Path

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest import limits
from tcg_indices.ingest.opening.location import stem
from tcg_indices.ingest.opening.sheet import ROW, TITLE_ROWS, Score, Sheet, number_rows
from tcg_indices.ingest.opening.text import open_text, read_lines
from tcg_indices.ingest.report import Report, quote

_SEPARATORS = ",;\t|"
_EXTRA = "_extra"
_END = "\x03"


def open_delimited(path: Path, label: str, score: Score, report: Report) -> Sheet:
    """Open a CSV or TSV file as a sheet, whose header is the early row with the best `score`.

    Raise `InputError` if it is empty, binary or too wide. Its rows are read later, and those with
    too many cells go to the `report`.
    """
    with open_text(path) as text:
        top = read_lines(text, 2**16, label).split("\n", TITLE_ROWS)[:TITLE_ROWS]
    if "\0" in top[0]:
        raise InputError(f"{label} is not a text file. Save it as CSV, or fix its extension.")
    header, separator, skipped = _find_header(top, score)
    if len(header) > limits.COLUMNS:
        raise InputError(f"{label} has over {limits.COLUMNS:,} columns. Remove unused ones.")
    if not header:
        raise InputError(f"{label} is empty. Give it a header row, or remove it.")

    # Cardmarket does not quote its sellers' comments, and no number holds a semicolon.
    ends_in_prose = separator == ";" and header[-1] == "Comments"
    reported: set[int] = set()

    def read_batches(columns: Mapping[str, int], is_head: bool = False) -> Iterator[pl.DataFrame]:
        """Yield these columns of the file's rows in batches, which are small if `is_head`."""
        characters = 2**21 if is_head else limits.BATCH_CHARACTERS
        with open_text(path, lambda: report.note(f"{label} was read as Windows-1252.")) as text:
            line = 1 + sum(1 for _ in islice(text, skipped))
            while block := _read_block(text, characters, label):
                frame = _parse_block(block, separator, len(header), line, label)
                if not ends_in_prose:
                    is_new = not is_head and line not in reported
                    frame = _drop_long_rows(frame, label, report if is_new else Report())
                    reported.update([line] * is_new)
                line += block.count("\n")
                if not block.endswith("\n") and not is_head:
                    _check_last_line(block, separator, header, f"{label}, row {line}")
                yield frame.select(ROW, **{ours: str(at) for ours, at in columns.items()})

    return Sheet(
        label, stem(path), header, read_batches, separator, head=partial(read_batches, is_head=True)
    )


def _find_header(lines: list[str], score: Score) -> tuple[list[str], str, int]:
    """Return the row most like a header, its separator, and the number of lines through its end."""
    best: tuple[list[str], str, int] = ([], ",", 0)
    best_rank = (0, False)
    for start, line in enumerate(lines):
        for separator in sorted(_SEPARATORS, key=line.count, reverse=True):
            rest = (each[:100_000] + "\n" for each in lines[start : start + 10])
            reader = csv.reader(rest, delimiter=separator, skipinitialspace=True)
            cells = [cell.strip() for cell in next(reader, [])]
            rank = (score(cells), len(cells) > 1)
            if any(cells) and (rank > best_rank or not best[0]):
                best, best_rank = (cells, separator, start + reader.line_num), rank
        if best_rank[0] >= 3:
            break
    return best


def _read_block(text: io.TextIOWrapper, characters: int, label: str) -> str:
    """Read about so many characters, and go on to the end of a line that is not inside quotes."""
    block = read_lines(text, characters, label)
    tail: list[str] = []
    open_quote = '"' in block and block.count('"') % 2
    while open_quote and len(tail) < 100 and (line := read_lines(text, 0, label)):
        tail.append(line)
        open_quote = not line.count('"') % 2
    return (block + "".join(tail)).removesuffix("\x1a")


def _parse_block(block: str, separator: str, width: int, line: int, label: str) -> pl.DataFrame:
    """Parse CSV lines into text columns named by position, with row numbers from `line`.

    Cells beyond the header's `width` go to the column `_EXTRA`.
    """
    schema = dict.fromkeys([*map(str, range(width)), _EXTRA], pl.String)
    if '"' not in block or f'{separator} "' not in block:
        # The first line tells Polars how wide rows may be.
        content = (separator.join(schema) + "\n" + block).encode()
        try:
            frame = pl.read_csv(content, separator=separator, schema=schema)
        except pl.exceptions.PolarsError:
            pass
        else:
            if frame.height == block.count("\n") + (not block.endswith("\n")):
                return frame.with_columns(number_rows(line))
    rows = list(_parse_irregular_rows(block, separator, width, line, label))
    return pl.DataFrame(rows, schema={**schema, ROW: pl.UInt32}, orient="row")


def _parse_irregular_rows(
    block: str, separator: str, width: int, first: int, label: str
) -> Iterator[list[str | int | None]]:
    """Yield each row's cells, surplus text and line number, by Python's slow but lenient parser.

    Raise `InputError` if a quotation mark is never closed.
    """
    lines = io.StringIO(block.removesuffix("\n") + "\n" + _END)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = first
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if cells and cells[-1].endswith(_END):
                break
            padded = [cell or None for cell in cells[:width]] + [None] * (width - len(cells))
            yield [*padded, "".join(cells[width:]) or None, line]
            line = first + reader.line_num
    except csv.Error:
        pass
    raise InputError(
        f"{label}, row {line}: a quotation mark is never closed, or the file is cut off. "
        "Close the quotation, or save the file again."
    )


def _check_last_line(block: str, separator: str, header: list[str], place: str) -> None:
    """Raise `InputError` if the block's last line has too few cells, as in a cut-off file."""
    last = block[block.rfind("\n") + 1 :]
    if not last.strip(separator + " \t") or last.count('"') % 2 or last.startswith("#"):
        return
    count = len(next(csv.reader([last[:100_000]], delimiter=separator)))
    if any(header[count:]):
        raise InputError(
            f"{place}: {quote(last)} stops before column {header[count]}, so the file looks cut "
            "off. Save or copy it again, or complete the row."
        )


def _drop_long_rows(frame: pl.DataFrame, label: str, report: Report) -> pl.DataFrame:
    """Drop the rows that have more cells than the header, and report each as a problem."""
    width = frame.get_column_index(_EXTRA)
    if frame[_EXTRA].null_count() == frame.height:
        return frame
    is_long = pl.col(_EXTRA).str.strip_chars().fill_null("") != ""
    if count := (long := frame.filter(is_long)).height:
        messages = (
            f"{label}, row {row}: {quote(extra)} lies past the header's {width} columns. "
            "Put quotation marks around cells that hold the separator, or name the column."
            for row, extra in long.select(ROW, _EXTRA).iter_rows()
        )
        report.problems(f"{label} long rows", messages, count)
    return frame.filter(~is_long)
