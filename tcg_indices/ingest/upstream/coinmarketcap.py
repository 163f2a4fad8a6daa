"""Token ids and quotes from the CoinMarketCap API. Each method also returns notes for users."""

import os
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from datetime import UTC, date, datetime, timedelta
from typing import Self

import polars as pl

from tcg_indices.domain import schemas
from tcg_indices.domain.errors import InputError, UserError
from tcg_indices.ingest.upstream import coinmarketcap_answers as answers
from tcg_indices.ingest.upstream.coinmarketcap_calls import BadRequest, Caller, PlanError

__all__ = ["CoinMarketCap", "PlanError"]

STALE_AFTER = timedelta(hours=1)

#: What one credit covers: the latest quotes of so many tokens, or so many past quotes.
LATEST_PER_CREDIT, PAST_PER_CREDIT = 250, 100

_MAP_BATCH = 100
_MAP_PAGE, _MAP_PAGES = 5000, 20
# One call returns at most 10,000 past quotes.
_HISTORY_BATCH, _HISTORY_DAYS = 25, 366

#: By symbol, the name that the home has for a token.
Names = Mapping[str, str] | None


class CoinMarketCap:
    """A client that fetches token ids and quotes, and records which tokens were renamed."""

    def __init__(
        self, key: str, base_url: str | None = None, wait: Callable[[float], None] = time.sleep
    ) -> None:
        self._caller = Caller(key, base_url, wait)
        #: By our symbol: the other symbol and name under which quotes came for its id.
        self.renamed: dict[str, tuple[str, str]] = {}

    @classmethod
    def from_environment(
        cls, base_url: str | None = None, wait: Callable[[float], None] = time.sleep
    ) -> Self:
        """Build a client from CMC_API_KEY, which must be set, and the optional CMC_BASE_URL."""
        key = os.environ.get("CMC_API_KEY", "").strip()
        if not key:
            raise InputError(
                "CMC_API_KEY is not set. Get a key at https://pro.coinmarketcap.com, "
                "and put it in that environment variable."
            )
        return cls(key, base_url or os.environ.get("CMC_BASE_URL") or None, wait)

    def resolve(
        self, symbols: Iterable[str], likely: Collection[int] = ()
    ) -> tuple[schemas.Tokens, list[str]]:
        """Fetch each symbol's active token: one with a `likely` id, or else the best-ranked.

        Return the tokens, and notes on each choice and on the symbols that have none.
        """
        wanted = sorted({symbol.upper() for symbol in symbols})
        chosen = (
            self._fetch_listings(wanted)
            .filter("is_active", pl.col("symbol").is_in(wanted))
            .unique("cmc_id")
            .sort(
                "symbol", ~pl.col("cmc_id").is_in(list(likely)), "rank", "cmc_id", nulls_last=True
            )
            .group_by("symbol", maintain_order=True)
            .agg(pl.all().first(), rivals=pl.len() - 1)
        )
        names = [self._caller.redact_key(name) for name in chosen["name"]]
        chosen = chosen.with_columns(name=pl.Series(names, dtype=pl.String), tags=None)
        rank = pl.format("rank {}", pl.col("rank").cast(pl.Int64)).fill_null("unranked")
        rivals = pl.format(", chosen over {} more. Set its cmc_id to choose another", "rivals")
        note = pl.format(
            "{} is {} on CoinMarketCap (id {}, {}){}.",
            *("symbol", "name", "cmc_id", rank),
            pl.when(pl.col("rivals") > 0).then(rivals).otherwise(pl.lit("")),
        )
        unknown = set(wanted) - set(chosen["symbol"])
        return chosen.select(schemas.TOKENS.names()).cast(schemas.TOKENS), [
            *chosen.select(note).to_series(),
            *_note_missing("no active token for {}. Set cmc_id in the tokens table", unknown),
        ]

    def fetch_latest(
        self, ids: Mapping[str, int], now: datetime, names: Names = None
    ) -> tuple[schemas.Quotes, list[str]]:
        """Fetch each token's current quote, leaving out those over an hour from `now`.

        Also return notes on what is missing. Tokens with a new symbol are recorded in `renamed`.
        """
        parts = [
            answers.parse_latest_quotes(
                self._caller.call("quotes_latest", id=batch, skip_invalid="true")
            )
            for batch in _join_in_batches(ids.values(), LATEST_PER_CREDIT)
        ]
        priced = self._keep_priced(parts, ids, names)
        age = (answers.convert_to_utc(now) - pl.col("quoted_at")).abs()
        quotes = _keep_nearest_noon(priced.filter(age <= STALE_AFTER))
        stale = set(priced["symbol"]) - set(quotes["symbol"])
        return quotes, [
            *_note_missing("no price for {}", set(ids) - set(priced["symbol"])),
            *_note_missing("only a stale quote for {}, which is left out", stale),
            *_note_missing_caps(quotes),
        ]

    def fetch_history(
        self,
        ids: Mapping[str, int],
        first: date,
        last: date,
        now: datetime | None = None,
        names: Names = None,
    ) -> tuple[schemas.Quotes, list[str]]:
        """Fetch each token's quote nearest 12:00 UTC on each day, with notes on what is missing.

        Days whose noon is still to come are skipped. Raise `InputError` if no day is left.
        """
        if first > last:
            raise InputError(f"The first day, {first}, is after the last, {last}. Swap them.")
        now = answers.convert_to_utc(now or datetime.now(UTC))
        last = min(last, (now - timedelta(hours=12)).date())
        days = (last - first).days + 1
        if days < 1:
            raise InputError(f"{first} has no history until 12:00 UTC. Ask for earlier days.")
        parts = [
            self._fetch_past_quotes(
                batch, first + timedelta(start), min(days - start, _HISTORY_DAYS), now
            )
            for start in range(0, days, _HISTORY_DAYS)
            for batch in _join_in_batches(ids.values(), _HISTORY_BATCH)
        ]
        quotes = _keep_nearest_noon(self._keep_priced(parts, ids, names))
        quotes = quotes.filter(pl.col("as_of_date").is_between(first, last))
        gaps = quotes.group_by("symbol").len().filter(pl.col("len") < days)
        gap = pl.format(f"{{}} ({{}} of {days} days)", "symbol", days - pl.col("len"))
        return quotes, [
            *_note_missing(
                f"no price for {{}} from {first} to {last}", set(ids) - set(quotes["symbol"])
            ),
            *_note_missing("no price on some days for {}", gaps.select(gap).to_series()),
            *_note_missing_caps(quotes),
        ]

    def _keep_priced(
        self, parts: list[pl.DataFrame], ids: Mapping[str, int], names: Names
    ) -> pl.DataFrame:
        """Return the quotes that have a price, under our symbols.

        A token that CoinMarketCap lists under another symbol and name is recorded in `renamed`.
        """
        ours = pl.DataFrame(
            [(symbol, cmc_id, (names or {}).get(symbol)) for symbol, cmc_id in ids.items()],
            {"symbol": pl.String, "cmc_id": pl.Int64, "name": pl.String},
            orient="row",
        )
        quotes = pl.concat([answers.QUOTES.to_frame(), *parts]).join(ours, "cmc_id")
        is_named = pl.col("name").str.to_lowercase() == pl.col("listed_name").str.to_lowercase()
        others = quotes.filter(pl.col("listed_as") != pl.col("symbol"), ~is_named.fill_null(False))
        for symbol, *listed in others.select("symbol", "listed_as", "listed_name").unique().rows():
            new_symbol, name = (self._caller.redact_key(text or "")[:200] for text in listed)
            self.renamed[symbol] = new_symbol, name or new_symbol
        return quotes.drop_nulls("price")

    def _fetch_listings(self, symbols: list[str]) -> pl.DataFrame:
        """Fetch the tokens that have these symbols, or all tokens if a batch is rejected."""
        try:
            parts = [
                self._caller.call("map", symbol=batch)
                for batch in _join_in_batches(symbols, _MAP_BATCH)
            ]
        except BadRequest:
            # One unknown symbol can fail its whole batch. The full map costs no credits.
            parts = list(self._fetch_all_listings())
        return answers.parse_listings(parts)

    def _fetch_all_listings(self) -> Iterator[object]:
        """Fetch and yield each page of CoinMarketCap's full list of tokens."""
        for start in range(1, _MAP_PAGES * _MAP_PAGE, _MAP_PAGE):
            page = self._caller.call("map", start=start, limit=_MAP_PAGE)
            yield page
            if len(page) < _MAP_PAGE:
                return
        raise UserError("CoinMarketCap's list of tokens does not end. Check CMC_BASE_URL.")

    def _fetch_past_quotes(self, batch: str, first: date, days: int, now: datetime) -> pl.DataFrame:
        """Fetch a quote for noon UTC of each day, for a comma-separated batch of token ids."""
        noon = datetime(first.year, first.month, first.day, 12)
        end = min(noon + timedelta(days=days - 1, hours=11, minutes=59), now)
        data = self._caller.call(
            "quotes_historical",
            id=batch,
            # "daily" would give the quotes of 00:00; "24h" repeats the start's time of day.
            interval="24h",
            time_start=f"{noon.isoformat()}Z",
            time_end=f"{end.isoformat(timespec='seconds')}Z",
            count=days,
        )
        return answers.parse_past_quotes(data)


