"""A basket that is only tried: its levels, from the stored markets, with nothing written."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Annotated

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.errors import UserError
from tcg_indices.domain.group_rules import Basket
from tcg_indices.domain.groups import IndexGroup, Kind, Markets, Shard
from tcg_indices.domain.market_frames import PRICES, AtomDays
from tcg_indices.domain.schemas import Schema
from tcg_indices.engine.levels import ANCHORS
from tcg_indices.engine.membership import MARK, MARKS, Holdings, Marks, Membership, keep_last_marks
from tcg_indices.markets.cards import basket_members, weightings
from tcg_indices.markets.engine_setup import make_card_setup
from tcg_indices.markets.index_list import make_basket_row
from tcg_indices.steps.backlog import Plan
from tcg_indices.steps.derived_tables import FAIR_VALUE, HOLDINGS, MARKET_CAP
from tcg_indices.steps.groups.calculation import Calculation, PriceReader
from tcg_indices.steps.groups.freshness import Freshness
from tcg_indices.steps.prices.market_steps import make_atom_days
from tcg_indices.steps.step_graph import market_cap
from tcg_indices.storage.derived import Derived
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.files.segments import is_among
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, level_rows

#: A small basket's prices are read once, and not for each pass over its days.
ROWS_READ_AT_ONCE = 4_000_000
MEMBERS = Schema(
    {"member": pl.Int64(), "price": pl.Float64(), "population": pl.Int64(), "weight": pl.Float64()}
)


@dataclass(frozen=True)
class Trial:
    """The levels and latest members of a basket that was calculated and not stored."""

    #: In the columns of `index_values`, with the basket's `slug`.
    values: pl.DataFrame
    weighting: str
    #: How many printings pass its tests, and in how many sets it has a fair value.
    printings: int
    sets: int
    #: The engine's holdings at the horizon.
    members: Annotated[pl.DataFrame, MEMBERS]
    warnings: list[str]


@dataclass(frozen=True)
class _InMemory:
    """A shard's atom-days, read once and held in memory."""

    rows: AtomDays

    def read(self, first: date, last: date, *where: pl.Expr) -> AtomDays:
        """Return the loaded rows from `first` to `last` that pass the filters."""
        return self.rows.filter(pl.col("day").is_between(first, last), *where)

    def read_days(self, wanted: pl.DataFrame, *where: pl.Expr) -> AtomDays:
        """Return the loaded rows of any set on the wanted days that pass the filters."""
        return self.rows.filter(is_among("day", wanted["day"].unique()), *where)


@dataclass(frozen=True)
class _MadeAfresh:
    """Builds atom-days on demand, where the stored ones lack the basket's grades or carry."""

    derived: Derived
    shard: Shard
    graders: list[str]
    carry_days: int

    def read(self, first: date, last: date, *where: pl.Expr) -> AtomDays:
        """Build the atom-days from `first` to `last` that pass the filters."""
        wanted, earlier = (
            pl.all_horizontal(True, *where),
            (first - self.carry_days * DAY, first - DAY),
        )
        opening = self.derived.segments(FAIR_VALUE, self.shard).read(
            *earlier, wanted, columns=PRICES.names()
        )
        days = [(first, last)]
        return next(
            make_atom_days(
                self.derived, self.shard, self.graders, wanted, self.carry_days, days, opening
            )
        )

    def read_days(self, wanted: pl.DataFrame, *where: pl.Expr) -> AtomDays:
        """Build the atom-days that pass the filters, for each wanted day in turn."""
        return pl.concat(self.read(day, day, *where) for day in wanted["day"].unique().sort())


