"""Downloads MTGJSON's files, verifies their checksums, and caches them until those change."""

import hashlib
import re
import time
from datetime import date
from pathlib import Path

from pydantic import BaseModel, ValidationError

from tcg_indices.domain.meters import Meter
from tcg_indices.ingest.fetching import service
from tcg_indices.ingest.fetching.service import (
    MEGABYTE,
    ChangedShape,
    Refused,
    Service,
    ServiceError,
)
from tcg_indices.storage.home import write_whole

NAME, URL = "MTGJSON", "https://mtgjson.com"
LARGEST_FILE = 400 * MEGABYTE
_ROOT = "/api/v5"


class _Build(BaseModel):
    date: date


class _Meta(BaseModel):
    meta: _Build


def fetch_build_day(connection: Service) -> date:
    """Fetch the day on which MTGJSON last built its files."""
    try:
        return _Meta.model_validate_json(
            connection.get(f"{_ROOT}/Meta.json", MEGABYTE).content
        ).meta.date
    except ValidationError:
        raise ChangedShape(NAME, "Meta.json", "it has no date under `meta`") from None


def download(connection: Service, name: str, folder: Path, meter: Meter) -> Path:
    """Download a file into the folder, unless the copy there is current, and return its path.

    Raise `ServiceError` if it does not match its checksum after three attempts.
    """
    file = folder / name.rpartition("/")[2]
    content = file.read_bytes() if file.exists() else None
    # The checksum can change just before the file, or just after.
    for attempt in range(service.ATTEMPTS):
        time.sleep(attempt * 2 * service.FIRST_WAIT_SECONDS)
        checksum = _fetch_checksum(connection, name)
        if content is None or _digest(content) != checksum:
            content = connection.get(f"{_ROOT}/{name}", LARGEST_FILE, meter=meter).content
        elif not attempt:
            return file
        if checksum in (None, _digest(content)):
            write_whole(file, content)
            return file
    raise ServiceError(
        f"{NAME}'s {name} does not match its checksum, so nothing was stored. It may be in the "
        "middle of a build: fetch again later."
    )


def _fetch_checksum(connection: Service, name: str) -> str | None:
    """Fetch a file's published SHA-256. Return None if a Parquet file has none, and else raise.

    A Parquet file needs none, as it cannot be read when it is cut off.
    """
    try:
        text = connection.get(f"{_ROOT}/{name}.sha256", 1000).content.decode(errors="replace")
    except Refused:
        if name.endswith(".parquet"):
            return None
        raise
    if not (match := re.match(r"\s*([0-9a-fA-F]{64})\b", text)):
        raise ChangedShape(NAME, f"{name}.sha256", "it holds no checksum")
    return match[1].lower()


def _digest(content: bytes) -> str:
    """Return the SHA-256 of the content, in hex."""
    return hashlib.sha256(content).hexdigest()
