"""Reads a source: a folder or file, a database, or frames in memory."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from hashlib import sha256
from pathlib import Path

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.schemas import CardNames, Printings
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.applying.named_currencies import Currencies
from tcg_indices.ingest.assembling.daily_quotes import LatestQuotes, choose_latest
from tcg_indices.ingest.assembling.source_reader import SourceReader
from tcg_indices.ingest.identity.catalogue import Catalogue
from tcg_indices.ingest.opening.location import (
    clean_location,
    find_scheme,
    list_file_states,
    resolve_path,
)
from tcg_indices.ingest.opening.sheet import wrap_frame
from tcg_indices.ingest.plan import ReadPlan
from tcg_indices.ingest.planning.folder import find_sheets, is_read
from tcg_indices.ingest.planning.options import check_options
from tcg_indices.ingest.planning.synonyms import TABLES
from tcg_indices.ingest.report import Report
from tcg_indices.ingest.source import Source

__all__ = [
    "clean_location",
    "hash_source",
    "read_frames",
    "read_latest_quotes",
    "read_source",
]


def read_source(
    location: str,
    options: SourceOptions,
    *,
    scratch: Path,
    known_printings: Printings | None = None,
    known_names: CardNames | None = None,
    cursor: dict[str, dict[str, str]] | None = None,
    plans: list[ReadPlan] | None = None,
    to_convert: bool = False,
) -> Source:
    """Read and validate a folder, file or database, or raise `InputError` with all its problems.

    Large tables go under `scratch`, which must outlive the result. With a database's last `cursor`,
    only changed days are read. Plans are added to `plans`. `to_convert` allows mixed currencies.
    """
    check_options(options)
    report, catalogue = Report(), Catalogue(known_printings, known_names)
    plans, currencies = [] if plans is None else plans, Currencies(are_converted=to_convert)
    if not find_scheme(location):
        sheets = find_sheets(resolve_path(location), options, report)
        return SourceReader(sheets, options, report, catalogue, plans, currencies).read_source(
            scratch
        )

    from tcg_indices.ingest.upstream.upstream_tables import connect, find_changed_days

    with connect(location, options) as database:
        checksums = database.query_checksums()
        days = find_changed_days(checksums, cursor or {})
        reader = SourceReader(
            database.open_sheets(days), options, report, catalogue, plans, currencies
        )
        source = reader.read_source(scratch, is_whole=not days)
    tables = {name: replace(table, days=days.get(name)) for name, table in source.tables.items()}
    return replace(source, tables=tables, cursor=checksums)


def hash_source(location: str, options: SourceOptions) -> str:
    """Return a hash that changes when a source, its location or the options change.

    It covers the names, sizes and modification times of files, or the contents of a database.
    """
    state: object
    if find_scheme(location):
        from tcg_indices.ingest.upstream.upstream_tables import connect

        with connect(location, options) as database:
            state = database.query_checksums()
    else:
        # Other sub-folders are never read, and one of them may be the home.
        state = [
            (path.as_posix(), size, changed)
            for path, size, changed in list_file_states(location)
            if len(path.parts) < 2 or is_read(path.parts[0], options)
        ]
    return sha256(
        ascii((clean_location(location), state, options.model_dump_json())).encode()
    ).hexdigest()


def read_latest_quotes(location: str, options: SourceOptions) -> LatestQuotes:
    """Read a source's token quotes, and return each token's latest one with a price and a time.

    Raise `InputError` if its tokens or quotes have problems.
    """
    with _open_reader(location, options) as reader:
        quotes, _ = reader.read_quotes(reader.read_tokens())
    reader.report.raise_problems()
    return choose_latest(quotes)


@contextmanager
def _open_reader(location: str, options: SourceOptions) -> Iterator[SourceReader]:
    """Validate the options and yield a reader of the database or files at a location."""
    check_options(options)
    report = Report()
    if find_scheme(location):
        from tcg_indices.ingest.upstream.upstream_tables import connect

        with connect(location, options) as database:
            yield SourceReader(database.open_sheets({}), options, report)
    else:
        yield SourceReader(find_sheets(resolve_path(location), options, report), options, report)


def read_frames(
    frames: Mapping[str, pl.DataFrame], options: SourceOptions, *, to_convert: bool = False
) -> Source:
    """Validate frames in memory, keyed by table name, and return them as a source.

    Raise `InputError` for an unknown table name or for bad rows.
    """
    if unknown := [name for name in frames if name not in (*TABLES, "aliases")]:
        raise InputError(f"{unknown[0]!r} is not a table. The tables are {', '.join(TABLES)}.")
    check_options(options)
    sheets = {name: [wrap_frame(name, name, frame)] for name, frame in frames.items()}
    currencies = Currencies(are_converted=to_convert)
    return SourceReader(sheets, options, Report(), currencies=currencies).read_source()
