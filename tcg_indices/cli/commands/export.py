"""`export`."""

import sys
from collections.abc import Iterable
from datetime import date, datetime
from pathlib import Path

from tcg_indices.cli.terminal import SIMULATED, say
from tcg_indices.domain.errors import InputError
from tcg_indices.queries.formats import FORMATS, Pieces, encode
from tcg_indices.queries.reader import open_reader
from tcg_indices.storage.home import Home


def export(
    home: Home,
    table: str,
    slug: str | None,
    first: date | None,
    last: date | None,
    form: str | None,
    output: Path | None,
    as_published_at: datetime | None,
) -> None:
    """Write a published table to a file or to standard output."""
    form = choose_format(form, output)
    if first and last and first > last:
        raise InputError(f"--from {first} is after --to {last}.")
    if as_published_at and table != "values":
        raise InputError("--as-published-at applies only to `values`.")
    with open_reader(home) as reader:
        tables = reader.export(slug, first, last, as_published_at=as_published_at)
        if table == "contributions" and slug is None and tables.indices["retired"].any():
            say("A retired index gives the rows that it kept: pruned days are not rebuilt.")
        pieces = map(reader.marked, tables.pieces(table))
        if reader.simulated:
            say(SIMULATED)
        write_content(encode(pieces, form, reader.currencies()), output)


def choose_format(form: str | None, output: Path | None) -> str:
    """Return the format that was asked for, else that of the file's extension, else CSV.

    Raises InputError if a binary format would be printed to a terminal.
    """
    extension = output.suffix.lower().lstrip(".") if output else ""
    form = form or (extension if extension in FORMATS else "csv")
    if output is None and form in ("parquet", "xlsx") and sys.stdout.isatty():
        raise InputError(f"{form} is not text. Name a file with -o.")
    return form


def write_rows(pieces: Pieces, form: str, output: Path | None = None) -> None:
    """Write the rows in the named format to a file, or else to standard output."""
    write_content(FORMATS[form](pieces), output)


def write_content(content: Iterable[bytes], output: Path | None) -> None:
    """Write bytes to a file, or else to standard output. A failure leaves an old file intact."""
    if output is None:
        sys.stdout.buffer.writelines(content)
        sys.stdout.buffer.flush()
        return
    is_device = output.exists() and not output.is_file()
    aside = output if is_device else output.with_name(f".{output.name}.part")
    try:
        with aside.open("wb") as file:
            file.writelines(content)
        if not is_device:
            aside.replace(output)
    except OSError as error:
        raise InputError(f"Cannot write {output}: {error.strerror}.") from None
    finally:
        if not is_device and aside.is_file():
            aside.unlink()
