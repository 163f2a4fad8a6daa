"""CoinMarketCap's answers as frames. Whatever is absent or unusable becomes null.

Its client and its guides disagree on whether tokens and currencies come as lists or as maps, so
both are read.
"""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import polars as pl

from tcg_indices.ingest import limits

Json = dict[str, Any]

LISTINGS = pl.Schema(
    {
        "cmc_id": pl.Int64(),
        "symbol": pl.String(),
        "name": pl.String(),
        "rank": pl.Float64(),
        "is_active": pl.Boolean(),
    }
)
QUOTES = pl.Schema(
    {
        "cmc_id": pl.Int64(),
        # What CoinMarketCap calls that id today.
        "listed_as": pl.String(),
        "listed_name": pl.String(),
        "quoted_at": pl.Datetime("us"),
        "price": pl.Float64(),
        "market_cap": pl.Float64(),
        "volume": pl.Float64(),
    }
)
_USD_ID = 2781


def parse_listings(data: Any) -> pl.DataFrame:
    """Parse an answer into each token's id, symbol, name, rank and whether it is active."""
    rows = [
        (
            token["id"],
            str(token.get("symbol")).upper(),
            str(token.get("name") or token.get("symbol")),
            _parse_number(token.get("rank")) or None,
            token.get("is_active") not in (0, "0"),
        )
        for token in _find_tokens(data)
    ]
    return pl.DataFrame(rows, LISTINGS, orient="row")


def parse_latest_quotes(data: Any) -> pl.DataFrame:
    """Parse an answer into one current dollar quote for each token."""
    rows = []
    for token in _find_tokens(data):
        dollars = _find_dollar_quote(token)
        times = filter(None, (_parse_time(part.get("last_updated")) for part in (token, dollars)))
        rows.append((*_read_identity(token), min(times, default=None), *_read_figures(dollars)))
    return pl.DataFrame(rows, QUOTES, orient="row")


def parse_past_quotes(data: Any) -> pl.DataFrame:
    """Parse an answer of price history into one dollar quote for each token and time."""
    rows = [
        (
            *_read_identity(token),
            _parse_time(point.get("timestamp")),
            *_read_figures(_find_dollar_quote(point)),
        )
        for token in _find_tokens(data)
        for point in _list_objects(token.get("quotes"))
    ]
    return pl.DataFrame(rows, QUOTES, orient="row")


def _find_tokens(data: Any) -> Iterator[Json]:
    """Yield each object with a usable id, however deeply the answer nests it."""
    if isinstance(data, dict) and "id" in data:
        if cmc_id := _parse_number(data["id"]):
            yield {**data, "id": int(cmc_id)}
    elif isinstance(data, dict | list):
        for part in data.values() if isinstance(data, dict) else data:
            yield from _find_tokens(part)


def _read_identity(token: Json) -> tuple[int, str | None, str | None]:
    """Return a token's CoinMarketCap id, upper-case symbol and name."""
    symbol, name = (token.get(key) for key in ("symbol", "name"))
    return token["id"], str(symbol).upper() if symbol else None, str(name) if name else None


def _list_objects(value: Any) -> list[Json]:
    """Return the dicts in a JSON list, or an empty list if the value is no list."""
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def _find_dollar_quote(holder: Json) -> Json:
    """Return the US dollar entry of an object's `quote`, or an empty dict."""
    quote = holder.get("quote")
    if isinstance(quote, dict):
        return quote["USD"] if isinstance(quote.get("USD"), dict) else {}
    dollars = (
        q for q in _list_objects(quote) if q.get("symbol") == "USD" or q.get("id") == _USD_ID
    )
    return next(dollars, {})


def _read_figures(quote: Json) -> tuple[float | None, float | None, float | None]:
    """Return a quote's price, market cap and volume, or None for each that is unusable."""
    price, market_cap, volume = (
        _parse_number(quote.get(k)) for k in ("price", "market_cap", "volume_24h")
    )
    return price if price and price < limits.PRICE else None, market_cap or None, volume


def _parse_number(value: Any) -> float | None:
    """Return a value as a float, or None if it is no number, negative or too large."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if 0 <= number < limits.NUMBER else None


def _parse_time(value: Any) -> datetime | None:
    """Parse an ISO timestamp into UTC, or return None if it is invalid."""
    try:
        return convert_to_utc(datetime.fromisoformat(value))
    except (TypeError, ValueError, OverflowError):
        return None


def convert_to_utc(moment: datetime) -> datetime:
    """Convert a time to UTC and drop its zone. One with no zone is taken to be in UTC already."""
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
