"""`export`."""

import sys
from collections.abc import Iterable
from datetime import date, datetime
from pathlib import Path

from tcg_indices.cli.terminal import SIMULATED, say
from tcg_indices.domain.errors import InputError
from tcg_indices.queries.formats import FORMATS
from tcg_indices.queries.reader import reading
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
    extension = output.suffix.lower().lstrip(".") if output else ""
    form = form or (extension if extension in FORMATS else "csv")
    if first and last and first > last:
        raise InputError(f"--from {first} is after --to {last}.")
    if as_published_at and table != "values":
        raise InputError("--as-published-at applies only to `values`.")
    if output is None and form in ("parquet", "xlsx") and sys.stdout.isatty():
        raise InputError(f"{form} is not text. Name a file with -o.")
    with reading(home) as reader:
        asked = reader.export(slug, first, last, as_published_at=as_published_at)
        if table == "contributions" and slug is None and asked.indices["retired"].any():
            say("A retired index gives the rows that it kept: pruned days are not rebuilt.")
        pieces = map(reader.marked, asked.pieces(table))
        if reader.simulated:
            say(SIMULATED)
        if output is None:
            sys.stdout.buffer.writelines(FORMATS[form](pieces))
            sys.stdout.buffer.flush()
        else:
            _write(output, FORMATS[form](pieces))


def _write(output: Path, content: Iterable[bytes]) -> None:
    """A failed export leaves an earlier file of that name as it was."""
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