def compute_trial(home: Home, basket: Basket) -> Trial:
    """Calculate a basket's levels and latest members from the home's prices, storing nothing.

    Raise `UserError` if those prices are waiting to be recomputed.
    """
    inputs = Inputs.of(home)
    manifest, printings = inputs.manifest, inputs.printings.filter("listed")
    basket = manifest.settings.with_defaults(basket)
    with database.reading(home) as connection:
        plan, derived = Plan.read(inputs, connection), Derived.read(connection, inputs.files)
    evidence = weightings.gather_evidence(inputs.census, printings)
    index = make_basket_row(basket, printings, evidence).with_columns(index_id=pl.lit(0, pl.Int64))
    group = IndexGroup(
        "", Kind.BASKET, basket.title, basket, index["weighting"][0], index["markets"][0].to_list()
    )
    graders = list(dict.fromkeys([*manifest.graders, *(grader for grader, _ in basket.graded)]))
    setup = make_card_setup(group, index, inputs.printings, inputs.census, graders)
    markets = inputs.markets.filter(pl.col("key").is_in(group.markets))
    first = max(basket.start, min(markets["first_day"], default=date.max))
    last = _find_last_usable_day(plan, markets)
    codes = pl.lit(atoms.encode_grades(basket.graded, graders)).list.set_difference("grades")
    lacking = markets.filter((pl.col("carry_days") < basket.carry_days) | (codes.list.len() > 0))
    members = setup.universe(markets["set_id"])["member"]

    def open_prices(shard: Shard) -> PriceReader:
        """Return a reader of a shard's atom-days, which loads them at once if they are few."""
        stored: PriceReader = derived.segments(MARKET_CAP, shard)
        stored = (
            _MadeAfresh(derived, shard, graders, basket.carry_days) if lacking.height else stored
        )
        if len(members) * (last - first).days >= ROWS_READ_AT_ONCE:
            return stored
        filters = is_among("set_id", markets["set_id"]), pl.col("member").is_in(members.implode())
        return _InMemory(stored.read(first, last, *filters).rechunk())

    holdings: dict[Shard, list[Holdings]] = defaultdict(lambda: [HOLDINGS.schema.to_frame()])

    def holdings_at(shard: Shard, marks: Marks, *where: pl.Expr) -> Holdings:
        rows = pl.concat(holdings[shard], how="diagonal").filter(True, *where)
        return rows.join(marks, MARK, "semi", maintain_order="left")

    sets = markets.select("set_id", "shard", index_id=pl.lit(0, pl.Int64))
    calculation = Calculation(
        setup,
        sets,
        lru_cache(open_prices),
        holdings_at,
        Freshness.of(inputs, derived, graders, basket),
    )
    marks = MARKS.to_frame()
    for start, end in calculation.blocks(first, last):
        opening = marks.filter(pl.col("as_of") == start - DAY, pl.col("since") == start)
        new = calculation.mark(
            start, end, opening, lambda shard, rows: holdings[shard].append(rows)
        )
        marks = pl.concat([marks, new])
    blocks = calculation.levels(first, last, marks, ANCHORS.to_frame())
    values = pl.concat([level_rows.NO_LEVELS, *(b.values for b in blocks)], how="diagonal_relaxed")
    closing = keep_last_marks(marks)
    held = pl.concat(holdings_at(shard, closing) for shard in calculation.shards or [""])
    return Trial(
        level_rows.to_published_rows(values).with_columns(slug=pl.lit(basket.slug)),
        index["weighting"][0],
        len(index["printings"][0]),
        markets.height,
        Membership(closing, held).members.select(MEMBERS.names()),
        list(basket_members.describe_unmatched(basket, printings)),
    )


def _find_last_usable_day(plan: Plan, markets: Markets) -> date:
    """Return the last day up to which all these markets' stored prices are up to date.

    Raise `UserError` if any of their stored days is waiting to be recomputed.
    """
    backlog = plan.backlog.filter(asset=market_cap.asset).join(markets, "key", "semi")
    if not backlog["only_lacks_days"].all():
        raise UserError("A basket can be tried once `tcg-indices run` has caught up.")
    return min([plan.manifest.card_horizon, *(day - DAY for day in backlog["first"].unique())])
