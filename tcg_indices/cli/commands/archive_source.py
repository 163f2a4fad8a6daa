"""Lets `run` and `check` take a folder of TCGCSV's old archives as their source."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from tcg_indices.cli.terminal import say, show_progress
from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.deliveries.deliver import Request
from tcg_indices.ingest.opening.location import find_scheme, resolve_path
from tcg_indices.ingest.source import Source
from tcg_indices.storage import locks
from tcg_indices.storage.home import Home

_FILES = "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]/[0-9]*/[0-9]*/prices"


@contextmanager
def with_archives_read(home: Home, request: Request, *, writes: bool) -> Iterator[Request]:
    """Yield the request, with its source replaced by rows if that is a folder of TCGCSV archives.

    Any other request is yielded unchanged. With archives, --replace and --append raise InputError.
    """
    if not (request.source and holds_archives(request.source)):
        yield request
        return
    if request.replace or request.append:
        raise InputError("Archives are always merged. Leave out --replace and --append.")
    with TemporaryDirectory(prefix="tcg-indices-") as scratch:
        rows = read_archives(home, request.source, Path(scratch), writes=writes)
        yield replace(request, source=None, rows=rows)


def holds_archives(source: str) -> bool:
    """Tell whether a source is a local folder of unpacked daily price archives."""
    return not find_scheme(source) and next(resolve_path(source).glob(_FILES), None) is not None


def read_archives(home: Home, source: str, scratch: Path, *, writes: bool) -> Source:
    """Read a folder of TCGCSV's archives as a source, downloading card names that are not cached.

    With `writes` it locks the home and caches those names there. Otherwise it uses `scratch`.
    """
    from tcg_indices.ingest.fetching.followed_games import feeds_folder
    from tcg_indices.ingest.fetching.tcgcsv import archives

    read = partial(archives.read_archives, home, resolve_path(source), scratch)
    reading_meter, feeds = partial(show_progress, verb="Reading"), feeds_folder(home)
    if writes:
        with locks.hold_writer_lock(home, "tcg-indices run", say):
            return read(feeds, say, reading_meter)
    if feeds.exists():
        shutil.copytree(
            feeds, scratch / "feeds", ignore=shutil.ignore_patterns("builds", "mtgjson")
        )
    return read(scratch / "feeds", say, reading_meter)
