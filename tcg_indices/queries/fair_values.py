"""Cards' fair values, estimates and sales, as a home has them."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from itertools import chain
from typing import Annotated

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.domain.groups import Market, market_of
from tcg_indices.domain.schemas import ATOM, SALES, Sales, Schema
from tcg_indices.markets.pricing.asking import Asked
from tcg_indices.markets.pricing.pricer import (
    QUOTES,
    Pricer,
    RangedPrices,
    with_range,
    with_verdicts,
)
from tcg_indices.markets.pricing.records import TOP_GRADE
from tcg_indices.steps.prices.fair_values import LAST_VALUES
from tcg_indices.steps.prices.saved_states import SavedStates
from tcg_indices.storage.files import manifest as manifests
from tcg_indices.storage.files.derived import Derived
from tcg_indices.storage.files.inputs import Inputs, pricing_sales
from tcg_indices.storage.files.store import Files
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, progress
from tcg_indices.storage.sql.progress import Progress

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

_ASSET = "fair_value"
_WHOLE_GRADES = tuple(range(1, TOP_GRADE + 1))
_IS_PRICED = pl.col("fair_value") > 0


def latest(
    home: Home, printing_ids: Collection[int], on: date | None = None, *, estimates: bool = True
) -> Values:
    """A row for each atom of these printings: its latest value on or before the day.

    Where sales price the set, each whole grade that has never had a value gets an estimate.
    """
    view, valued, quoted = _View.of(home), [], [QUOTES.to_frame()]
    for day, sets in view.sets(printing_ids, on or date.max).items():
        is_asked, new_year = _is_of(chain(*sets.values())), date(day.year, 1, 1)
        ended = [(market, LAST_VALUES) for market in sets]
        valued.append(view.derived.read_many(_ASSET, ended, is_asked, pl.col("day") < new_year))
        this_year = view.derived.between(_ASSET, sets, new_year, day, is_asked, _IS_PRICED)
        valued += [] if this_year is None else [this_year]
        for market in filter(view.has_sales, sets if estimates else ()):
            sold, pricer = view.priced(market, day)
            if sold.height:
                quoted.append(pricer.quotes(day, day, Asked((), _WHOLE_GRADES, sets[market])))
    if not valued:
        return VALUES.to_frame()
    values = view.named(pl.concat(valued).sort("day").unique("member", keep="last"))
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
    graders = view.inputs.manifest.graders
    for day, sets in view.sets(printing_ids, last).items():
        tests = [_is_of(chain(*sets.values())), _IS_PRICED]
        if only is not None:
            members = only.filter(pl.col("grader").is_in(graders)).select(atoms.member(graders))
            tests.append(pl.col("member").is_in(members.to_series().implode()))
        # One set at a time, since all of a read's files are in memory at once.
        found += [view.derived.between(_ASSET, [market], first, day, *tests) for market in sets]
    if not (read := [rows for rows in found if rows is not None]):
        return VALUES.to_frame()
    return view.named(pl.concat(read)).sort(ATOM, maintain_order=True)


def sales(home: Home, printing_id: int) -> JudgedSales:
    """The printing's sales up to the horizon, by day."""
    view, found = _View.of(home), [JUDGED_SALES.to_frame()]
    for day, [market] in view.sets([printing_id], date.max).items():
        pricing, pricer = view.priced(market, day)
        is_asked = (pl.col("printing_id") == printing_id) & (pl.col("sold_on") <= day)
        if view.inputs.parts("fair_value", market):
            is_pricing = pricing_sales(market, view.inputs.supplied)
            found.append(view.derived.read("sales", market).filter(is_asked, ~is_pricing))
        if (sold := pricing.filter(is_asked)).height:
            found.append(with_verdicts(sold, pricer.state))
    return pl.concat(found, how="diagonal").sort("sold_on", *ATOM, maintain_order=True)


@dataclass(frozen=True)
class _View:
    #: The manifest, as it is stored.
    stored: bytes | None
    inputs: Inputs
    derived: Derived
    #: How far each set's fair values have been computed.
    done: dict[Market, Progress]

    @classmethod
    def of(cls, home: Home) -> "_View":
        with database.reading(home) as connection:
            database_id = database.read_facts(connection)["database_id"]
            done = progress.of_asset(connection, _ASSET)
        files = Files(home.storage_url)
        inputs = _inputs(files, stored := files.read_bytes(manifests.NAME))
        return cls(stored, inputs, Derived(files, inputs.manifest, database_id), done)

    def priced(self, market: Market, day: date) -> tuple[Sales, Pricer]:
        """The sales that price a set, and its pricer at the day's close. It must go no further."""
        files, database_id = self.derived.files, self.derived.database_id
        return _priced(files, self.stored, database_id, market, self.done[market], day)

    def sets(
        self, printing_ids: Collection[int], on: date
    ) -> dict[date, dict[Market, tuple[int, ...]]]:
        """These printings by set, and the sets by their last computed day up to this one."""
        manifest, wanted = self.inputs.manifest, pl.Series(list(printing_ids), dtype=pl.Int64)
        asked = self.inputs.printings.select("set_id", "printing_id", "listed").filter(
            "listed", pl.col("printing_id").is_in(wanted.implode())
        )
        found: dict[date, dict[Market, tuple[int, ...]]] = defaultdict(dict)
        for set_id, ids in asked.group_by("set_id").agg("printing_id").iter_rows():
            market = market_of(set_id)
            if market in self.done and market in manifest.first_days:
                day = min(on, self.done[market].through, manifest.horizon or on)
                found[day][market] = tuple(ids)
        return found

    def has_sales(self, market: Market) -> bool:
        return bool(self.inputs.parts("sales", market))

    def named(self, rows: RangedPrices) -> Values:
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


@lru_cache(maxsize=4)
def _priced(
    files: Files,
    manifest: bytes | None,
    database_id: str,
    market: Market,
    done: Progress,
    day: date,
) -> tuple[Sales, Pricer]:
    """Kept until the manifest changes, or more of the set is `done`."""
    inputs = _inputs(files, manifest)
    states = SavedStates(inputs, Derived(files, inputs.manifest, database_id), market)
    pricer = states.pricer(day)
    if states.sales.height:
        pricer.advance(day)
    return states.sales, pricer


def _is_of(printing_ids: Iterable[int]) -> pl.Expr:
    return atoms.ids(pl.col("member"))[0].is_in(list(printing_ids))
