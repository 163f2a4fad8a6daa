"""The fair_value asset: as supplied, or from sales where a set is supplied with none."""

from datetime import date

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.groups import Market
from tcg_indices.markets.pricing.asking import Asked
from tcg_indices.markets.pricing.pricer import RANGED_PRICES, RangedPrices
from tcg_indices.steps.prices.markets import by_years
from tcg_indices.steps.prices.saved_states import STATE_YEARS, SavedStates
from tcg_indices.steps.warnings.prices import PriceWatch
from tcg_indices.steps.work import Outcome, Work

#: The part with each atom's last value of each year that has ended. It spares reading those years.
LAST_VALUES = "last-values"


def fair_value(work: Work) -> Outcome:
    begun: dict[Market, _SetPrices] = {}

    def make(market: Market, first: date, last: date) -> RangedPrices:
        if market not in begun:
            begun[market] = _SetPrices(work, market)
        rows = begun[market].between(first, last)
        if last == work.last:
            begun.pop(market).save_last_values()
        return rows

    return by_years(work, make, PriceWatch(work, "fair_value"))


class _SetPrices:
    """One set's rows, asked for a year at a time and in order."""

    def __init__(self, work: Work, market: Market) -> None:
        self._work, self._market = work, market
        self._states = SavedStates(work.inputs, work.derived, market)
        self._pricer = self._states.pricer(work.first - DAY)
        self._saved_day = self._pricer.state.day
        self._last_values: dict[int, RangedPrices] = {}

    def between(self, first: date, last: date) -> RangedPrices:
        """`width` is null in the rows that were supplied."""
        inputs, rows = self._work.inputs, self._from_sales(first, last)
        if inputs.parts("fair_value", self._market):
            supplied = inputs.between("fair_value", self._market, first, last)
            supplied = atoms.by_member(supplied, inputs.manifest.graders)
            rows = pl.concat([rows, supplied], how="diagonal").sort("day", "member")
        if (year_end := date(last.year, 12, 31)) <= max(last, self._work.through or last):
            before = self._stored(date(last.year, 1, 1), first - DAY)
            year = pl.concat([before, rows, self._stored(last + DAY, year_end)])
            self._last_values[last.year] = _last_values(year)
        return rows

    def save_last_values(self) -> None:
        work, year = self._work, pl.col("day").dt.year()
        if not (self._last_values or work.is_from_the_start):
            return
        years = [RANGED_PRICES.to_frame(), *self._last_values.values()]
        if not (work.is_from_the_start and work.is_to_the_end):
            stored = work.derived.read(work.asset, self._market, LAST_VALUES)
            years.append(stored.filter(~year.is_in(list(self._last_values))))
        work.derived.write(work.asset, self._market, pl.concat(years), LAST_VALUES)

    def _from_sales(self, first: date, last: date) -> RangedPrices:
        if self._states.sales.is_empty():
            return RANGED_PRICES.to_frame()
        pricer, manifest = self._pricer, self._work.inputs.manifest
        asked = Asked(tuple(manifest.settings.half_grades))
        rows = pricer.prices(first, last, asked, manifest.graders)
        is_recent = last.year > (manifest.horizon or last).year - STATE_YEARS
        ends_its_year = (last + DAY).year > last.year or self._work.is_to_the_end
        sold = pricer.sales["sold_on"]
        if is_recent and ends_its_year and sold.is_between(self._saved_day, last, "right").any():
            self._states.save(pricer.state)
            self._saved_day = last
        return rows

    def _stored(self, first: date, last: date) -> RangedPrices:
        rows = self._work.derived.between(self._work.asset, [self._market], first, last)
        return RANGED_PRICES.to_frame() if rows is None else rows


def _last_values(year: RangedPrices) -> RangedPrices:
    priced = year.filter(pl.col("fair_value") > 0)
    return priced.filter(pl.col("member").is_last_distinct())
