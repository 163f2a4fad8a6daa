"""What users should hear about a delivery that is valid, and may still not be what they meant."""

from collections.abc import Iterator
from datetime import timedelta

import polars as pl

from tcg_indices.domain.atoms import RAW, printing_name
from tcg_indices.domain.groups import TOKENS, market_key
from tcg_indices.domain.schemas import Census
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.ingest.deliveries.tables.merging import DAY_COLUMN
from tcg_indices.ingest.source import Source
from tcg_indices.markets.cards import basket_members
from tcg_indices.markets.tokens.token_indices import get_token_indices

NAMED = 8
LEAP_DAYS = 60
#: Prices this far before all others of their set are taken for a mistyped year.
LONE_PRICE_GAP = timedelta(days=3650)


def describe_row_counts(draft: Draft) -> Iterator[str]:
    """Yield a note for each dated table that changed, with how many rows came and went."""
    for table, counts in draft.counts.items():
        if table in ("printings", "tokens"):
            continue
        if counts["came"] or counts["went"]:
            came = _format_row_count(counts["came"])
            went = f"; {_format_row_count(counts['went'], 'stored ')} replaced or dropped"
            yield f"{table}: {came} new or changed{went if counts['went'] else ''}."


def describe_rows_left_behind(draft: Draft, source: Source) -> Iterator[str]:
    """Yield a note for each table with stored rows that the source lacks within its own days.

    It says that they still count, and how many rows --replace would drop.
    """
    stayed = {table: count for table in source.tables if (count := draft.counts[table]["stayed"])}
    if not stayed:
        return
    lacking = {table: _count_lacking(draft, source, table) for table in source.tables}
    dropped = " and ".join(
        f"{_format_row_count(n)} of `{table}`" for table, n in lacking.items() if n > 0
    )
    for table, count in stayed.items():
        yield (
            f"{table}: {count:,} stored rows from the source's own span of days are no longer in "
            f"it. They still count. --replace would drop all that it lacks, on any day: {dropped}."
        )


def _count_lacking(draft: Draft, source: Source, table: str) -> int:
    """Count the rows that the source lacks, of the sets or tokens that it names in this table."""
    delivered = source.tables[table]
    if table == "quotes":
        symbols = delivered.rows_of(delivered.sets)
        stored = draft.rows(table, columns=["symbol"]).join(symbols, "symbol", "semi").height
    else:
        printings = draft.printings.filter(pl.col("set_id").is_in(delivered.sets))
        stored = int(draft.census.join(printings, "printing_id", "semi")[table].sum())
    return stored - draft.counts[table]["given"]


def _format_row_count(count: int, kind: str = "") -> str:
    """Format a count as text such as "1 row" or "1,200 rows"."""
    return f"{count:,} {kind}row{'' if count == 1 else 's'}"


def warn_of_likely_mistakes(draft: Draft) -> Iterator[str]:
    """Yield a warning for each sign that a valid delivery is not what was meant.

    The signs are future or mistyped dates, missing populations, and settings that match nothing.
    """
    manifest, before = draft.manifest, draft.before.manifest
    ahead, was_ahead = (
        inputs.markets.select("key", "last_day_ahead").drop_nulls()
        for inputs in (draft, draft.before)
    )
    if ahead.height and not ahead.equals(was_ahead):
        latest = ahead.select(pl.max("last_day_ahead")).item()
        yield (
            f"Warning: there are prices for {latest}, which is in the future. They are kept, and "
            "count when their day comes."
        )
    yield from _warn_of_a_leap(draft)
    yield from _warn_of_lone_early_prices(draft)
    yield from _warn_of_missing_populations(draft)
    printings = draft.printings.filter("listed")
    if manifest.catalogue_revision != before.catalogue_revision and printings.height:
        for basket in manifest.settings.baskets or []:
            yield from (
                f"Warning: {doubt}"
                for doubt in basket_members.describe_unmatched(basket, printings)
            )
    if manifest.settings != before.settings:
        yield from _warn_of_unknown_names(draft)


def format_names(names: pl.Series) -> str:
    """Join the first eight names, sorted, with semicolons, and say how many more there are."""
    more = f" and {len(names) - NAMED:,} more" if len(names) > NAMED else ""
    return "; ".join(names.sort().head(NAMED)) + more


