"""Opens a file of any supported format as sheets."""

import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest import limits
from tcg_indices.ingest.readers.delimited import delimited_sheet
from tcg_indices.ingest.readers.json_lines import json_lines_sheet
from tcg_indices.ingest.readers.location import FORMATS, extension, stem
from tcg_indices.ingest.readers.sheet import Sheet, row_numbers
from tcg_indices.ingest.report import Report


def open_sheets(path: Path, label: str, options: SourceOptions, report: Report) -> list[Sheet]:
    with _readable(label):
        status = path.stat()
        if status.st_size > limits.FILE_BYTES:
            raise InputError(f"{label} is over {limits.FILE_BYTES >> 30} GB. Split it.")
        match FORMATS.get(extension(path)):
            case "workbook":
                from tcg_indices.ingest.readers.workbook import workbook_sheets

                sheets = workbook_sheets(path, label, options)
            case "parquet":
                sheets = [_parquet_sheet(path, label)]
            case "json":
                sheets = [json_lines_sheet(path, label)]
            case "delimited":
                sheets = [delimited_sheet(path, label, options, report)]
            case _:
                raise InputError(
                    f"{label} is in no format that can be read. "
                    "Save it as CSV, TSV, Parquet, xlsx or JSON Lines."
                )
    saved_on = datetime.fromtimestamp(status.st_mtime, UTC).date()
    return [replace(_guarded(sheet), saved_on=saved_on) for sheet in sheets]


@contextmanager
def _readable(label: str) -> Iterator[None]:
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


def _guarded(sheet: Sheet) -> Sheet:
    def batches(columns: Mapping[str, int]) -> Iterator[pl.DataFrame]:
        with _readable(sheet.label):
            yield from sheet.batches(columns)

    return replace(sheet, batches=batches)


def _parquet_sheet(path: Path, label: str) -> Sheet:
    scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
    # A partitioned data set keeps some of its columns in its folders' names.
    folders = dict(part.split("=", 1) for part in Path(label).parts[:-1] if "=" in part)
    stored = scan.collect_schema().names()
    scan = scan.with_columns(**{k: pl.lit(v) for k, v in folders.items() if k not in stored})
    rows = scan.select(pl.len()).collect().item()
    if rows > limits.ROWS:
        raise InputError(f"{label} has over {limits.ROWS:,} rows. Deliver it in parts.")

    def batches(columns: Mapping[str, int]) -> Iterator[pl.DataFrame]:
        chosen = scan.select(**{ours: pl.nth(at) for ours, at in columns.items()})
        for start in range(0, rows, limits.BATCH_ROWS):
            batch = chosen.slice(start, limits.BATCH_ROWS).collect()
            yield batch.with_columns(row_numbers(start + 1))

    return Sheet(label, stem(path), scan.collect_schema().names(), batches)
