"""Limits on the work that a visitor can start, since the server has no login."""

import io
import threading
import zipfile
from collections.abc import AsyncGenerator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import PurePath

import anyio
from fastapi import HTTPException, Request
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import ClientDisconnect

from tcg_indices.domain.errors import InputError

BASKETS_AT_ONCE, VALUATIONS_AT_ONCE, UPLOADS_AT_ONCE = 2, 2, 16
UPLOAD_BYTES, UNPACKED_BYTES, UPLOAD_ROWS, UPLOAD_SECONDS = 5_000_000, 40_000_000, 10_000, 60
#: Not Parquet or gzip, in which a small file can hold any amount.
UPLOAD_KINDS = [".csv", ".tsv", ".txt", ".xlsx"]
_BROWSER_ROWS = "kept.json"
_OTHER_WAY = "`tcg-indices value FILE` has no such limit."


class ConcurrencyLimit:
    """A limit on how many requests do one kind of work at once. Others are refused, not queued."""

    def __init__(self, count: int, work: str) -> None:
        self._free, self._work = threading.BoundedSemaphore(count), work

    @contextmanager
    def take(self) -> Iterator[None]:
        """Occupy one of the limited slots while the block runs, or raise a 429 if none is free."""
        if not self._free.acquire(blocking=False):
            message = f"The server is busy with other {self._work}. Try again in a few seconds."
            raise HTTPException(429, message, {"Retry-After": "5"})
        try:
            yield
        finally:
            self._free.release()


@dataclass(frozen=True)
class Upload:
    """A collection that a visitor sent, with the form's other fields."""

    #: Safe as a file's name.
    name: str
    content: bytes
    fields: dict[str, str]

    @property
    def is_from_browser(self) -> bool:
        """Whether this is the JSON rows that a browser stores, rather than a visitor's file."""
        return self.name == _BROWSER_ROWS


class _InMemoryParser(MultiPartParser):
    """A form parser that never writes an upload to disk."""

    spool_max_size = 2 * UPLOAD_BYTES


async def receive_upload(request: Request) -> Upload:
    """Read an uploaded collection file and the form's other fields into memory.

    Raises an HTTP error or InputError if the file is missing, too large, too slow or of a kind that
    is not accepted, or if too many uploads are running.
    """
    if not request.headers.get("Content-Type", "").startswith("multipart/form-data"):
        raise InputError("Send the collection as a form (multipart/form-data) with one file.")
    try:
        with request.app.state.uploads.take(), anyio.fail_after(UPLOAD_SECONDS):
            parser = _InMemoryParser(
                request.headers, _stream_within_limit(request), max_files=1, max_fields=10
            )
            form = await parser.parse()
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, "The file did not arrive in time. Try again.") from None
    except (MultiPartException, ValueError):
        raise InputError("The form cannot be read. Send one file.") from None
    fields = {name: text[:200] for name, text in form.items() if isinstance(text, str) and text}
    file = next((part for part in form.values() if isinstance(part, UploadFile)), None)
    content = await file.read() if file else b""
    await form.close()
    if file is None or not content:
        raise InputError("Choose a file with at least one card in it.")
    if "kept" in form:
        return Upload(_BROWSER_ROWS, content, fields)
    kind = PurePath(file.filename or "").suffix.lower()
    if kind not in UPLOAD_KINDS:
        raise InputError("Save the file as CSV or as an Excel workbook (.xlsx), and try again.")
    _require_a_small_archive(content)
    return Upload(f"collection{kind}", content, fields)


async def _stream_within_limit(request: Request) -> AsyncGenerator[bytes]:
    """Yield the request's body in chunks, and raise a 413 once it is over the upload limit."""
    too_large = HTTPException(413, f"A file may hold up to {UPLOAD_BYTES / 1e6:g} MB. {_OTHER_WAY}")
    allowed = UPLOAD_BYTES + 4096  # with the form's own lines
    stated = request.headers.get("Content-Length", "")
    if stated.isdecimal() and int(stated) > allowed:
        raise too_large
    async for chunk in request.stream():
        if (allowed := allowed - len(chunk)) < 0:
            raise too_large
        yield chunk


def _require_a_small_archive(content: bytes) -> None:
    """Raise an error for a gzip file, or for a zip such as xlsx that unpacks past the limit."""
    if content.startswith(b"\x1f\x8b"):
        raise InputError("The file is compressed. Unpack it, and try again.")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(part.file_size for part in archive.infolist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return
    if size > UNPACKED_BYTES:
        limit = f"{UNPACKED_BYTES / 1e6:g} MB"
        raise HTTPException(413, f"A workbook may unpack to {limit}. {_OTHER_WAY}")