def _warn_of_a_leap(draft: Draft) -> Iterator[str]:
    """Yield a warning if the horizon moves by more than 60 days.

    It comes only if there are new prices, and fewer of them than those days, as after a typo.
    """
    old, new = draft.before.manifest.horizon, draft.manifest.horizon
    prices = sum(draft.tally(table).added for table in ("fair_value", "sales", "quotes"))
    if old and new and prices and (days := (new - old).days) > max(prices, LEAP_DAYS):
        yield (
            f"Warning: the horizon moves by {days:,} days, from {old} to {new}, for only "
            f"{_format_row_count(prices, 'new ')} of prices. If a date is mistyped, run "
            "`tcg-indices undo`."
        )


def _warn_of_lone_early_prices(draft: Draft) -> Iterator[str]:
    """Yield a warning for a ten-year gap in the prices of a set whose first priced day is new."""
    first = pl.col("first_day")
    lengthened = draft.markets.join(draft.before.markets, ["key", "first_day"], "anti").filter(
        pl.col("key") != TOKENS, pl.col("last_day") - first >= LONE_PRICE_GAP
    )
    if lengthened.is_empty():
        return
    days = pl.concat(
        draft.rows(table, lengthened["set_id"], columns=["set_id", DAY_COLUMN[table]])
        .unique()
        .select("set_id", day=DAY_COLUMN[table], table=pl.lit(table))
        for table in ("sales", "fair_value")
    )
    gaps = (
        days.sort("day", "table")
        .with_columns(next=pl.col("day").shift(-1).over("set_id"))
        .filter(pl.col("next") - pl.col("day") >= LONE_PRICE_GAP)
        .join(draft.printings.unique("set_id"), "set_id")
        .sort("day", "set_name")
    )
    for table, name, day, following in gaps.head(NAMED)["table", "set_name", "day", "next"].rows():
        yield (
            f'Warning: `{table}` has a price for {day} in the set "{name}", whose next is '
            f"{following.year - day.year} years later, on {following}. If the date is mistyped, "
            "run `tcg-indices undo`, and mend it."
        )


def _warn_of_missing_populations(draft: Draft) -> Iterator[str]:
    """Yield a warning of graded cards with prices and no population, in sets weighted by cap.

    It comes only if populations were delivered or such a card is new. Most are spelled in two ways.
    """
    weighed = draft.groups.filter(weighting="market_cap")["markets"].explode().drop_nulls()
    if weighed.is_empty():
        return

    def find_lacking(census: Census) -> pl.DataFrame:
        """Return the printings that have graded prices and no population."""
        cards = (
            census.filter(pl.col("grader") != RAW)
            .group_by("printing_id")
            .agg(pl.sum("fair_value", "sales", "population"))
        )
        return cards.filter(pl.col("fair_value") + pl.col("sales") > 0, population=0)

    now = find_lacking(draft.census)
    printings = draft.printings.filter("listed", market_key().is_in(weighed.implode()))
    counted = printings.join(draft.census.filter(pl.col("population") > 0), "printing_id", "semi")
    cards = printings.join(now, "printing_id", "semi").join(counted, "set_id", "semi")
    if cards.height and (
        draft.counts["population"].keys() - {"given"}
        or cards.join(find_lacking(draft.before.census), "printing_id", "anti").height
    ):
        names = cards.select(pl.format("{} ({})", printing_name(), "set_name")).to_series()
        yield (
            "Warning: these cards have prices and no population, so no index weighted by "
            "market cap holds them. If they have one under another spelling, make the two agree: "
            + format_names(names)
        )


def _warn_of_unknown_names(draft: Draft) -> Iterator[str]:
    """Yield a warning of the symbols and tags in the settings that no stored token has."""
    settings, tokens = draft.manifest.settings, draft.tokens
    indices = get_token_indices(settings).values()
    known_tags = {tag.lower() for tags in tokens["tags"].drop_nulls() for tag in tags}
    unknown = {
        "symbols": {change.symbol for change in settings.redenominations} - set(tokens["symbol"]),
        "tags": {tag for index in indices for tag in (*index.tags, *index.exclude_tags)}
        - known_tags,
    }
    for what, names in unknown.items():
        if names and tokens.height:
            yield f"Warning: the settings name {what} that no token has: {', '.join(sorted(names))}"
