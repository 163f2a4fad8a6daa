"""Calls CoinMarketCap through its official client, with retries, and keeps the key secret."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

import coinmarketcap as sdk
import httpx

from tcg_indices.domain.errors import InputError, UserError

Endpoint = Literal["map", "quotes_latest", "quotes_historical"]

_ATTEMPTS = 4
_RATE_LIMIT_SECONDS = 60
_PORTAL = "https://pro.coinmarketcap.com/account"
_CHECK_THE_KEY = f"Copy the key from {_PORTAL} into CMC_API_KEY."
_WAYS_OUT = {
    401: _CHECK_THE_KEY,
    402: f"Pay for the plan at {_PORTAL}.",
    403: f"Check the key and its plan at {_PORTAL}.",
    1001: _CHECK_THE_KEY,
    1002: _CHECK_THE_KEY,
    1003: f"Activate the plan at {_PORTAL}.",
    1004: f"Renew the plan at {_PORTAL}.",
    1005: _CHECK_THE_KEY,
    1007: "The key is disabled: ask CoinMarketCap's support, or put a new one in CMC_API_KEY.",
    1009: "The day's allowance is spent: wait until tomorrow (UTC), or upgrade the plan.",
    1010: "The month's allowance is spent: wait for the next period, or upgrade the plan.",
}


class PlanError(UserError):
    """The key's plan does not cover the request."""


class BadRequest(UserError):
    """CoinMarketCap did not accept a parameter."""


class _Answered(Exception):
    """Carries a raw response out of the official client, before the client parses it."""

    def __init__(self, response: httpx.Response) -> None:
        self.response = response


@dataclass(frozen=True)
class _Failure:
    """Why one call to CoinMarketCap failed, and how long the server asks us to wait."""

    #: CoinMarketCap's error code, else the HTTP status, else 0 when nothing usable came.
    code: int
    reason: str
    retry_after: int = 0


class Caller:
    """Calls CoinMarketCap's endpoints, and keeps the API key out of errors and logs."""

    def __init__(
        self, key: str, base_url: str | None, wait: Callable[[float], None] = time.sleep
    ) -> None:
        """Raise `InputError` if the key or the base URL is malformed."""
        if not (key and key.isascii() and key.isprintable()):
            raise InputError(f"CMC_API_KEY holds characters that no key has. {_CHECK_THE_KEY}")
        if base_url and not _is_web_address(base_url):
            raise InputError(
                f"CoinMarketCap's base URL (CMC_BASE_URL) must look like {sdk.ENVIRONMENTS['pro']}."
            )
        self._key, self._base_url, self._wait = key, base_url, wait

    def call(self, endpoint: Endpoint, **parameters: Any) -> Any:
        """Call an endpoint and return the `data` of its answer, or raise `UserError`.

        After a rate limit, a network fault or a server's error, wait and try again, four times in
        all.
        """
        # Failures travel as values, so that no exception that quotes the server is chained.
        for attempt in range(1, _ATTEMPTS + 1):
            answer = self._call_once(endpoint, parameters)
            if not isinstance(answer, _Failure):
                return answer
            is_rate_limit = answer.code in (429, 1008, 1011)
            if not (is_rate_limit or answer.code in (0, 408) or 500 <= answer.code < 600):
                raise self._make_refusal(answer)
            if attempt < _ATTEMPTS:
                seconds = answer.retry_after or (
                    _RATE_LIMIT_SECONDS if is_rate_limit else 2**attempt
                )
                self._wait(min(seconds, 2 * _RATE_LIMIT_SECONDS))
        raise UserError(
            f"CoinMarketCap failed {_ATTEMPTS} times ({self._describe_failure(answer)}). "
            "Try again later; if it lasts, check the network and CMC_BASE_URL."
        )

    def redact_key(self, text: str) -> str:
        """Replace the API key with "[key]" wherever it appears in the text."""
        return text.replace(self._key, "[key]")

    def _call_once(self, endpoint: Endpoint, parameters: dict[str, Any]) -> Any:
        """Call an endpoint once, with no retries, and return its data or a `_Failure`."""
        # The client's own retries go by HTTP status, and would repeat a spent allowance.
        client = sdk.CoinMarketCap(
            self._key,
            base_url=self._base_url,
            max_retries=0,
            event_hooks={"response": [_intercept_response]},
        )
        try:
            with client, self._redacting_logs():
                getattr(client.cryptocurrency, endpoint)(**parameters)
        except _Answered as answered:
            return _parse_response(answered.response)
        except (sdk.APIConnectionError, httpx.HTTPError) as error:
            return _Failure(0, str(error))

    def _make_refusal(self, failure: _Failure) -> UserError:
        """Return the error to raise for a refused request, with advice that fits its code."""
        refused = f"CoinMarketCap refused the request ({self._describe_failure(failure)})."
        if failure.code == 1006 or (failure.code == 400 and "plan" in failure.reason.lower()):
            return PlanError(
                f"{refused} The key's plan does not cover it: ask for more recent days, "
                "load the history from files, or upgrade the plan."
            )
        if failure.code == 400:
            return BadRequest(f"{refused} Check the dates, and each token's symbol and cmc_id.")
        return UserError(f"{refused} {_WAYS_OUT.get(failure.code, 'Check CMC_BASE_URL.')}")

    def _describe_failure(self, failure: _Failure) -> str:
        """Return a failure's code and reason as one short printable line with no API key."""
        words = " ".join(self.redact_key(failure.reason).split())
        reason = "".join(filter(str.isprintable, words))[:300].rstrip(".")
        return f"error {failure.code}: {reason}" if failure.code else reason

    @contextmanager
    def _redacting_logs(self) -> Iterator[None]:
        """Keep the key out of the HTTP libraries' logs, should a server echo it in a header."""

        def redact(record: logging.LogRecord) -> bool:
            record.msg, record.args = self.redact_key(record.getMessage()), None
            return True

        loggers = [logging.getLogger(name) for name in ("httpx", "httpcore.http11")]
        for logger in loggers:
            logger.addFilter(redact)
        try:
            yield
        finally:
            for logger in loggers:
                logger.removeFilter(redact)


def _is_web_address(text: str) -> bool:
    """Return whether the text is an http or https URL with a host."""
    try:
        url = httpx.URL(text)
    except httpx.InvalidURL:
        return False
    return url.scheme in ("http", "https") and bool(url.host)


def _intercept_response(response: httpx.Response) -> None:
    """Read a response and raise it inside `_Answered`, so that the client never parses it.

    The client's models crash on an error that is sent with HTTP 200.
    """
    response.read()
    raise _Answered(response)


def _parse_response(response: httpx.Response) -> Any:
    """Return a response's `data`, or a `_Failure` if it reports an error or has none."""
    try:
        body = response.json()
    except ValueError:
        body = None
    body = body if isinstance(body, dict) else {}
    status = body["status"] if isinstance(body.get("status"), dict) else {}
    code = _parse_whole_number(status.get("error_code") or 0, otherwise=500)
    if not code and response.status_code == 200:
        if isinstance(body.get("data"), list | dict):
            return body["data"]
        return _Failure(0, "its answer holds no data")
    return _Failure(
        code or response.status_code,
        str(status.get("error_message") or response.reason_phrase),
        _parse_whole_number(response.headers.get("Retry-After"), otherwise=0),
    )


def _parse_whole_number(value: object, otherwise: int) -> int:
    """Parse a value as a whole number of up to nine digits, or return `otherwise`."""
    text = str(value).strip()
    return int(text) if text.isdecimal() and len(text) < 10 else otherwise
