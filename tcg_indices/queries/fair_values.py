"""Cards' fair values, estimates and sales, as a home has them."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Annotated

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.domain.groups import Market, market_of, set_of
from tcg_indices.domain.market_frames import Prices
from tcg_indices.domain.schemas import ATOM, SALES, Printings, Sales, Schema
from tcg_indices.markets.pricing.pricer import QUOTES, Asked, Pricer, with_range, with_verdicts
from tcg_indices.markets.pricing.records import TOP_GRADE
from tcg_indices.steps.saved_pricing import ASSET, LAST_VALUES, load_state
from tcg_indices.storage import database, progress
from tcg_indices.storage import manifest as manifests
from tcg_indices.storage.derived import Derived
from tcg_indices.storage.files import Files
from tcg_indices.storage.home import Home
from tcg_indices.storage.inputs import Inputs, pricing_sales

#: `basis` is `supplied`, `sales` or `estimate`. A supplied value has no `low` and `high`.
VALUES = Schema(
    {
        **{name: QUOTES[name] for name in [*ATOM, "as_of_date", "fair_value", "confidence_score"]},
        "low": pl.Float64(),
        "high": pl.Float64(),
        "basis": pl.String(),
    }
)
#: `set_aside` says why a sale counts in no fair value, and is null for any other.
JUDGED_SALES = Schema({**SALES, "set_aside": pl.String()})
Values = Annotated[pl.DataFrame, VALUES]
JudgedSales = Annotated[pl.DataFrame, JUDGED_SALES]

_WHOLE_GRADES = tuple(range(1, TOP_GRADE + 1))
_IS_PRICED = pl.col("fair_value") > 0


def latest(
    home: Home, printing_ids: Collection[int], on: date | None = None, *, estimates: bool = True
) -> Values:
    """A row for each atom of these printings: its latest value on or before the day.

    Where sales price the set, each whole grade that has never had a value gets an estimate.
    """
    view, valued, quoted = _View.of(home), [], [QUOTES.to_frame()]
    for market, ids, through in view.sets(printing_ids):
        day = min(on or through, through)
        stored = [view.derived.read(ASSET, market, LAST_VALUES)]
        if (stored[0]["day"] > day).any():
            year = view.derived.between(ASSET, [market], date(day.year, 1, 1), day, _is_of(ids))
            stored += [] if year is None else [year]
        valued += [rows.lazy().filter(pl.col("day") <= day, _is_of(ids)) for rows in stored]
        if estimates and (pricer := view.pricer(market, day)):
            quoted.append(pricer.quotes(day, day, Asked((), _WHOLE_GRADES, ids)))
    if not valued:
        return VALUES.to_frame()
    rows = pl.concat(valued).filter(_IS_PRICED).sort("day").unique("member", keep="last")
    values = view.named(rows.collect())
    estimated = with_range(pl.concat(quoted).filter("is_estimate").join(values, ATOM, "anti"))
    estimated = estimated.with_columns(basis=pl.lit("estimate")).select(VALUES.names())
    return pl.concat([values, estimated]).sort(ATOM)


def history(
    home: Home,
    printing_ids: Collection[int],
    first: date,
    last: date,
    only: pl.DataFrame | None = None,
) -> Values:
    """Each day's values, by atom and day, with no estimates. `only` lists the atoms to keep."""
    view, found = _View.of(home), []
    if only is not None:
        graders = view.inputs.manifest.graders
        only = only.filter(pl.col("grader").is_in(graders)).select(
            "printing_id", atoms.member(graders)
        )
    for market, ids, through in view.sets(printing_ids):
        is_asked = _is_of(ids)
        if only is not None:
            members = only.filter(pl.col("printing_id").is_in(ids))["member"]
            is_asked = pl.col("member").is_in(members.implode())
        rows = view.derived.between(ASSET, [market], first, min(last, through), is_asked)
        found += [] if rows is None else [rows]
    if not found:
        return VALUES.to_frame()
    return view.named(pl.concat(found).filter(_IS_PRICED)).sort(ATOM, maintain_order=True)


def sales(home: Home, printing_id: int) -> JudgedSales:
    """The printing's sales up to the horizon, by day."""
    view, found = _View.of(home), [JUDGED_SALES.to_frame()]
    for market, _, through in view.sets([printing_id]):
        sold = view.derived.read("sales", market).filter(
            pl.col("printing_id") == printing_id, pl.col("sold_on") <= through
        )
        is_pricing = pricing_sales(market, view.inputs.supplied)
        found.append(sold.filter(~is_pricing))
        if pricer := view.pricer(market, through):
            if pricer.sales.height:
                pricer.advance(through)
            found.append(with_verdicts(sold.filter(is_pricing), pricer.state))
    return pl.concat(found, how="diagonal").sort("sold_on", *ATOM, maintain_order=True)


@dataclass(frozen=True)
class _View:
    inputs: Inputs
    derived: Derived
    #: The last day for which each set's fair values have been computed.
    through: dict[Market, date]

    @classmethod
    def of(cls, home: Home) -> "_View":
        with database.reading(home) as connection:
            database_id = database.read_facts(connection)["database_id"]
            through = progress.through(connection, ASSET)
        files = Files(home.storage_url)
        inputs = _inputs(files, files.read_bytes(manifests.NAME))
        return cls(inputs, Derived(files, inputs.manifest, database_id), through)

    def sets(self, printing_ids: Collection[int]) -> Iterator[tuple[Market, tuple[int, ...], date]]:
        """Each computed set that holds some of these printings, with those and its last day."""
        manifest, wanted = self.inputs.manifest, pl.Series(list(printing_ids), dtype=pl.Int64)
        asked = self.inputs.printings.filter(
            "listed", pl.col("printing_id").is_in(wanted.implode())
        )
        for set_id, ids in asked.group_by("set_id").agg("printing_id").iter_rows():
            market = market_of(set_id)
            if market in self.through and market in manifest.first_days:
                yield market, tuple(ids), min(self.through[market], manifest.horizon or date.max)

    def pricer(self, market: Market, day: date) -> Pricer | None:
        """From the latest state up to the day. None for a set that no sales price."""
        if not self.inputs.parts("sales", market):
            return None
        sold: Sales = self.derived.read("sales", market).filter(
            pricing_sales(market, self.inputs.supplied), pl.col("sold_on") <= day
        )
        if sold.is_empty():
            return None
        printings: Printings = self.inputs.printings.filter("listed", set_id=set_of(market))
        return Pricer(sold, printings, load_state(self.derived, market, sold, printings, day))

    def named(self, rows: Prices) -> Values:
        basis = pl.when(pl.col("low").is_null()).then(pl.lit("supplied")).otherwise(pl.lit("sales"))
        return (
            with_range(rows)
            .with_columns(
                *atoms.from_member(self.inputs.manifest.graders), as_of_date="day", basis=basis
            )
            .select(VALUES.names())
        )


@lru_cache(maxsize=2)
def _inputs(files: Files, manifest: bytes | None) -> Inputs:
    """The same object for as long as the manifest is the same, since it keeps what it has read."""
    return Inputs(files, manifests.load(files))


def _is_of(printing_ids: tuple[int, ...]) -> pl.Expr:
    return atoms.ids(pl.col("member"))[0].is_in(printing_ids)
