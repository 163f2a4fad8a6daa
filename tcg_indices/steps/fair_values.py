"""The fair_value asset: as supplied, or from sales where a set is supplied with none."""

from datetime import date
from functools import lru_cache

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.domain.groups import Market, set_of
from tcg_indices.domain.market_frames import Prices
from tcg_indices.domain.schemas import FairValues
from tcg_indices.markets.pricing.fair_value import from_sales
from tcg_indices.steps import suspects
from tcg_indices.steps.markets import by_years
from tcg_indices.steps.work import Outcome, Work
from tcg_indices.storage.inputs import pricing_sales

_CARD = pl.format("{} ({}, printing {})", atoms.display_name(), "set_name", "printing_id")


def fair_value(work: Work) -> Outcome:
    inputs, manifest = work.inputs, work.inputs.manifest

    @lru_cache(maxsize=1)
    def priced_by_sales(market: Market) -> FairValues:
        sales = work.derived.read("sales", market).filter(pricing_sales(market, inputs.supplied))
        printings = inputs.printings.filter("listed", set_id=set_of(market))
        return from_sales(sales, printings, work.first, work.last, manifest.settings.half_grades)

    def make(market: Market, first: date, last: date) -> Prices:
        supplied = inputs.between("fair_value", market, first, last)
        own = priced_by_sales(market).filter(pl.col("as_of_date").is_between(first, last))
        rows = pl.concat([own, supplied], how="diagonal")
        return atoms.by_member(rows, manifest.graders).sort("day", "member")

    def warn(market: Market, rows: Prices) -> pl.DataFrame:
        jumps = suspects.price_jumps(rows, "fair_value")
        named = jumps.with_columns(atoms.from_member(manifest.graders)).join(
            inputs.printings, "printing_id"
        )
        return suspects.jump_warnings(named, "fair_value", _CARD, market)

    return by_years(work, make, warn)
