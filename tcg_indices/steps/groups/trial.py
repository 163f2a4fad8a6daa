"""A basket that is only tried: its levels, from the stored markets, with nothing written."""

from dataclasses import dataclass, replace
from datetime import date

import polars as pl

from tcg_indices.domain.calendar import DAY, years
from tcg_indices.domain.errors import InputError, UserError
from tcg_indices.domain.groups import IndexGroup, Kind
from tcg_indices.domain.market_frames import ATOM_DAYS, AtomDays
from tcg_indices.domain.rules import Basket
from tcg_indices.domain.schemas import ATOM
from tcg_indices.engine.levels import ANCHORS
from tcg_indices.markets.cards import baskets, weights
from tcg_indices.markets.feeds import feed
from tcg_indices.markets.indices import basket_rows
from tcg_indices.steps.groups.calculation import Calculation, last_marks
from tcg_indices.steps.plan import Plan
from tcg_indices.steps.prices.markets import make_atom_days
from tcg_indices.storage.files.derived import Derived
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, levels

#: A small basket's market is read once, and not for each block.
ROWS_READ_AT_ONCE = 4_000_000
_MEMBERS = pl.Schema(
    {"member": pl.Int64(), "price": pl.Float64(), "population": pl.Int64(), "weight": pl.Float64()}
)


@dataclass(frozen=True)
class Trial:
    #: In the columns of `index_values`, with the basket's `slug`.
    values: pl.DataFrame
    weighting: str
    #: How many printings pass its tests, and in how many sets it has a fair value.
    printings: int
    sets: int
    #: The engine's holdings at the horizon: `member`, `price`, `population` and `weight`.
    members: pl.DataFrame
    warnings: list[str]


def basket_values(home: Home, basket: Basket) -> Trial:
    inputs = Inputs.of(home)
    manifest, printings = inputs.manifest, inputs.printings.filter("listed")
    with database.reading(home) as connection:
        plan = Plan.read(manifest, connection)
    known = weights.evidence(inputs.census, printings, manifest.settings.half_grades)
    row = basket_rows(basket, printings, known).row(0, named=True)
    group = IndexGroup(
        key="",
        kind=Kind.BASKET,
        name=basket.title,
        rules=basket,
        weighting=row["weighting"],
        markets=row["markets"],
    )
    graders = list(dict.fromkeys([*manifest.graders, *(grader for grader, _ in basket.graded)]))
    _refuse_unpriced_half_grades(basket, inputs, known)
    index = pl.DataFrame({"index_id": [0], "slug": [basket.slug]})
    fed = feed([group], index, inputs, graders)
    assert fed is not None
    derived, markets = (
        Derived(inputs.files, manifest, plan.facts["database_id"]),
        list(group.markets),
    )
    first = max(basket.start, min(map(manifest.first_day, markets), default=date.max))
    last = _computed_through(plan, markets)
    is_stored = all(
        manifest.carry_days(market) >= basket.carry_days
        and manifest.graded(market) >= set(basket.graded)
        for market in markets
    )

    def read(start: date, end: date) -> AtomDays:
        if not is_stored:
            return make_atom_days(derived, markets, basket.carry_days, start, end, fed.concerns)
        parts = (derived.between("market_cap", markets, *days) for days in years(start, end))
        return pl.concat(
            [ATOM_DAYS.to_frame(), *(p.filter(fed.concerns) for p in parts if p is not None)]
        )

    values, members = _calculated(Calculation(fed, read), first, last)
    return Trial(
        levels.as_published(values).with_columns(slug=pl.lit(basket.slug)),
        row["weighting"],
        len(row["printings"]),
        len(markets),
        members,
        list(baskets.doubts(basket, printings)),
    )


def _calculated(
    calculation: Calculation, first: date, last: date
) -> tuple[pl.DataFrame, pl.DataFrame]:
    if first > last:
        return levels.NO_LEVELS, _MEMBERS.to_frame()
    if len(calculation.feed.members) * (last - first).days < ROWS_READ_AT_ONCE:
        rows = calculation.read(first, last).sort("day", "member")
        calculation = replace(
            calculation, read=lambda a, b: rows.filter(pl.col("day").is_between(a, b))
        )
    found = [
        (b.marks, b.holdings.filter("held")) for b in calculation.memberships(first, last, None)
    ]
    marks, holdings = (pl.concat(parts) for parts in zip(*found, strict=True))

    def holdings_at(some: pl.DataFrame) -> pl.DataFrame:
        rows: pl.DataFrame = holdings.filter(pl.col("since").is_in(some["since"].implode()))
        return rows

    blocks = calculation.levels(first, last, marks, holdings_at, ANCHORS.to_frame())
    values = pl.concat([levels.NO_LEVELS, *(b.values for b in blocks)], how="diagonal_relaxed")
    return values, holdings_at(last_marks(marks)).select(_MEMBERS.names())


def _computed_through(plan: Plan, markets: list[str]) -> date:
    """While a run adds days, the days before them can be used."""
    backlogs = [plan.backlog("market_cap", market) for market in markets]
    if any(backlog.cause != "new days" for backlog in backlogs):
        raise UserError("A basket can be tried once `tcg-indices run` has caught up.")
    return min([plan.horizon, *(backlog.first - DAY for backlog in backlogs)])


def _refuse_unpriced_half_grades(basket: Basket, inputs: Inputs, known: pl.DataFrame) -> None:
    """Sales give a half grade a value of its own only where the home's settings ask for it."""
    asked = weights.evidence(
        inputs.census, inputs.printings.filter("listed"), [p for p in basket.graded if p[1] % 1]
    )
    lacking = weights.valued(asked, basket).join(weights.valued(known, basket), ATOM, "anti")
    if lacking.join(baskets.selected(basket, inputs.printings), "printing_id", "semi").height:
        raise InputError(
            f"This home has no fair values for grade {lacking['grade'][0]:g}: its sales count for "
            "the whole grade below. Add the basket to the settings, and run."
        )
