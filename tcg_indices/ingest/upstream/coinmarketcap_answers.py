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


def listings(data: Any) -> pl.DataFrame:
    """Parse an answer into each token's id, symbol, name, rank and whether it is active."""
    rows = [
        (
            token["id"],
            str(token.get("symbol")).upper(),
            str(token.get("name") or token.get("symbol")),
            _number(token.get("rank")) or None,
            token.get("is_active") not in (0, "0"),
        )
        for token in _tokens(data)
    ]
    return pl.DataFrame(rows, LISTINGS, orient="row")


def latest_quotes(data: Any) -> pl.DataFrame:
    """Parse an answer into one current dollar quote for each token."""
    rows = []
    for token in _tokens(data):
        dollars = _in_dollars(token)
        times = filter(None, (_time(part.get("last_updated")) for part in (token, dollars)))
        rows.append((*_identity(token), min(times, default=None), *_figures(dollars)))
    return pl.DataFrame(rows, QUOTES, orient="row")


def past_quotes(data: Any) -> pl.DataFrame:
    """Parse an answer of price history into one dollar quote for each token and time."""
    rows = [
        (*_identity(token), _time(point.get("timestamp")), *_figures(_in_dollars(point)))
        for token in _tokens(data)
        for point in _objects(token.get("quotes"))
    ]
    return pl.DataFrame(rows, QUOTES, orient="row")


def _tokens(data: Any) -> Iterator[Json]:
    """Yield each object with a usable id, however deeply the answer nests it."""
    if isinstance(data, dict) and "id" in data:
        if cmc_id := _number(data["id"]):
            yield {**data, "id": int(cmc_id)}
    elif isinstance(data, dict | list):
        for part in data.values() if isinstance(data, dict) else data:
            yield from _tokens(part)


def _identity(token: Json) -> tuple[int, str | None, str | None]:
    """Return a token's CoinMarketCap id, upper-case symbol and name."""
    symbol, name = (token.get(key) for key in ("symbol", "name"))
    return token["id"], str(symbol).upper() if symbol else None, str(name) if name else None


def _objects(value: Any) -> list[Json]:
    """Return the dicts in a JSON list, or an empty list if the value is no list."""
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def _in_dollars(holder: Json) -> Json:
    """Return the US dollar entry of an object's `quote`, or an empty dict."""
    quote = holder.get("quote")
    if isinstance(quote, dict):
        return quote["USD"] if isinstance(quote.get("USD"), dict) else {}
    dollars = (q for q in _objects(quote) if q.get("symbol") == "USD" or q.get("id") == _USD_ID)
    return next(dollars, {})


def _figures(quote: Json) -> tuple[float | None, float | None, float | None]:
    """Return the price, the market cap and the volume. Only a volume can truly be zero."""
    price, market_cap, volume = (
        _number(quote.get(k)) for k in ("price", "market_cap", "volume_24h")
    )
    return price if price and price < limits.PRICE else None, market_cap or None, volume


def _number(value: Any) -> float | None:
    """Return a value as a float, or None if it is no number, negative or too large."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if 0 <= number < limits.NUMBER else None


def _time(value: Any) -> datetime | None:
    """Parse an ISO timestamp into UTC, or return None if it is invalid."""
    try:
        return in_utc(datetime.fromisoformat(value))
    except (TypeError, ValueError, OverflowError):
        return None


def in_utc(moment: datetime) -> datetime:
    """Return a time in UTC with no zone, as times are stored. One with none is in UTC already."""
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
