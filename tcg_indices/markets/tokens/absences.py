"""Warnings about tokens that the settings list, but that an index does not hold."""

from collections.abc import Iterator
from datetime import date
from typing import Annotated, NamedTuple

import polars as pl

from tcg_indices.domain.group_rules import TokenIndex
from tcg_indices.domain.schemas import Quotes, Tokens
from tcg_indices.domain.settings import Settings
from tcg_indices.engine.membership import MARK, Membership, compute_membership
from tcg_indices.markets.tokens.token_indices import get_token_indices, select_tokens
from tcg_indices.markets.tokens.token_market import (
    build_market,
    build_rules,
    compute_daily_quotes,
    is_listed,
)

ABSENCES = pl.Schema({"day": pl.Date(), "subject": pl.String(), "message": pl.String()})
Absences = Annotated[pl.DataFrame, ABSENCES]


class Doubt(NamedTuple):
    """A warning about a token. `message` continues a sentence that begins with `subject`."""

    kind: str
    subject: str
    message: str


def find_settings_doubts(settings: Settings, tokens: Tokens) -> Iterator[Doubt]:
    """Yield warnings about the token settings, judged from the list of tokens alone.

    They are for listed tokens that have no quotes or that a filter shuts out, and for exclusions
    that match no symbol. Yield none if no token has quotes.
    """
    quoted = set(tokens.filter("quoted")["symbol"])
    if not quoted:
        return
    indices = get_token_indices(settings).values()
    for symbol in sorted({s for index in indices for s in index.ever_listed} - quoted):
        slugs = ", ".join(index.slug for index in indices if symbol in index.ever_listed)
        yield Doubt("unquoted_token", symbol, f"is listed in {slugs}, and has no quotes")
    symbols_by_name = {
        name.upper(): symbol for name, symbol in tokens["name", "symbol"].drop_nulls().rows()
    }
    for index in indices:
        if index.members and (index.exclude or index.tags or index.exclude_tags):
            barred = (quoted & set(index.ever_listed)) - set(select_tokens(index, tokens)["symbol"])
            why = f"is listed in {index.slug}, but `exclude`, `tags` or `exclude_tags` keeps it out"
            yield from (Doubt("absent_member", symbol, why) for symbol in sorted(barred))
        for text in (text for text in index.exclude if text.upper() not in tokens["symbol"]):
            advice = (
                f"Use the symbol {symbols_by_name[text.upper()]}"
                if text.upper() in symbols_by_name
                else "Give a symbol"
            )
            why = f"is excluded from {index.slug}, but matches no token. {advice}"
            yield Doubt("unmatched_exclusion", f'"{text}"', why)


def list_left_out(index: TokenIndex, tokens: Tokens, membership: Membership) -> Absences:
    """List each token on the index's list that an inception or rebalance left out, and why.

    The result is empty for an index that has no list of `members`.
    """
    day = pl.col("as_of")
    reviews = membership.marks.filter(pl.col("rebalanced") | (pl.col("since") == day))
    if not index.members or reviews.is_empty():
        return ABSENCES.to_frame()
    quotes = membership.holdings.select(*MARK, "member", "held", "market_cap", "float_factor")
    occasion = pl.when("rebalanced").then(pl.lit("the rebalance")).otherwise(pl.lit("inception"))
    reason = (
        pl.when(pl.col("held").is_null())
        .then(pl.lit("it had no quote"))
        .otherwise(_explain_unqualified())
    )
    last_change = max((change.on for change in index.changes), default=date.min)
    prospect = (
        pl.when((day < last_change) | (index.cadence != "never"))
        .then(pl.lit("It can join at the next rebalance"))
        .otherwise(pl.lit("It will never join without a later `start`, a `cadence` or `changes`"))
    )
    message = f"is not in {index.slug}: {{}} at {{}}. {{}}"
    return (
        reviews.select(*MARK, day, "rebalanced")
        .join(
            select_tokens(index, tokens).filter("quoted").select("symbol", member="token_id"),
            how="cross",
        )
        .filter(is_listed(index, pl.col("since")))
        .join(quotes, [*MARK, "member"], "left")
        .filter(~pl.col("held").fill_null(False))
        .sort("since")
        .unique(["as_of", "symbol"], keep="last")
        .select(day=day, subject="symbol", message=pl.format(message, reason, occasion, prospect))
    )


