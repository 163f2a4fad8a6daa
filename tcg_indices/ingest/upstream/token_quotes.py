"""Fetches quotes from CoinMarketCap for a home's tokens, as a source to deliver."""

import math
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta
from importlib.resources import files

import polars as pl

from tcg_indices.domain.schemas import Quotes
from tcg_indices.domain.settings import Settings
from tcg_indices.ingest.source import Source, Table
from tcg_indices.ingest.upstream.coinmarketcap import PAST_PER_CREDIT, CoinMarketCap
from tcg_indices.markets.tokens.token_indices import get_token_indices
from tcg_indices.storage.files.inputs import Inputs

FREE_HISTORY = timedelta(days=365)
#: A supply that differs by this factor, under another name, is taken for another token's.
_OTHER_SUPPLY = 3
_RENAMED = (
    'CoinMarketCap now lists {symbol} (id {cmc_id}) as {listed_as}, "{name}". Its quotes are still '
    "stored as {symbol}."
)
_OTHER_TOKEN = (
    "Warning: {symbol} is left out. CoinMarketCap has {name} (id {cmc_id}) for it, whose supply is "
    "far from that of the stored quotes. Deliver a `tokens` table with the right `cmc_id`, or with "
    "this `name` if it is the same token."
)


def request_quotes(
    inputs: Inputs,
    settings: Settings,
    span: tuple[date, date] | None = None,
    say: Callable[[str], None] = lambda text: None,
) -> Source:
    """Fetch a home's token quotes from CoinMarketCap, the latest or a span's, as a source.

    Unknown ids are looked up. A token that seems not to be the stored one is left out, with a note.
    """
    client, now, known = CoinMarketCap.from_environment(), datetime.now(UTC), inputs.tokens
    listed = {
        symbol for index in get_token_indices(settings).values() for symbol in index.ever_listed
    }
    ids = dict(known.select("symbol", "cmc_id").drop_nulls().iter_rows())
    unknown = {*listed, *settings.benchmarks, *known["symbol"]} - set(ids)

    # A Nemes list, or a quote already stored, means the token that bore the symbol then.
    shipped = load_shipped_ids().filter(pl.col("symbol").is_in(unknown))
    pinned = shipped.join(known.filter("quoted"), "symbol", "semi") if settings.tokens else shipped
    resolved, notes = client.resolve(unknown - set(pinned["symbol"]), shipped["cmc_id"].to_list())
    tokens = pl.concat([resolved, pinned], how="diagonal")
    ids |= dict(tokens.select("symbol", "cmc_id").iter_rows())

    names = dict(known.select("symbol", "name").drop_nulls().iter_rows())
    if span:
        say(_describe_cost(len(ids), *span, now.date()))
    quotes, quote_notes = (
        client.fetch_history(ids, *span, now, names)
        if span
        else client.fetch_latest(ids, now, names)
    )
    renamed = pl.DataFrame(
        [(symbol, ids[symbol], *listed) for symbol, listed in sorted(client.renamed.items())],
        {"symbol": pl.String, "cmc_id": pl.Int64, "listed_as": pl.String, "name": pl.String},
        orient="row",
    )
    doubted = [resolved, renamed.join(load_shipped_ids(), ["symbol", "cmc_id"], "anti")]
    others = _find_other_tokens(inputs, pl.concat(doubted, how="diagonal"), quotes)
    tokens, renamed, quotes = (
        rows.join(others, "symbol", "anti", maintain_order="left")
        for rows in (tokens, renamed, quotes)
    )
    tokens = pl.concat([tokens, renamed.drop("listed_as")], how="diagonal")
    return Source(
        tokens=tokens.with_columns(name=pl.when(~pl.col("symbol").is_in(list(names))).then("name")),
        tables={"quotes": Table.of(quotes)},
        notes=[*notes, *quote_notes, *_fill_in(_RENAMED, renamed), *_fill_in(_OTHER_TOKEN, others)],
        files={"quotes": ["CoinMarketCap"]},
        quote_currency="USD",
    )


def load_shipped_ids() -> pl.DataFrame:
    """Read the built-in `symbol` and `cmc_id` of the Nemes indices' members and the benchmarks."""
    return pl.read_csv(files(__package__).joinpath("coinmarketcap_ids.csv").read_bytes())


def _describe_cost(tokens: int, first: date, last: date, today: date) -> str:
    """Return a message that estimates the API credits which a range of days will cost."""
    days = max(0, (min(last, today) - first).days + 1)
    cost = (
        f"Asking CoinMarketCap for {days:,} days of {tokens:,} tokens: about "
        f"{math.ceil(tokens * days / PAST_PER_CREDIT):,} credits."
    )
    if first < today - FREE_HISTORY:
        cost += f" The free plan has one year of history: none before {today - FREE_HISTORY}."
    return cost


def _fill_in(sentence: str, tokens: pl.DataFrame) -> list[str]:
    """Format the sentence once with each token's fields, in order of symbol."""
    return [sentence.format(**token) for token in tokens.sort("symbol").rows(named=True)]


def _find_other_tokens(inputs: Inputs, doubted: pl.DataFrame, quotes: Quotes) -> pl.DataFrame:
    """Return the `doubted` tokens that seem not to be the stored tokens of the same symbol.

    Their name differs, and their supply is over three times or under a third of the stored one.
    """
    stored = inputs.tokens.filter("quoted").select("symbol", stored_name="name")
    is_named = pl.col("name").str.to_lowercase() == pl.col("stored_name").str.to_lowercase()
    doubted = doubted.join(stored, "symbol").filter(~is_named.fill_null(False))
    if doubted.is_empty():
        return doubted
    old, new = (
        rows.filter(pl.col("market_cap") > 0)
        .select("symbol", "as_of_date", supply=pl.col("market_cap") / pl.col("price"))
        .sort("as_of_date")
        for rows in (inputs.rows("quotes"), quotes)
    )
    return (
        new.join_asof(old, on="as_of_date", by="symbol", strategy="nearest", check_sortedness=False)
        .group_by("symbol")
        .agg(apart=(pl.col("supply") / pl.col("supply_right")).log().abs().min())
        .filter(pl.col("apart") > math.log(_OTHER_SUPPLY))
        .join(doubted, "symbol")
    )
