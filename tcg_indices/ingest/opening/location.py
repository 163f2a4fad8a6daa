"""Finds a source's files or database from its location. It is quick to import and to call."""

import os
import re
from pathlib import Path
from urllib.parse import unquote

from tcg_indices.domain.errors import InputError

FORMATS = {
    **dict.fromkeys([".csv", ".tsv", ".tab", ".txt", ".csv.gz", ".tsv.gz"], "delimited"),
    **dict.fromkeys([".parquet", ".pq"], "parquet"),
    **dict.fromkeys([".xlsx", ".xlsm"], "workbook"),
    **dict.fromkeys([".jsonl", ".ndjson", ".jsonl.gz"], "json"),
}
_UNFINISHED = (".part", ".partial", ".tmp", ".temp", ".crdownload", ".lock", ".swp", ".bak", "~")
_SCHEME = re.compile(r"([a-z][a-z0-9+]+)://", re.IGNORECASE)


def extension(path: Path) -> str:
    """Return a file's extension in lower case. That of a gzipped file has two parts: `.csv.gz`."""
    last = path.suffix.lower()
    return Path(path.stem).suffix.lower() + last if last == ".gz" else last


def stem(path: Path) -> str:
    """Return a file's name without its `extension`."""
    return path.name[: len(path.name) - len(extension(path))]


def find_scheme(location: str) -> str | None:
    """Return "sqlite" or "postgresql" for a database URL, or None for a file or a folder.

    Raise `InputError` for any other kind of URL.
    """
    if not (match := _SCHEME.match(location)):
        return None
    name = match[1].lower().partition("+")[0]
    if name not in ("postgresql", "postgres", "sqlite"):
        raise InputError(
            f"{name}:// cannot be a source. Give a folder, a file, or a postgresql:// or "
            "sqlite:/// URL."
        )
    return "sqlite" if name == "sqlite" else "postgresql"


def resolve_path(location: str) -> Path:
    """Return the absolute path of a source's file, folder or SQLite database."""
    if find_scheme(location) == "sqlite":
        location = unquote(location.partition("://")[2].removeprefix("/").partition("?")[0])
    return Path(os.path.normpath(Path(location).expanduser().absolute()))


def clean_location(location: str) -> str:
    """Return a location as it may be stored: an absolute path, or a URL with no password."""
    match find_scheme(location):
        case None:
            return str(resolve_path(location))
        case "sqlite":
            return "sqlite:///" + str(resolve_path(location)).replace("%", "%25").replace(
                "?", "%3F"
            )
    url = re.sub(r"(?i)(?<=[?&])(ssl)?password=[^&]*&?", "", location).rstrip("?&")
    # Up to the last @, since people paste passwords with @, / and ? in them unescaped.
    return re.sub(r"(?s)^([^/]*//[^:/?]*):(?!\d+/[^@]*\?[^@]*=).*@", r"\1@", url)


def list_files(root: Path) -> list[Path]:
    """List the files at or under a path, without hidden, lock and half-downloaded ones."""
    if not root.is_dir():
        return [root] if root.exists() else []
    files = []
    for folder, folders, names in os.walk(root, followlinks=True):
        here = Path(folder)
        folders[:] = [
            name
            for name in folders
            if _is_visible(name) and not here.resolve().is_relative_to((here / name).resolve())
        ]
        files += [here / name for name in names if _is_visible(name)]
    return sorted(files)


def _is_visible(name: str) -> bool:
    """Return whether a name is not that of a hidden, temporary or unfinished file."""
    return not (name.startswith((".", "~", "_")) or name.lower().endswith(_UNFINISHED))


def list_file_states(location: str) -> list[tuple[Path, int, int]]:
    """List the relative path, size and modification time (ns) of each table file of a source."""
    root, states = resolve_path(location), []
    for path in list_files(root):
        if extension(path) in FORMATS:
            try:
                status = path.stat()
            except OSError:
                continue
            states.append((path.relative_to(root), status.st_size, status.st_mtime_ns))
    return states
