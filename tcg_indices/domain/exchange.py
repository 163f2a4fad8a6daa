"""Converts amounts between currencies, at the ECB's rate of the day or the last before it."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Annotated, cast

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.schemas import Schema

RATES = Schema({"currency": pl.String(), "day": pl.Date(), "per_euro": pl.Float64()})
#: The ECB skips at most four days in a row, so a rate that is older than this is out of date.
MOST_DAYS_CARRIED = 7
_EURO = "EUR"
#: A price written with one of these signs is stored with the sign, not the code, as its currency.
_SIGNS = {"R$": "BRL", "NZ$": "NZD", "HK$": "HKD", "S$": "SGD"}


class NoRate(InputError):
    """The ECB has never published a rate for a currency, or had not yet begun to on a day."""


@dataclass(frozen=True)
class Rates:
    """The European Central Bank's daily exchange rates, in units of each currency per euro."""

    #: Each currency's rows are in order of days.
    table: Annotated[pl.DataFrame, RATES]

    @property
    def last_day(self) -> date:
        """The latest day on which any currency has a rate."""
        return cast(date, self.table["day"].max())

    @cached_property
    def first_days(self) -> dict[str, date]:
        """The first day on which each currency can be converted."""
        days = dict(self.table.group_by("currency").agg(pl.min("day")).rows())
        return days | {sign: days[code] for sign, code in _SIGNS.items()} | {_EURO: date.min}

    def require(self, currency: str) -> None:
        """Raise `NoRate` unless the ECB has ever given a rate for this currency."""
        if currency not in self.first_days:
            raise NoRate(
                f"The ECB gives no exchange rate for {currency[:20]!r}. It has "
                f"{', '.join(sorted(self.first_days.keys() - _SIGNS.keys()))}. To say what a "
                "sign such as kr stands for, set `currency` under [source.defaults]."
            )

    def find_factors(self, days: pl.Series, sources: pl.Series | str, target: str) -> pl.Series:
        """Return what one unit of each row's source currency was worth in `target` on its day.

        It is 1 where the source is null or is the target. Raise `InputError` if a rate is missing.
        """
        source = pl.lit(sources).fill_null(target)
        rows = days.to_frame("day").with_columns(currency=source)
        foreign = rows.unique().filter(pl.col("currency") != target)
        in_target = self._look_up_rates(foreign.with_columns(currency=pl.lit(target)))
        factors = foreign.with_columns(factor=in_target / self._look_up_rates(foreign))
        return rows.join(factors, rows.columns, "left", maintain_order="left")["factor"].fill_null(
            1
        )

    def _look_up_rates(self, rows: pl.DataFrame) -> pl.Series:
        """Return each row's latest rate on or before its `day`, in units of `currency` per euro.

        Raise `InputError` if a currency is unknown, or has no rate in the week up to that day.
        """
        for currency in rows["currency"].unique().sort():
            self.require(currency)
        rates = (
            rows.with_columns(pl.col("currency").replace(_SIGNS))
            .with_row_index()
            .sort("day")
            .join_asof(
                self.table.with_columns(rated_on="day"),
                on="day",
                by="currency",
                check_sortedness=False,
            )
        )
        age = (pl.col("day") - pl.col("rated_on")).dt.total_days()
        is_lacking = (age > MOST_DAYS_CARRIED).fill_null(True) & (pl.col("currency") != _EURO)
        for currency, day, rated_on in rates.filter(is_lacking)[
            :1, ["currency", "day", "rated_on"]
        ].rows():
            raise self._explain_gap(currency, day, rated_on)
        return rates.sort("index")["per_euro"].fill_null(1)

    def _explain_gap(self, currency: str, day: date, rated_on: date | None) -> InputError:
        """Return the error that says why a currency has no exchange rate on a day."""
        lacking = f"There is no exchange rate for {currency} on {day}"
        if rated_on is None:
            return NoRate(f"{lacking}: the ECB's begin on {self.first_days[currency]}.")
        late = f"{lacking}, which is more than a week past the last rate, of {rated_on}."
        later_rates = self.table.filter(pl.col("day") > rated_on, pl.col("day") <= day)
        if later_rates.height:
            return InputError(f"{late} The ECB gave none for it then, so convert it yourself.")
        return InputError(f"{late} `tcg-indices fetch rates` gets newer ones.")
