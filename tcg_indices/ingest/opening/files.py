"""Opens a file of any supported format as sheets."""

import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest import limits
from tcg_indices.ingest.opening.delimited import open_delimited
from tcg_indices.ingest.opening.json_lines import open_json_lines
from tcg_indices.ingest.opening.location import FORMATS, extension, stem
from tcg_indices.ingest.opening.sheet import SAMPLE_ROWS, Batches, Score, Sheet, number_rows
from tcg_indices.ingest.report import Report


def open_sheets(
    path: Path, label: str, score: Score, report: Report, most_rows: int = limits.ROWS
) -> list[Sheet]:
    """Open a file of any supported format as sheets. The row with the best `score` is the header.

    Raise `InputError` if the file is too large, damaged or of an unknown format.
    """
    with _explaining_read_errors(label):
        status = path.stat()
        if status.st_size > limits.FILE_BYTES:
            raise InputError(f"{label} is over {limits.FILE_BYTES >> 30} GB. Split it.")
        match FORMATS.get(extension(path)):
            case "workbook":
                from tcg_indices.ingest.opening.workbook import open_workbook

                sheets = open_workbook(path, label, score, most_rows)
            case "parquet":
                sheets = [_open_parquet(path, label, most_rows)]
            case "json":
                sheets = [open_json_lines(path, label)]
            case "delimited":
                sheets = [open_delimited(path, label, score, report)]
            case _:
                raise InputError(
                    f"{label} is in no format that can be read. "
                    "Save it as CSV, TSV, Parquet, xlsx or JSON Lines."
                )
    saved_on = datetime.fromtimestamp(status.st_mtime, UTC).date()
    return [
        replace(
            s,
            batches=_explain_batch_errors(s.batches, s.label),
            head=s.head and _explain_batch_errors(s.head, s.label),
            saved_on=saved_on,
        )
        for s in sheets
    ]


@contextmanager
def _explaining_read_errors(label: str) -> Iterator[None]:
    """Turn a failure to read the file inside the block into an `InputError` with advice."""
    try:
        yield
    except PermissionError:
        raise InputError(f"{label} may not be read. Close it, or fix its permissions.") from None
    except UnicodeError:
        raise InputError(
            f"{label} is cut off, or is not in UTF-8, UTF-16 or Windows-1252. "
            "Save it again as CSV UTF-8."
        ) from None
    except (
        OSError,
        EOFError,
        zlib.error,
        pl.exceptions.PolarsError,
        pl.exceptions.PanicException,
    ) as error:
        cause = str(error).partition("\n")[0][:120]
        raise InputError(
            f"{label} is damaged or cut off ({cause}). Save or copy it again."
        ) from None


def _explain_batch_errors(batches: Batches, label: str) -> Batches:
    """Wrap a sheet's batch reader, so that a failure to read the file raises `InputError`."""

    def read_batches(columns: Mapping[str, int]) -> Iterator[pl.DataFrame]:
        with _explaining_read_errors(label):
            yield from batches(columns)

    return read_batches


def _open_parquet(path: Path, label: str, most_rows: int) -> Sheet:
    """Open a Parquet file as a sheet, with a further column for each `key=value` folder above it.

    Raise `InputError` if it has more than `most_rows` rows.
    """
    scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
    # A partitioned data set keeps some of its columns in its folders' names.
    folders = dict(part.split("=", 1) for part in Path(label).parts[:-1] if "=" in part)
    stored = scan.collect_schema().names()
    scan = scan.with_columns(**{k: pl.lit(v) for k, v in folders.items() if k not in stored})
    rows = scan.select(pl.len()).collect().item()
    if rows > most_rows:
        raise InputError(f"{label} has over {most_rows:,} rows. Deliver it in parts.")

    def read_batches(columns: Mapping[str, int], size: int = 0) -> Iterator[pl.DataFrame]:
        size = size or limits.BATCH_ROWS
        selection = scan.select(**{ours: pl.nth(at) for ours, at in columns.items()})
        for start in range(0, rows, size):
            batch = selection.slice(start, size).collect()
            yield batch.with_columns(number_rows(start + 1))

    return Sheet(
        label,
        stem(path),
        scan.collect_schema().names(),
        read_batches,
        head=partial(read_batches, size=SAMPLE_ROWS),
    )
