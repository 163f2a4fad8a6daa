"""JSON Lines: one object on each line."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest import limits
from tcg_indices.ingest.opening.location import stem
from tcg_indices.ingest.opening.sheet import ROW, Sheet, row_numbers
from tcg_indices.ingest.opening.text import open_text, read_lines
from tcg_indices.ingest.report import quoted


def json_lines_sheet(path: Path, label: str) -> Sheet:
    # Writers leave out null fields, so a key may first appear on the very last line.
    keys: dict[str, None] = {}
    for lines in _blocks(path, label):
        keys |= dict.fromkeys(_decode(lines, label).columns)
    header = list(keys)

    def batches(columns: Mapping[str, int]) -> Iterator[pl.DataFrame]:
        for lines in _blocks(path, label):
            frame = _decode(lines, label).to_dict()
            yield lines.select(ROW, **{ours: frame.get(header[at]) for ours, at in columns.items()})

    return Sheet(label, stem(path), header, batches)


def _blocks(path: Path, label: str) -> Iterator[pl.DataFrame]:
    first = 1
    with open_text(path) as text:
        while block := read_lines(text, limits.BATCH_CHARACTERS, label):
            lines = pl.DataFrame({"line": block.split("\n")}).with_columns(
                pl.col("line").str.strip_chars(), row_numbers(first)
            )
            first += block.count("\n")
            if (filled := lines.filter(pl.col("line") != "")).height:
                yield filled


def _decode(lines: pl.DataFrame, label: str) -> pl.DataFrame:
    content = lines["line"].str.join("\n").item().encode()
    try:
        frame = pl.read_ndjson(content, infer_schema_length=None)
        if frame.height == lines.height:
            return frame
    except pl.exceptions.PolarsError:
        pass
    # Python's parser takes NaN and mixed types, and can say which line is wrong.
    records = [_record(line, f"{label}, row {row}") for line, row in lines.iter_rows()]
    return pl.DataFrame(records, schema={key: pl.String for each in records for key in each})


def _record(line: str, place: str) -> dict[str, str | None]:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict):
        raise InputError(
            f"{place}: {quoted(line)} is not a whole JSON object. "
            "Write one object on each line, and check that the file is not cut off."
        )
    return {k: v if v is None or isinstance(v, str) else json.dumps(v) for k, v in record.items()}
