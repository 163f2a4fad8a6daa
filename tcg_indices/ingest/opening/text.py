"""Decodes text files: by the byte-order mark, else as UTF-8, else as Windows-1252."""

import codecs
import gzip
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO, cast

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest import limits

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
#: Western text has its accents one or two at a time. 0x83 starts Japanese kana.
_OTHER_ALPHABET = re.compile(rb"[\xa1-\xff]{4}|\x83")
_FALLBACK = "tcg-indices-windows-1252"
#: A codec's error handler knows no file, and the server reads several at once.
_fallbacks = ContextVar("fallbacks", default=0)


def _decode_as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Decode bytes that are no UTF-8 as Windows-1252, as a codec's error handler, and count that.

    Raise the error again if they look like a non-Western alphabet.
    """
    assert isinstance(error, UnicodeDecodeError)
    if _OTHER_ALPHABET.match(error.object, error.start):
        raise error
    _fallbacks.set(_fallbacks.get() + 1)
    return error.object[error.start : error.end].decode("cp1252"), error.end


codecs.register_error(_FALLBACK, _decode_as_windows_1252)


def _detect_encoding(start: bytes) -> str:
    """Return a file's encoding, UTF-8, UTF-16 or UTF-32, judged by its first four bytes."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if start[1:4:2] == b"\0\0":
        return "utf-16-le"
    return "utf-16-be" if start[0:4:2] == b"\0\0" else "utf-8-sig"


@contextmanager
def open_text(
    path: Path, on_fallback: Callable[[], None] = lambda: None
) -> Iterator[io.TextIOWrapper]:
    """Open a text file, gzipped or not, in its detected encoding and with uniform line endings.

    After the block, call `on_fallback` if any bytes had to be read as Windows-1252.
    """
    before = _fallbacks.get()
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as binary:
        encoding = _detect_encoding(binary.read(4))
        binary.seek(0)
        errors = _FALLBACK if encoding == "utf-8-sig" else "strict"
        with io.TextIOWrapper(binary, encoding, errors) as text:
            yield text
    if _fallbacks.get() > before:
        on_fallback()


def read_lines(text: io.TextIOWrapper, characters: int, label: str) -> str:
    """Read about so many characters, and go on to the end of that line.

    Raise `InputError` if the line or the unpacked file is too long.
    """
    block, rest = text.read(characters), text.readline(limits.LINE_CHARACTERS)
    if len(rest) == limits.LINE_CHARACTERS:
        raise InputError(
            f"{label} has a line of over {limits.LINE_CHARACTERS:,} characters. "
            "Save it with one row on each line."
        )
    if cast(BinaryIO, text.buffer).tell() > limits.FILE_BYTES:
        raise InputError(f"{label} unpacks to over {limits.FILE_BYTES >> 30} GB. Split it.")
    return block + rest
