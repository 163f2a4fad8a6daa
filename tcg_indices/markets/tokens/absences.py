"""Why a token that the settings name is not where they would have it."""

from collections.abc import Iterator
from datetime import date
from typing import Annotated, NamedTuple

import polars as pl

from tcg_indices.domain.group_rules import TokenIndex
from tcg_indices.domain.schemas import Quotes, Tokens
from tcg_indices.domain.settings import Settings
from tcg_indices.engine.membership import MARK, Membership, compute_membership
from tcg_indices.markets.tokens.token_indices import definitions, universe
from tcg_indices.markets.tokens.token_market import (
    build_market,
    build_rules,
    daily_quotes,
    is_listed,
)

ABSENCES = pl.Schema({"day": pl.Date(), "subject": pl.String(), "message": pl.String()})
Absences = Annotated[pl.DataFrame, ABSENCES]


class Doubt(NamedTuple):
    kind: str
    subject: str
    message: str


def doubt_settings(settings: Settings, tokens: Tokens) -> Iterator[Doubt]:
    """Yield the doubts that the settings and the list of tokens raise, with no quote read."""
    quoted = set(tokens.filter("quoted")["symbol"])
    if not quoted:
        return
    indices = definitions(settings).values()
    for symbol in sorted({s for index in indices for s in index.ever_listed} - quoted):
        slugs = ", ".join(index.slug for index in indices if symbol in index.ever_listed)
        yield Doubt("unquoted_token", symbol, f"is listed in {slugs}, and has no quotes")
    named = {name.upper(): symbol for name, symbol in tokens["name", "symbol"].drop_nulls().rows()}
    for index in indices:
        if index.members and (index.exclude or index.tags or index.exclude_tags):
            barred = (quoted & set(index.ever_listed)) - set(universe(index, tokens)["symbol"])
            why = f"is listed in {index.slug}, but `exclude`, `tags` or `exclude_tags` keeps it out"
            yield from (Doubt("absent_member", symbol, why) for symbol in sorted(barred))
        for text in (text for text in index.exclude if text.upper() not in tokens["symbol"]):
            meant = (
                f"Use the symbol {named[text.upper()]}"
                if text.upper() in named
                else "Give a symbol"
            )
            why = f"is excluded from {index.slug}, but matches no token. {meant}"
            yield Doubt("unmatched_exclusion", f'"{text}"', why)


def list_left_out(index: TokenIndex, tokens: Tokens, reviewed: Membership) -> Absences:
    """List each listed token that an inception or a rebalance did not make a member, and why."""
    day = pl.col("as_of")
    reviews = reviewed.marks.filter(pl.col("rebalanced") | (pl.col("since") == day))
    if not index.members or reviews.is_empty():
        return ABSENCES.to_frame()
    quotes = reviewed.holdings.select(*MARK, "member", "held", "market_cap", "float_factor")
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
            universe(index, tokens).filter("quoted").select("symbol", member="token_id"),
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
    """Describe a member that is skipped for want of a recent price."""
    why = f"has been skipped in {slug} since {since}: it has no price within `carry_days`"
    return Doubt("absent_member", symbol, why)


def explain_late_start(index: TokenIndex, quotes: Quotes) -> Iterator[Doubt]:
    """Say which listed tokens keep an index from beginning, and why they do not qualify."""
    own = quotes.filter(pl.col("symbol").is_in(index.members))
    day, qualifies = pl.col("as_of_date"), pl.col("volume").fill_null(0) >= index.min_volume
    latest = (
        own.sort(day)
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
    """Yield all doubts that would stand after a run on these quotes."""
    yield from doubt_settings(settings, tokens)
    if quotes.is_empty():
        return
    first, last = quotes.select(first=pl.min("as_of_date"), last=pl.max("as_of_date")).row(0)
    for index in (index for index in definitions(settings).values() if index.members):
        own = universe(index, tokens)
        market = build_market(index, daily_quotes(quotes, own, settings, first, last))
        if market.is_empty():
            continue
        members = own.select(index_id=pl.lit(0, pl.Int64), member="token_id")
        members_by_mark = compute_membership(market, members, build_rules(index), first, last)
        if members_by_mark.marks.is_empty():
            yield from explain_late_start(index, quotes)
            continue
        reviewed = pl.coalesce(pl.col("as_of").filter("rebalanced").max(), "inception_date").max()
        out = list_left_out(index, tokens, members_by_mark).filter(
            day=members_by_mark.marks.select(reviewed).item()
        )
        yield from (Doubt("absent_member", *row) for row in out.drop("day").sort("subject").rows())
        idle = members_by_mark.at(last).holdings.filter("held", ~pl.col("active")).sort("symbol")
        yield from (
            describe_skipped(index.slug, *row) for row in idle["symbol", "ineligible_since"].rows()
        )


def _has_market_cap() -> pl.Expr:
    """Mark the rows whose float-adjusted market cap is known and above zero."""
    return (pl.col("market_cap") * pl.col("float_factor") > 0).fill_null(False)


def _explain_unqualified() -> pl.Expr:
    """Say why a token that has a price cannot be chosen."""
    return (
        pl.when(_has_market_cap())
        .then(pl.lit("its volume was under `min_volume`"))
        .when(pl.col("market_cap") > 0)
        .then(pl.lit("its `float_factor` was 0"))
        .otherwise(pl.lit("its market cap was 0 or missing"))
    )
