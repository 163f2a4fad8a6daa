"""The steps that prepare a shard's markets: sales, population, market_cap and token_quotes."""

from collections.abc import Iterator, Sequence
from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain import atoms
from tcg_indices.domain.calendar import DAY, split_by_rows, split_by_years
from tcg_indices.domain.groups import Shard
from tcg_indices.domain.market_frames import PRICES, AtomDays, Prices
from tcg_indices.markets.cards.card_market import compute_atom_days, count_sales_so_far
from tcg_indices.markets.tokens.token_market import compute_daily_quotes, find_longest_carry
from tcg_indices.steps.batch import Batch
from tcg_indices.steps.derived_tables import FAIR_VALUE, MARKET_CAP, POPULATION, SALES, TOKEN_QUOTES
from tcg_indices.steps.warnings.price_warnings import find_large_changes, find_price_warnings
from tcg_indices.storage.derived import Derived
from tcg_indices.storage.files.segments import is_among
from tcg_indices.storage.sql import contributions


def compute_sales(batch: Batch) -> None:
    """Copy the batch's sales from the inputs to the derived files, for listed printings only."""
    sales = batch.inputs.segments("sales", batch.share).read(batch.first, batch.last, batch.is_ours)
    if sales.height:
        listed = batch.inputs.printings.filter("listed")
        sales = sales.join(listed, "printing_id", "semi", maintain_order="left")
    batch.output(SALES).put(batch.first, batch.last, sales)
    batch.count(sales, "sold_on")
    batch.advance(batch.day_count)


def compute_populations(batch: Batch) -> None:
    """Copy the population reports of the batch's sets to the derived files, for graded cards only.

    All dates are copied, since an atom's first report also counts for the days before it.
    """
    filters = batch.is_ours, pl.col("grader") != atoms.RAW
    reports = batch.inputs.segments("population", batch.share).read(date.min, date.max, *filters)
    snapshots = atoms.key_by_member(reports, batch.inputs.manifest.graders)
    batch.output(POPULATION).put_whole(snapshots)
    batch.count(snapshots.filter(pl.col("day").is_between(batch.first, batch.last)))
    batch.advance(batch.day_count)


def compute_market_caps(batch: Batch) -> None:
    """Write each atom's daily fair value, population and sales to files, and queue them for SQL.

    Only grades that some index covers are included. A price is carried over a gap for as long as
    any index allows.
    """
    markets, stored = batch.markets, batch.stored(MARKET_CAP)
    is_covered = pl.any_horizontal(
        is_among("set_id", alike["set_id"]) & atoms.has_grade_code(alike["grades"][0])
        for alike in markets.partition_by("grades")
    )
    is_recent_enough = pl.any_horizontal(
        is_among("set_id", alike["set_id"]) & (pl.col("age") <= alike["carry_days"][0])
        for alike in markets.partition_by("carry_days")
    )
    # The day before holds all that may be carried on.
    eve = batch.first - DAY
    opening = stored.read(date.max if batch.is_from_the_start else eve, eve, batch.is_ours)
    output, days = batch.output(MARKET_CAP), cut_into_blocks(batch, is_covered)
    blocks = make_atom_days(
        batch.derived,
        batch.share,
        batch.inputs.manifest.graders,
        is_covered,
        max(markets["carry_days"]),
        days,
        _to_prices(opening),
    )
    for (first, last), rows in zip(days, blocks, strict=True):
        rows = rows.filter(is_recent_enough) if markets["carry_days"].n_unique() > 1 else rows
        if last > (card_horizon := batch.inputs.manifest.card_horizon):
            rows = rows.filter(pl.col("day") <= card_horizon)
        output.put(first, last, rows)
        batch.count(rows)
        batch.advance((last - first).days + 1)

    def save(connection: sa.Connection) -> None:
        contributions.write_atom_days(
            connection,
            markets.select("set_id", "first_day"),
            lambda first, last: output.segments.pieces(first, last, batch.is_ours),
            (batch.first, batch.last),
            stored=(batch.inputs.manifest.pruned_through + DAY, batch.computed_through),
            replaced=None if batch.only_adds_days else batch.replaced,
        )

    batch.saves.append(save)


def make_atom_days(
    derived: Derived,
    shard: Shard,
    graders: Sequence[str],
    wanted: pl.Expr,
    carry_days: int,
    days: list[tuple[date, date]],
    opening: Prices,
) -> Iterator[AtomDays]:
    """Yield the daily fair value, population and sales of the `wanted` atoms, per range in `days`.

    The ranges follow one another. `opening` has the earlier prices that may be carried into the
    first.
    """
    columns, start, end = (
        ["set_id", "sold_on", "printing_id", "grader", "grade"],
        days[0][0],
        days[-1][1],
    )
    sales = derived.segments(SALES, shard).read(date.min, end, columns=columns)
    sold = count_sales_so_far(atoms.key_by_member(sales, graders, "sold_on").filter(wanted), start)
    snapshots = derived.segments(POPULATION, shard).read(date.min, date.max, wanted)
    for first, last in days:
        prices = derived.segments(FAIR_VALUE, shard).read(
            first, last, wanted, columns=PRICES.names()
        )
        rows = compute_atom_days(
            pl.concat([opening, prices]), snapshots, sold, carry_days, first, last
        )
        opening = _to_prices(rows.filter(day=last))
        yield rows


def compute_token_quotes(batch: Batch) -> None:
    """Write each token's price for each of the batch's days, carried over short gaps.

    Warnings of suspect prices are queued too.
    """
    inputs, settings, output = (
        batch.inputs,
        batch.inputs.manifest.settings,
        batch.output(TOKEN_QUOTES),
    )
    for first, last in split_by_years(batch.first, batch.last):
        quotes = inputs.rows("quotes", None, first - find_longest_carry(settings) * DAY, last)
        output.put(
            first, last, rows := compute_daily_quotes(quotes, inputs.tokens, settings, first, last)
        )
        batch.count(rows)
        batch.advance((last - first).days + 1)
    is_quoted = (pl.col("age") == 0) & (pl.col("price") > 0)
    prices = output.segments.read(
        date.min, batch.last, is_quoted, columns=["set_id", "day", "member", "price"]
    )
    batch.warn(find_price_warnings(batch, find_large_changes(prices)))


def cut_into_blocks(batch: Batch, *wanted: pl.Expr) -> list[tuple[date, date]]:
    """Cut the days of a batch of markets into ranges in which the wanted atoms fit in memory."""
    if batch.first.replace(day=1) == batch.last.replace(day=1):
        return [(batch.first, batch.last)]
    inputs = batch.inputs
    printings = inputs.printings.select("printing_id", "set_id").filter(batch.is_ours)
    priced = inputs.census.drop_nulls("first_priced").join(printings, "printing_id")
    priced = priced.with_columns(atoms.member(inputs.manifest.graders)).filter(True, *wanted)
    return split_by_rows(batch.first, batch.last, priced["first_priced"])


def _to_prices(rows: AtomDays) -> Prices:
    """Return the fair values in some atom-days, each dated back by its `age` in days."""
    given_on = (pl.col("day").to_physical() - pl.col("age")).cast(pl.Date)
    return rows.with_columns(day=given_on).select(PRICES.names())
