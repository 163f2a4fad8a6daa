"""The fair_value asset: as supplied, or from sales where a set is supplied with none."""

from datetime import date

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.errors import UserError
from tcg_indices.domain.groups import Market, set_of
from tcg_indices.domain.market_frames import PRICES, Prices
from tcg_indices.markets.pricing.pricer import QUOTES, Asked, Pricer, Quotes
from tcg_indices.steps import saved_pricing
from tcg_indices.steps.markets import by_years
from tcg_indices.steps.saved_pricing import LAST_VALUES, STATE_YEARS, last_values
from tcg_indices.steps.warnings.prices import PriceWatch
from tcg_indices.steps.work import Outcome, Work
from tcg_indices.storage.inputs import pricing_sales


def fair_value(work: Work) -> Outcome:
    begun: dict[Market, _SetPrices] = {}

    def make(market: Market, first: date, last: date) -> Prices:
        if market not in begun:
            begun[market] = _SetPrices(work, market)
        rows = begun[market].between(first, last)
        if last == work.last:
            begun.pop(market).save_last_values()
        return rows

    return by_years(work, make, PriceWatch(work, "fair_value"))


class _SetPrices:
    """One set's rows, asked for in order of day. `width` is null in those that were supplied."""

    def __init__(self, work: Work, market: Market) -> None:
        self._work, self._market = work, market
        inputs, derived = work.inputs, work.derived
        self._sales = derived.read("sales", market).filter(pricing_sales(market, inputs.supplied))
        self._printings = inputs.printings.filter("listed", set_id=set_of(market))
        self._last_values: list[Prices] = []
        self._pricer: Pricer | None = None
        if self._sales.height:
            state = saved_pricing.load_state(
                derived, market, self._sales, self._printings, work.first - DAY
            )
            self._saved_day = state.day
            self._pricer = Pricer(self._sales, self._printings, state)

    def between(self, first: date, last: date) -> Prices:
        inputs = self._work.inputs
        own = self._from_sales(first, last).drop("is_estimate")
        supplied = inputs.between("fair_value", self._market, first, last)
        rows = atoms.by_member(pl.concat([own, supplied], how="diagonal"), inputs.manifest.graders)
        if supplied.height or inputs.manifest.graders != sorted(inputs.manifest.graders):
            rows = rows.sort("day", "member")
        self._last_values.append(last_values(rows.filter(pl.col("fair_value") > 0)))
        return rows

    def save_last_values(self) -> None:
        work, day = self._work, pl.col("day")
        start, (first, last) = date(work.first.year, 1, 1), work.replaced
        earlier, later = [], []
        if not (work.is_from_the_start and work.is_to_the_end):
            try:
                stored = work.derived.read(work.asset, self._market, LAST_VALUES)
            except UserError:
                stored = self._stored(date.min, work.through or work.last)
            earlier, later = [stored.filter(day < first)], [stored.filter(day > last)]
            # An atom's last row before the replaced days may now be its last of the year.
            if not work.only_adds_days:
                earlier.append(self._stored(start, work.first - DAY))
        rows = pl.concat([*earlier, *self._last_values, *later], how="diagonal")
        rows = last_values(rows.sort("day", "member"))
        work.derived.write(work.asset, self._market, rows, LAST_VALUES)

    def _from_sales(self, first: date, last: date) -> Quotes:
        if self._pricer is None:
            return QUOTES.to_frame()
        work, manifest = self._work, self._work.inputs.manifest
        quotes = self._pricer.quotes(first, last, Asked(tuple(manifest.settings.half_grades)))
        is_recent = last.year > (manifest.horizon or last).year - STATE_YEARS
        ends_its_year = (last + DAY).year > last.year or work.is_to_the_end
        is_new = self._pricer.sales["sold_on"].is_between(self._saved_day, last, "right").any()
        if is_recent and ends_its_year and is_new:
            saved_pricing.save_state(
                work.derived, self._market, self._sales, self._printings, self._pricer.state
            )
            self._saved_day = last
        return quotes

    def _stored(self, first: date, last: date) -> Prices:
        work = self._work
        rows = work.derived.between(work.asset, [self._market], first, last)
        return last_values(
            (PRICES.to_frame() if rows is None else rows).filter(pl.col("fair_value") > 0)
        )