def _join_in_batches(items: Iterable[str] | Iterable[int], size: int) -> list[str]:
    """Group the distinct items into comma-separated strings of at most `size` items."""
    distinct = list(dict.fromkeys(map(str, items)))
    return [",".join(distinct[start : start + size]) for start in range(0, len(distinct), size)]


def _keep_nearest_noon(priced: pl.DataFrame) -> schemas.Quotes:
    """Keep each symbol's quote nearest 12:00 UTC on each day, going by the quote's own time."""
    moment = pl.col("quoted_at")
    return (
        priced.with_columns(as_of_date=moment.dt.date(), float_factor=pl.lit(None, pl.Float64))
        .sort(
            "as_of_date",
            "symbol",
            (moment - moment.dt.truncate("1d") - timedelta(hours=12)).abs(),
            moment,
        )
        .unique(["as_of_date", "symbol"], keep="first", maintain_order=True)
        .select(schemas.QUOTES.names())
    )


def _note_missing_caps(quotes: pl.DataFrame) -> list[str]:
    """Return a note naming the tokens that have a quote with no market cap, if any."""
    lacking = quotes.filter(pl.col("market_cap").is_null())["symbol"]
    return _note_missing("a price but no market cap for {}", lacking)


def _note_missing(lack: str, symbols: Iterable[str]) -> list[str]:
    """Return a list of one note on what CoinMarketCap lacks for the symbols, if there are any."""
    named = ", ".join(sorted(set(symbols)))
    return [f"CoinMarketCap has {lack.format(named)}."] if named else []
