"""The assets that prepare a market: sales, population, market_cap and token_quotes."""

from collections.abc import Callable
from contextlib import suppress
from datetime import date
from functools import partial

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.domain.calendar import DAY, years
from tcg_indices.domain.errors import UserError
from tcg_indices.domain.groups import Market, set_of
from tcg_indices.domain.market_frames import ATOM_DAYS, PRICES, AtomDays
from tcg_indices.markets.cards.market import atom_days
from tcg_indices.markets.tokens.market import daily_quotes, longest_carry
from tcg_indices.steps.warnings.prices import PriceWatch
from tcg_indices.steps.work import RERUN, Outcome, Work
from tcg_indices.storage.files.derived import Derived
from tcg_indices.storage.sql import contributions

#: Gives a market's rows from one day to another, with a `day` column and in its order.
Make = Callable[[Market, date, date], pl.DataFrame]


def sales(work: Work) -> Outcome:
    listed = work.inputs.printings.filter("listed")

    def make(market: Market) -> pl.DataFrame:
        stored = work.inputs.part("sales", market)
        return stored.join(listed, "printing_id", "semi", maintain_order="left")

    return _whole(work, make, "sold_on")


def population(work: Work) -> Outcome:
    def make(market: Market) -> pl.DataFrame:
        graded = work.inputs.part("population", market).filter(pl.col("grader") != atoms.RAW)
        return atoms.by_member(graded, work.inputs.manifest.graders)

    return _whole(work, make, "day")


def market_cap(work: Work) -> Outcome:
    """Only for the grades that some group covers, and carried as far as any asks."""
    manifest = work.inputs.manifest

    def make(market: Market, first: date, last: date) -> AtomDays:
        asked = atoms.is_graded_as(manifest.graded(market), manifest.graders)
        return make_atom_days(
            work.derived, [market], manifest.carry_days(market), first, last, asked
        )

    def read(market: Market, first: date, last: date) -> AtomDays:
        rows = work.derived.between(work.asset, [market], first, last)
        return ATOM_DAYS.to_frame() if rows is None else rows

    outcome = by_years(work, make)
    stored = manifest.pruned_through + DAY, max(work.last, work.through or work.last)
    for market in work.keys:
        save = partial(
            contributions.write_atom_days,
            set_id=set_of(market),
            read=partial(read, market),
            days=(work.first, work.last),
            stored=stored,
            replaced=None if work.only_adds_days else work.replaced,
        )
        outcome.saves.append(save)
    return outcome


def make_atom_days(
    derived: Derived,
    markets: list[Market],
    carry_days: int,
    first: date,
    last: date,
    wanted: pl.Expr,
) -> AtomDays:
    """From the assets upstream of market_cap. Only for the `wanted` members."""
    whole = [(market, "all") for market in markets]
    prices = derived.between("fair_value", markets, first - carry_days * DAY, last)
    sold = derived.read_many("sales", whole).select("sold_on", "printing_id", "grader", "grade")
    return atom_days(
        PRICES.to_frame() if prices is None else prices.filter(wanted),
        derived.read_many("population", whole),
        atoms.by_member(sold, derived.manifest.graders, "sold_on").filter(wanted).sort("day"),
        carry_days,
        first,
        last,
    )


def token_quotes(work: Work) -> Outcome:
    inputs, settings = work.inputs, work.inputs.manifest.settings

    def make(market: Market, first: date, last: date) -> pl.DataFrame:
        quotes = inputs.between("quotes", market, first - longest_carry(settings) * DAY, last)
        return daily_quotes(quotes, inputs.tokens, settings, first, last)

    return by_years(work, make, PriceWatch(work, "price"))


def by_years(work: Work, make: Make, watch: PriceWatch | None = None) -> Outcome:
    """Put each market's rows into its files, a year at a time."""
    outcome = Outcome()
    for market in work.keys:
        start = work.inputs.manifest.first_day(market)
        for first, last in years(work.first, work.last):
            rows = make(market, first, last)
            kept = [
                (max(start, date(first.year, 1, 1)), first - DAY),
                (last + DAY, min(work.through or last, date(last.year, 12, 31))),
            ]
            before, after = (work.derived.between(work.asset, [market], *days) for days in kept)
            if work.cause == RERUN:
                outcome.differed |= not _is_stored(
                    rows, partial(work.derived.between, work.asset, [market], first, last)
                )
            year = pl.concat(part for part in (before, rows, after) if part is not None)
            work.derived.write(work.asset, market, year, first.year)
            outcome.count(rows)
            if watch:
                watch.see(market, rows, before if first == work.first else None)
            work.advance((last - first).days + 1)
    outcome.warn(work, watch.warnings() if watch else [])
    return outcome


def _whole(work: Work, make: Callable[[Market], pl.DataFrame], day: str) -> Outcome:
    """For a table so sparse that each market has one file of it."""
    outcome = Outcome()
    asked = pl.col(day).is_between(work.first, work.last)
    for market in work.keys:
        rows = make(market)
        if work.cause == RERUN:
            stored = partial(work.derived.read_many, work.asset, [(market, "all")], asked)
            outcome.differed |= not _is_stored(rows.filter(asked), stored)
        work.derived.write(work.asset, market, rows)
        outcome.count(rows.filter(asked), day)
        work.advance((work.last - work.first).days + 1)
    return outcome


def _is_stored(rows: pl.DataFrame, read: Callable[[], pl.DataFrame | None]) -> bool:
    with suppress(UserError):
        return (stored := read()) is not None and stored.equals(rows)
    return False
