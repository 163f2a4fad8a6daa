"""The assets that prepare a market: fair_value, population, market_cap and token_quotes.

Each month's file is a function of the inputs alone, so these steps write whole months.
"""

from collections.abc import Callable
from datetime import date

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.domain.calendar import DAY, blocks, month_end, months
from tcg_indices.markets.cards import market
from tcg_indices.markets.pricing.fair_value import from_sales
from tcg_indices.markets.tokens.market import daily_quotes, longest_carry
from tcg_indices.steps import suspects
from tcg_indices.steps.work import RERUN, Outcome, Work
from tcg_indices.storage.inputs import Inputs
from tcg_indices.storage.manifest import TOKENS

Make = Callable[[str, date, date], pl.DataFrame]
Warn = Callable[[str, pl.DataFrame], pl.DataFrame]


def fair_value(work: Work) -> Outcome:
    def warn(scope: str, rows: pl.DataFrame) -> pl.DataFrame:
        jumps = suspects.price_jumps(rows, "fair_value")
        return suspects.jump_warnings(_named(jumps, work.inputs), "fair_value", _CARD, scope)

    return _by_months(work, lambda scope, *days: _fair_values(work.inputs, scope, *days), warn)


def population(work: Work) -> Outcome:
    def make(scope: str, first: date, last: date) -> pl.DataFrame:
        snapshots = _by_member(work.inputs.part("population", scope), work.inputs)
        spans = blocks(first, last, 1)
        return pl.concat(market.populations(snapshots, *span) for span in spans)

    return _by_months(work, make)


def market_cap(work: Work) -> Outcome:
    carry = work.inputs.manifest.settings.longest_card_carry

    def make(scope: str, first: date, last: date) -> pl.DataFrame:
        since = max(first - carry * DAY, work.first_day(scope))
        prices = work.derived.read("fair_value", scope, months(since, last))
        populations = work.derived.read("population", scope, months(first, last))
        return market.market_caps(prices, populations, carry, first, last)

    return _by_months(work, make)


def token_quotes(work: Work) -> Outcome:
    inputs, settings = work.inputs, work.inputs.manifest.settings

    def make(scope: str, first: date, last: date) -> pl.DataFrame:
        quotes = inputs.between("quotes", TOKENS, first - longest_carry(settings) * DAY, last)
        return daily_quotes(quotes, inputs.tokens, settings, first, last)

    def warn(scope: str, rows: pl.DataFrame) -> pl.DataFrame:
        jumps = suspects.price_jumps(rows, "price")
        return suspects.jump_warnings(jumps, "price", pl.col("symbol"), scope)

    return _by_months(work, make, warn)


def _by_months(work: Work, make: Make, warn: Warn | None = None) -> Outcome:
    outcome, found = Outcome(), []
    end = min(month_end(work.last), max(work.last, work.through or work.last))
    for scope in work.units:
        for first, last in blocks(work.first.replace(day=1), end, 12):
            since = max(first, work.first)
            # A jump on the first day shows only beside the day before.
            rows = make(scope, min(first, since - DAY) if warn else first, last)
            if work.cause == RERUN:
                own = rows.filter(pl.col("day") >= first)
                outcome.differed |= not work.derived.holds(work.asset, scope, own, first, last)
            work.derived.write(work.asset, scope, rows, first, last)
            asked = pl.col("day").is_between(since, work.last)
            outcome.count(rows.filter(asked))
            if warn:
                found.append(warn(scope, rows.filter(asked | (pl.col("day") == since - DAY))))
            work.advance((min(last, work.last) - since).days + 1)
    work.warn(found)
    return outcome


def _fair_values(inputs: Inputs, scope: str, first: date, last: date) -> pl.DataFrame:
    if inputs.uses_sales(scope):
        printings = inputs.printings.filter("listed", set_id=int(scope))
        sales = inputs.part("sales", scope).join(printings, "printing_id", "semi")
        rows = from_sales(sales, printings, first, last, inputs.manifest.settings.half_grades)
    else:
        rows = inputs.between("fair_value", scope, first, last)
    return _by_member(rows, inputs).sort("day", "member")


def _by_member(rows: pl.DataFrame, inputs: Inputs) -> pl.DataFrame:
    values = pl.exclude("as_of_date", "printing_id", "grader", "grade")
    return rows.select(
        pl.col("as_of_date").alias("day"), atoms.member(inputs.manifest.graders), values
    )


def _named(rows: pl.DataFrame, inputs: Inputs) -> pl.DataFrame:
    grader = pl.lit(pl.Series(inputs.manifest.graders)).gather(pl.col("grader_id") - 1)
    rows = rows.with_columns(atoms.ids(pl.col("member"))).with_columns(
        grader=grader, grade=pl.col("grade_id") / 10
    )
    return rows.join(inputs.printings, "printing_id")


_CARD = pl.format("{} ({}, printing {})", atoms.display_name(), "set_name", "printing_id")
