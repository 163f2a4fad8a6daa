"""Puts a collection's prices, costs and own values into one currency."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Self

import polars as pl

from tcg_indices.domain.exchange import Rates
from tcg_indices.domain.money import ASSUMED
from tcg_indices.queries.reader import Reader
from tcg_indices.storage.files.rates import load_rates
from tcg_indices.storage.home import Home


@dataclass(frozen=True)
class Exchange:
    """Converts amounts to the `target` currency. It reads no rates unless one is in another."""

    home: Home
    #: The currency of the home's prices, which an amount is in unless it names another.
    usual: str
    target: str

    @classmethod
    def choose(
        cls, reader: Reader, rows: pl.DataFrame, wanted: str | None
    ) -> tuple[Self, list[str]]:
        """Return a converter to the `wanted` currency, or else the home's, and notes for the user.

        Raises if a conversion is needed and the wanted currency has no rates.
        """
        named, notes = set(rows.drop_nulls(["cost", "cost_currency"])["cost_currency"]), []
        usual = reader.currency or ASSUMED
        if not reader.currency and (named or wanted):
            usual = named.pop() if len(named) == 1 and not wanted else ASSUMED
            takers = "Gains take" if not wanted else "The conversion takes"
            notes.append(f"The home's prices name no currency. {takers} them for {usual}.")
        exchange = cls(reader.home, usual, (wanted or usual).strip().upper())
        if exchange.target != usual:
            exchange.rates.require(exchange.target)
            notes.append(f"Prices are converted from {usual} at the ECB's rate of the day valued.")
        return exchange, notes

    @cached_property
    def rates(self) -> Rates:
        """The exchange rates stored in the home, loaded on first use."""
        return load_rates(self.home)

    def find_factors(self, days: pl.Series) -> pl.Series:
        """Return what one unit of the home's currency was worth in the target one on each day."""
        if self.target == self.usual:
            return pl.repeat(1.0, len(days), eager=True)
        return self.rates.find_factors(days, self.usual, self.target)

    def convert_holdings(self, rows: pl.DataFrame, on: date) -> tuple[pl.DataFrame, list[str]]:
        """Convert each `cost` at its day of purchase, and each `own_value` at the day `on`.

        Returns the rows and notes for the user. An amount that cannot be converted becomes null.
        """
        named, has_cost = pl.col("cost_currency"), pl.col("cost").is_not_null()
        paid_in = named.fill_null(self.usual)
        # An undated cost in the prices' currency is converted like them, which keeps its gain.
        paid_on = pl.col("acquired_on").fill_null(pl.when(paid_in == self.usual).then(on))
        valued_in = pl.col("own_value_currency").fill_null(self.usual)
        converted = rows.with_columns(
            self._convert(rows.select("cost", currency=paid_in, day=paid_on)),
            self._convert(rows.select("own_value", currency=valued_in, day=pl.lit(on))),
        )
        is_lost = has_cost & pl.lit(converted["cost"]).is_null()
        is_converted = has_cost & ~is_lost & (paid_in != self.target)
        is_dated = pl.col("acquired_on").is_not_null()
        has_own = pl.col("own_value").is_not_null()
        own_is_lost = has_own & pl.lit(converted["own_value"]).is_null()
        own_is_unnamed = (
            has_own & pl.col("own_value_currency").is_null() & (valued_in != self.target)
        )
        no_gain = f"Costs in {{}} give no gain, as the prices are in {self.target}"
        remarks = {
            "Costs in {} converted at the rate of the day of purchase": is_converted & is_dated,
            "Costs in {} with no date, converted like the prices": is_converted & ~is_dated,
            "Costs that name no currency, taken for {}": is_converted & named.is_null(),
            f"{no_gain} and they have no date of purchase. Rows": is_lost & ~is_dated,
            f"{no_gain} and the ECB has no rate for them. Rows": is_lost & is_dated,
        }
        marked = {text: rows.filter(test).select(paid_in) for text, test in remarks.items()}
        own_remarks = {
            "Own values that name no currency, taken for {}": own_is_unnamed,
            "Own values in {} are left out, as the ECB has no rate for them. Rows": own_is_lost,
        }
        marked |= {text: rows.filter(test).select(valued_in) for text, test in own_remarks.items()}
        return converted, [
            f"{text.format(' and '.join(some.to_series().unique().sort())[:60])}: {len(some):,}."
            for text, some in marked.items()
            if some.height
        ]

    def _convert(self, rows: pl.DataFrame) -> pl.Series:
        """Convert the first column from its `currency` on its `day`, or to null for want of a rate.

        A day more than a week past the last rate is an error.
        """
        amounts, currency = rows.to_series(), pl.col("currency")
        is_foreign = amounts.is_not_null() & (rows["currency"] != self.target)
        if not (is_foreign & rows["day"].is_not_null()).any():
            return amounts.set(is_foreign, None)
        first_days = self.rates.first_days
        begins = currency.replace_strict(first_days, default=date.max, return_dtype=pl.Date)
        is_rated = pl.col("day") >= begins.clip(first_days.get(self.target, date.max))
        sources = rows.select(pl.when(is_foreign, is_rated).then(currency)).to_series()
        factors = self.rates.find_factors(rows["day"], sources, self.target)
        return (amounts * factors).round(6).set(is_foreign & sources.is_null(), None)
