"""Reads cards' stored fair values and sales, and computes estimates for unpriced grades."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from typing import Annotated, Self

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.domain.groups import TOKENS, Markets, Shard
from tcg_indices.domain.schemas import ATOM, SALES, Schema
from tcg_indices.markets.pricing.asking import QuoteRequest
from tcg_indices.markets.pricing.pricer import (
    PRICED_GRADES,
    Pricer,
    RangedPrices,
    with_range,
    with_verdicts,
)
from tcg_indices.markets.pricing.records import TOP_GRADE
from tcg_indices.steps.derived_tables import FAIR_VALUE
from tcg_indices.steps.derived_tables import SALES as STORED_SALES
from tcg_indices.steps.prices.fair_value_step import read_latest_values
from tcg_indices.steps.prices.pricers import Pricers
from tcg_indices.steps.step_graph import fair_value
from tcg_indices.storage.derived import Derived
from tcg_indices.storage.files.inputs import Inputs, is_priced_by_sales
from tcg_indices.storage.files.segments import is_among
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, progress

#: `basis` is `supplied`, `sales` or `estimate`. A supplied value has no `low` and `high`.
VALUES = Schema(
    {
        **{
            name: PRICED_GRADES[name]
            for name in [*ATOM, "as_of_date", "fair_value", "confidence_score"]
        },
        "low": pl.Float64(),
        "high": pl.Float64(),
        "basis": pl.String(),
    }
)
#: `set_aside` says why a sale counts in no fair value, and is null for any other.
JUDGED_SALES = Schema({**SALES, "set_aside": pl.String()})
Values = Annotated[pl.DataFrame, VALUES]
JudgedSales = Annotated[pl.DataFrame, JUDGED_SALES]
PrintingIds = Collection[int] | pl.Series

_WHOLE_GRADES = tuple(range(1, TOP_GRADE + 1))
_FEW_SETS = 500
_IS_PRICED = pl.col("fair_value") > 0
_IS_SUPPLIED = pl.col("width").is_null()


def read_latest(
    home: Home,
    printing_ids: PrintingIds,
    on: date | None = None,
    *,
    estimates: bool = True,
    grades: Collection[float] = _WHOLE_GRADES,
) -> Values:
    """Return these printings' latest fair value in each grade, on or before the day `on`.

    A value from sales that has lapsed is left out. With `estimates`, sets priced from sales also
    get an estimate for each grade without a value, of those in `grades` or ever sold.
    """
    view, valued, quoted = _CardView.open(home, printing_ids), [], [PRICED_GRADES.to_frame()]
    for shard, day, markets in view.split_by_shard(on or date.max):
        stored = read_latest_values(view.derived, shard, day, *view.build_filters(markets))
        valued.append(stored.filter(_IS_SUPPLIED | (pl.col("day") == day)))
        pricers = view.load_pricers(shard, markets, day) if estimates else {}
        for set_id, pricer in pricers.items():
            ids_in_set = view.printings.filter(set_id=set_id)["printing_id"]
            quoted.append(pricer.quotes(day, day, QuoteRequest(tuple(grades), tuple(ids_in_set))))
    if not valued:
        return VALUES.to_frame()
    values = view.to_values(pl.concat(valued))
    estimated = with_range(pl.concat(quoted).filter("is_estimate").join(values, ATOM, "anti"))
    estimated = estimated.with_columns(basis=pl.lit("estimate")).select(VALUES.names())
    return pl.concat([values, estimated]).sort(ATOM)


def read_history(
    home: Home,
    printing_ids: PrintingIds,
    first: date,
    last: date,
    only: pl.DataFrame | None = None,
) -> Values:
    """Return these printings' daily fair values from `first` to `last`, without estimates.

    `only` lists the printings, graders and grades to keep. Rows are sorted by those, then by day.
    """
    view, pieces = _CardView.open(home, printing_ids), [FAIR_VALUE.schema.to_frame()]
    filters, graders = [_IS_PRICED], view.inputs.manifest.graders
    if only is not None:
        members = only.filter(pl.col("grader").is_in(graders)).select(atoms.member(graders))
        filters.append(pl.col("member").is_in(members.to_series().implode()))
    for shard, day, markets in view.split_by_shard(last):
        stored = view.derived.segments(FAIR_VALUE, shard)
        pieces.append(stored.read(first, day, *view.build_filters(markets), *filters))
    return view.to_values(pl.concat(pieces)).sort(ATOM, maintain_order=True)


def read_sales(home: Home, printing_id: int) -> JudgedSales:
    """Return a printing's sales up to the last day computed, oldest first.

    `set_aside` says why a sale counts in no fair value, and is null for one that counts.
    """
    view, pieces = _CardView.open(home, [printing_id]), [JUDGED_SALES.to_frame()]
    is_this_printing = pl.col("printing_id") == printing_id
    for shard, day, markets in view.split_by_shard(date.max):
        is_in_set = is_among("set_id", markets["set_id"])
        sold = view.derived.segments(STORED_SALES, shard).read(
            date.min, day, is_in_set, is_this_printing
        )
        is_pricing = is_priced_by_sales(markets)
        pieces.append(sold.filter(~is_pricing).drop("set_id"))
        if (pricing := sold.filter(is_pricing).drop("set_id")).height:
            [pricer] = view.load_pricers(shard, markets, day).values()
            pieces.append(with_verdicts(pricing, pricer.state))
    return pl.concat(pieces, how="diagonal").sort("sold_on", *ATOM, maintain_order=True)


@dataclass(frozen=True)
class _CardView:
    """Some printings, with access to the fair values and sales stored for their sets."""

    inputs: Inputs
    derived: Derived
    printings: pl.DataFrame
    #: Their rows of the table of markets, with the day `through` which each has fair values.
    markets: Markets

    @classmethod
    def open(cls, home: Home, printing_ids: PrintingIds) -> Self:
        """Open the stored results for those of these printings that the home still lists."""
        inputs, wanted = Inputs.of(home), pl.Series(list(printing_ids), dtype=pl.Int64)
        printings = inputs.printings.select("set_id", "printing_id", "listed")
        printings = printings.filter("listed", is_among("printing_id", wanted))
        markets = inputs.markets.filter(pl.col("key") != TOKENS).join(printings, "set_id", "semi")
        with database.reading(home) as connection:
            derived = Derived.read(connection, inputs.files)
            keys = markets["key"].to_list() if markets.height <= _FEW_SETS else ()
            done = progress.read(connection, fair_value.asset, keys)
        return cls(inputs, derived, printings, markets.join(done.select("key", "through"), "key"))

    def split_by_shard(self, on: date) -> Iterator[tuple[Shard, date, Markets]]:
        """Yield (shard, day, markets) for each batch of the sets that can be read together.

        The day is the last one for which the batch has fair values, and at the latest `on`.
        """
        day = pl.col("through").clip(None, min(on, self.inputs.manifest.card_horizon))
        for markets in self.markets.with_columns(day).partition_by("shard", "through"):
            yield markets["shard"][0], markets["through"][0], markets

    def build_filters(self, markets: Markets) -> list[pl.Expr]:
        """Return filters that keep only the stored rows of this view's printings in these sets."""
        printing_ids = self.printings.join(markets, "set_id", "semi")["printing_id"]
        is_wanted = atoms.unpack_ids(pl.col("member"))[0].is_in(printing_ids.implode())
        return [is_among("set_id", markets["set_id"]), is_wanted]

    def load_pricers(self, shard: Shard, markets: Markets, day: date) -> dict[int, Pricer]:
        """Return the pricing model of each of these sets by set id, as of the close of the day.

        A request for a single set is cached.
        """
        manifest = self.inputs.manifest
        sales = tuple(self.derived.segments(STORED_SALES, shard).listed)
        evidence = self.inputs.files, manifest.revision, manifest.tables["printings"], sales
        request = _PricerRequest((*evidence, *markets["key"]), self, shard, markets, day)
        return (_load_pricers_cached if markets.height == 1 else _load_pricers)(request)

    def to_values(self, rows: RangedPrices) -> Values:
        """Convert stored fair values to the columns of VALUES, adding their range and `basis`."""
        basis = pl.when(_IS_SUPPLIED).then(pl.lit("supplied")).otherwise(pl.lit("sales"))
        return (
            with_range(rows.with_columns(basis=basis))
            .with_columns(*atoms.from_member(self.inputs.manifest.graders), as_of_date="day")
            .select(VALUES.names())
        )


@dataclass(frozen=True)
class _PricerRequest:
    """A request for some sets' pricing models. Equal `key`, `shard` and `day` give equal models."""

    key: tuple[object, ...]
    view: _CardView = field(compare=False)
    shard: Shard
    markets: Markets = field(compare=False)
    day: date


def _load_pricers(request: _PricerRequest) -> dict[int, Pricer]:
    """Load the requested sets' pricing models by set id, each advanced to the close of the day."""
    view, day = request.view, request.day
    pricers = Pricers(view.inputs, view.derived, request.shard, request.markets, day, day).by_set
    for pricer in pricers.values():
        pricer.advance(day)
    return pricers


#: A card's page and its chart ask three times for one set's pricer, and so does the next card's.
_load_pricers_cached = lru_cache(maxsize=4)(_load_pricers)
