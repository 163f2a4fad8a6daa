"""Makes requests to one outside service, with pacing, retries and limits on size and time."""

import os
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import cache
from importlib.metadata import version

import httpx
import stamina

from tcg_indices.domain.errors import InputError, UserError
from tcg_indices.domain.meters import Meter, no_meter

MEGABYTE = 2**20
ATTEMPTS = 3
FIRST_WAIT_SECONDS, LONGEST_WAIT_SECONDS = 1.0, 60
SILENCE_SECONDS, ANSWER_SECONDS = 30, 900

# By default stamina logs each retry to the terminal. Only the last failure matters here.
stamina.instrumentation.set_on_retry_hooks([])


class ServiceError(UserError):
    """A service's answer could not be fetched, or could not be used."""


class Refused(ServiceError):
    """The service will not give this file, so asking again would not help."""


class Throttled(ServiceError):
    """The service wants no further requests for now."""


class ChangedShape(ServiceError):
    """A service's file is not in the form that this release reads."""

    def __init__(self, service: str, file: str, fault: str) -> None:
        self.fault = _tidy_reason(fault)
        super().__init__(
            f"{service}'s {file} is not in the form that this release reads ({self.fault}). "
            "Nothing of it was stored. If that lasts, look for a newer tcg-indices."
        )


class _Transient(Exception):
    """A failure that may be over at the next attempt."""

    def __init__(self, reason: str, status: int = 0, retry_after: int = 0) -> None:
        super().__init__(reason)
        self.status, self.retry_after = status, retry_after


@dataclass(frozen=True)
class Answer:
    """A downloaded file's content, with its ETag and the time at which it last changed."""

    content: bytes
    etag: str
    modified_at: datetime | None
    #: True if the file still has the ETag that was sent. There is no content then.
    is_unchanged: bool


def _tidy_reason(text: str) -> str:
    """Return a service's own words as one short line that is safe to print."""
    return "".join(filter(str.isprintable, " ".join(text.split())))[:200].rstrip(".")


