"""Opens JSON Lines files, which have one object on each line."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest import limits
from tcg_indices.ingest.opening.location import stem
from tcg_indices.ingest.opening.sheet import ROW, Sheet, number_rows
from tcg_indices.ingest.opening.text import open_text, read_lines
from tcg_indices.ingest.report import quote


def open_json_lines(path: Path, label: str) -> Sheet:
    """Open a JSON Lines file as a sheet, whose header is every key that any line has."""
    # Writers leave out null fields, so a key may first appear on the very last line.
    keys: dict[str, None] = {}
    for lines in _read_blocks(path, label):
        keys |= dict.fromkeys(_parse_block(lines, label).columns)
    header = list(keys)

    def read_batches(columns: Mapping[str, int]) -> Iterator[pl.DataFrame]:
        for lines in _read_blocks(path, label):
            frame = _parse_block(lines, label).to_dict()
            yield lines.select(ROW, **{ours: frame.get(header[at]) for ours, at in columns.items()})

    return Sheet(label, stem(path), header, read_batches)


def _read_blocks(path: Path, label: str) -> Iterator[pl.DataFrame]:
    """Yield the lines that are not blank, with their row numbers, a batch at a time."""
    first = 1
    with open_text(path) as text:
        while block := read_lines(text, limits.BATCH_CHARACTERS, label):
            lines = pl.DataFrame({"line": block.split("\n")}).with_columns(
                pl.col("line").str.strip_chars(), number_rows(first)
            )
            first += block.count("\n")
            if (filled := lines.filter(pl.col("line") != "")).height:
                yield filled


def _parse_block(lines: pl.DataFrame, label: str) -> pl.DataFrame:
    """Parse JSON lines into a frame, falling back on Python's parser if Polars fails."""
    content = lines["line"].str.join("\n").item().encode()
    try:
        frame = pl.read_ndjson(content, infer_schema_length=None)
        if frame.height == lines.height:
            return frame
    except pl.exceptions.PolarsError:
        pass
    # Python's parser takes NaN and mixed types, and can say which line is wrong.
    records = [_parse_line(line, f"{label}, row {row}") for line, row in lines.iter_rows()]
    return pl.DataFrame(records, schema={key: pl.String for each in records for key in each})


def _parse_line(line: str, place: str) -> dict[str, str | None]:
    """Parse one JSON object with its values as text, or raise `InputError` naming the `place`."""
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict):
        raise InputError(
            f"{place}: {quote(line)} is not a whole JSON object. "
            "Write one object on each line, and check that the file is not cut off."
        )
    return {k: v if v is None or isinstance(v, str) else json.dumps(v) for k, v in record.items()}