def describe_skipped(slug: str, symbol: str, since: date) -> Doubt:
    """Return the warning that a member has been skipped since a day, having no recent price."""
    why = f"has been skipped in {slug} since {since}: it has no price within `carry_days`"
    return Doubt("absent_member", symbol, why)


def explain_late_start(index: TokenIndex, quotes: Quotes) -> Iterator[Doubt]:
    """Yield a warning for each listed token that cannot help the index to begin, and why.

    Its latest quote is too old, or has too little volume or no market cap.
    """
    listed_quotes = quotes.filter(pl.col("symbol").is_in(index.members))
    day, qualifies = pl.col("as_of_date"), pl.col("volume").fill_null(0) >= index.min_volume
    latest = (
        listed_quotes.sort(day)
        .unique("symbol", keep="last")
        .with_columns(pl.col("float_factor").fill_null(1))
    )
    reason = (
        pl.when((day.max() - day).dt.total_days() > index.carry_days)
        .then(pl.format("it has had no quote since {}", day))
        .when(~(qualifies & _has_market_cap()))
        .then(_explain_unqualified())
    )
    for symbol, why in (
        latest.select("symbol", reason.alias("why")).drop_nulls().sort("symbol").rows()
    ):
        yield Doubt("absent_member", symbol, f"cannot help {index.slug} to begin: {why}")


def foresee_doubts(settings: Settings, tokens: Tokens, quotes: Quotes) -> Iterator[Doubt]:
    """Yield the warnings about tokens that a run on these quotes would leave open.

    It works out each listed index's membership in memory, and stores nothing.
    """
    yield from find_settings_doubts(settings, tokens)
    if quotes.is_empty():
        return
    first, last = quotes.select(first=pl.min("as_of_date"), last=pl.max("as_of_date")).row(0)
    for index in (index for index in get_token_indices(settings).values() if index.members):
        allowed = select_tokens(index, tokens)
        market = build_market(index, compute_daily_quotes(quotes, allowed, settings, first, last))
        if market.is_empty():
            continue
        members = allowed.select(index_id=pl.lit(0, pl.Int64), member="token_id")
        membership = compute_membership(market, members, build_rules(index), first, last)
        if membership.marks.is_empty():
            yield from explain_late_start(index, quotes)
            continue
        last_review = pl.coalesce(
            pl.col("as_of").filter("rebalanced").max(), "inception_date"
        ).max()
        left_out = list_left_out(index, tokens, membership).filter(
            day=membership.marks.select(last_review).item()
        )
        yield from (
            Doubt("absent_member", *row) for row in left_out.drop("day").sort("subject").rows()
        )
        idle = membership.at(last).holdings.filter("held", ~pl.col("active")).sort("symbol")
        yield from (
            describe_skipped(index.slug, *row) for row in idle["symbol", "ineligible_since"].rows()
        )


def _has_market_cap() -> pl.Expr:
    """Test whether a token's market cap × `float_factor` is known and above zero."""
    return (pl.col("market_cap") * pl.col("float_factor") > 0).fill_null(False)


def _explain_unqualified() -> pl.Expr:
    """Word why a priced token was not chosen: low volume, no float or no market cap."""
    return (
        pl.when(_has_market_cap())
        .then(pl.lit("its volume was under `min_volume`"))
        .when(pl.col("market_cap") > 0)
        .then(pl.lit("its `float_factor` was 0"))
        .otherwise(pl.lit("its market cap was 0 or missing"))
    )