@dataclass
class Service:
    """An open HTTP client for one service, which spaces out and retries its requests."""

    name: str
    client: httpx.Client
    #: The least time between one answer's start and the next request.
    pace_seconds: float
    #: Is called before each request, and may forbid it by raising.
    on_request: Callable[[], None] = lambda: None
    _answered_at: float = -1e9

    def get(self, path: str, most_bytes: int, etag: str = "", meter: Meter = no_meter) -> Answer:
        """Download a file of at most `most_bytes`, unless it still has the `etag`.

        Try three times on a timeout or a server's error, and then raise `ServiceError`.
        """
        attempts = stamina.retry_context(
            _choose_wait,
            attempts=ATTEMPTS,
            timeout=None,
            wait_initial=FIRST_WAIT_SECONDS,
            wait_jitter=FIRST_WAIT_SECONDS / 2,
        )
        try:
            for attempt in attempts:
                with attempt:
                    answer = self._get_once(path, most_bytes, etag, meter)
        except _Transient as failure:
            if failure.status == httpx.codes.TOO_MANY_REQUESTS:
                minutes = max(10, -(-failure.retry_after // 60))
                raise Throttled(
                    f"{self.name} is throttling this address. Fetch again in {minutes} minutes."
                ) from None
            raise ServiceError(
                f"{self.name} ({self.client.base_url.host}) did not give {path}: {failure}. "
                "Check the network, and fetch again."
            ) from None
        return answer

    def _get_once(self, path: str, most_bytes: int, etag: str, meter: Meter) -> Answer:
        """Wait for the rate limit, send one GET request, and return its answer or raise."""
        self.on_request()
        time.sleep(max(0, self._answered_at + self.pace_seconds - time.monotonic()))
        try:
            condition = {"If-None-Match": etag} if etag else {}
            with self.client.stream("GET", path, headers=condition) as response:
                self._answered_at = time.monotonic()
                is_unchanged = bool(etag) and response.status_code == httpx.codes.NOT_MODIFIED
                if not (is_unchanged or response.status_code == httpx.codes.OK):
                    raise self._describe_failure(path, response)
                content = self._read_body(path, response, most_bytes, meter)
        except httpx.HTTPError as error:
            self._answered_at = time.monotonic()
            raise _Transient(_tidy_reason(str(error)) or type(error).__name__) from None
        new_etag = response.headers.get("ETag", etag if is_unchanged else "")
        new_etag = new_etag if new_etag.isascii() and new_etag.isprintable() else ""
        return Answer(content, new_etag, _read_modified_at(response), is_unchanged)

    def _read_body(
        self, path: str, response: httpx.Response, most_bytes: int, meter: Meter
    ) -> bytes:
        """Read a response's body, showing progress, and raise if it is too large or slow."""
        promised = _read_number(response, "Content-Length")
        pieces, size = [], 0
        with meter(path.rpartition("/")[2], promised if promised > MEGABYTE else 0) as advance:
            for piece in response.iter_bytes():
                pieces.append(piece)
                size += len(piece)
                advance(len(piece))
                if max(size, promised) > most_bytes:
                    raise ChangedShape(self.name, path, f"it is over {most_bytes:,} bytes")
                if time.monotonic() > self._answered_at + ANSWER_SECONDS:
                    raise _Transient(f"it took over {ANSWER_SECONDS} seconds")
        return b"".join(pieces)

    def _describe_failure(self, path: str, response: httpx.Response) -> Exception:
        """Return the exception for an HTTP error: retryable for 5xx, 408 and 429, else final."""
        status = response.status_code
        words = _tidy_reason(next(response.iter_bytes(), b"")[:1000].decode(errors="replace"))
        reason = f"HTTP {status}" + (f": {words}" if words and words[0] != "<" else "")
        if response.is_server_error or status in (408, 429):
            return _Transient(reason, status, _read_number(response, "Retry-After"))
        return Refused(f"{self.name} refused {path} ({reason}).")


@contextmanager
def connect(name: str, default_url: str, pace_seconds: float = 0) -> Iterator[Service]:
    """Open a connection to a service, at the address in TCG_INDICES_<NAME>_URL if that is set."""
    variable = f"TCG_INDICES_{name}_URL"
    url = httpx.URL()
    with suppress(httpx.InvalidURL):
        url = httpx.URL(os.environ.get(variable, "").strip() or default_url)
    if url.scheme not in ("http", "https") or not url.host:
        raise InputError(f"{variable} must be a web address, such as {default_url}.")
    headers = {"User-Agent": f"tcg-indices/{version('tcg-indices')}"}
    trusted = _load_certificates()
    with httpx.Client(
        base_url=url, headers=headers, timeout=SILENCE_SECONDS, verify=trusted
    ) as client:
        yield Service(name, client, pace_seconds)


@cache
def _load_certificates() -> ssl.SSLContext:
    """Return the SSL context that verifies servers, built once and then cached."""
    return httpx.create_ssl_context()


def _choose_wait(error: BaseException) -> bool | float:
    """Return the seconds that the service asks for before a retry, or True for the usual wait.

    Return False, for no retry, if the error is final or the wait would be over a minute.
    """
    if not isinstance(error, _Transient) or error.retry_after > LONGEST_WAIT_SECONDS:
        return False
    return float(error.retry_after) or True


def _read_number(response: httpx.Response, header: str) -> int:
    """Return a header's value as a whole number, or 0 if it is absent or invalid."""
    text = response.headers.get(header, "").strip()
    return int(text) if text.isascii() and text.isdecimal() and len(text) < 16 else 0


def _read_modified_at(response: httpx.Response) -> datetime | None:
    """Return the time in the Last-Modified header, or None if it is absent or invalid."""
    try:
        moment = parsedate_to_datetime(response.headers.get("Last-Modified", ""))
    except (ValueError, OverflowError):
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC)
