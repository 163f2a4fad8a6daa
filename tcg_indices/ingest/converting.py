"""Converts a source's card prices to one currency, each at the rate of its own day."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tcg_indices.domain.exchange import Rates
from tcg_indices.domain.schemas import ORIGINALS, Originals
from tcg_indices.ingest.source import Source, Table

#: By table of card prices, its columns for the day and for the amount.
PRICES = {"fair_value": ("as_of_date", "fair_value"), "sales": ("sold_on", "price")}


@dataclass(frozen=True)
class Conversion:
    """Converts card prices to the `target` currency, at the exchange rate of each price's day."""

    rates: Rates
    target: str
    #: What a price is in if it names no currency.
    unnamed: str

    def convert_source(self, source: Source) -> tuple[Source, Originals]:
        """Return the source with card prices in the target currency, and their original amounts.

        Its notes gain the counts of converted prices. Raise `InputError` if a price has no rate.
        """
        tables, notes, originals = dict(source.tables), [*source.notes], [ORIGINALS.to_frame()]
        for name in sorted(PRICES.keys() & tables.keys()):
            table, counts = _with_currencies(tables[name], source.currency), []
            for shard in table.shards():
                priced = shard.drop_nulls(PRICES[name][1])
                originals.append(self.convert_rows(priced, name)[1])
                counts.append(priced["currency"].value_counts())
            notes += self._describe_conversions(name, counts)
            tables[name] = self._convert_table(table, name)
        void = source.void_sales
        if void is not None:
            void = self.convert_rows(_fill_currencies(void, source.currency), "sales")[0]
        converted = replace(source, tables=tables, notes=notes, void_sales=void)
        return replace(converted, currency=self.target), pl.concat(originals).unique()

    def convert_rows(self, rows: pl.DataFrame, table: str) -> tuple[pl.DataFrame, Originals]:
        """Convert the prices of some sales or fair values from each row's `currency` to the target.

        Return the rows without that column, and the original amount of each converted price.
        """
        day, amount = PRICES[table]
        currency = pl.col("currency").fill_null(self.unnamed).replace(self.target, None)
        prices = rows.select(
            day=day,
            original=amount,
            currency=pl.when(pl.col(amount).is_not_null()).then(currency),
        )
        prices = prices.with_columns(price=self.convert_originals(prices))
        originals = prices.drop_nulls("currency").select(ORIGINALS.names()).unique()
        return rows.drop("currency").with_columns(prices["price"].alias(amount)), originals

    def convert_originals(self, prices: pl.DataFrame) -> pl.Series:
        """Return each `original` amount in the target currency, at the rate of its `day`.

        A row with a null `currency` is not converted. A round result is raised by the least step.
        """
        factors = self.rates.find_factors(prices["day"], prices["currency"], self.target)
        converted = prices["original"] * factors
        # A price is known to be converted by its day and amount, so it must never be a round one.
        is_round = (converted == converted.round(4)) & prices["currency"].is_not_null()
        nudged = pl.Series(np.nextafter(converted.to_numpy(), np.inf))
        return nudged.zip_with((is_round & (converted > 0)).fill_null(False), converted)

    def _convert_table(self, table: Table, name: str) -> Table:
        """Wrap a table so that its prices are converted to the target currency as they are read."""

        def rows_of(set_ids: Collection[int]) -> pl.DataFrame:
            return self.convert_rows(table.rows_of(set_ids), name)[0]

        return replace(table, rows_of=rows_of)

    def _describe_conversions(self, table: str, counts: list[pl.DataFrame]) -> list[str]:
        """Return notes on how many of a table's prices were converted, or named no currency."""
        totals = pl.concat(counts).group_by("currency").sum().sort("currency") if counts else None
        notes = []
        for currency, count in [] if totals is None else totals.rows():
            if currency is None:
                notes.append(
                    f"{table}: {count:,} name no currency, and are taken to be in {self.unnamed}. "
                    "If they are not, set `currency` under [source.defaults]."
                )
            if (currency or self.unnamed) != self.target:
                notes.append(
                    f"{table}: {count:,} converted from {currency or self.unnamed} to "
                    f"{self.target}, at the ECB's rate of each day."
                )
        return notes


def _with_currencies(table: Table, currency: str | None) -> Table:
    """Wrap a table so that its rows get the given currency if they have no such column."""
    return replace(table, rows_of=lambda ids: _fill_currencies(table.rows_of(ids), currency))


def _fill_currencies(rows: pl.DataFrame, currency: str | None) -> pl.DataFrame:
    """Add a `currency` column with this one value, unless the rows already have that column."""
    return rows if "currency" in rows else rows.with_columns(currency=pl.lit(currency, pl.String))
