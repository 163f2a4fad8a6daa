"""Who is a member, and with what factor, at each mark. Membership never needs the level.

An index may span many shards. They are taken one at a time, and only their sums are kept together.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property, lru_cache
from typing import Annotated

import numpy as np
import polars as pl

from tcg_indices.domain.groups import Shard
from tcg_indices.domain.schemas import Schema
from tcg_indices.engine.market import MARKET, NO_ROW, Array, Grid, Market, Universe, with_weights
from tcg_indices.engine.marks import list_mark_dates, mark_inceptions, mark_later_dates
from tcg_indices.engine.rules import DECISIONS, Rules

MARK = ["index_id", "since"]
MARKS = Schema(
    {
        "index_id": pl.Int64(),
        **dict.fromkeys(["since", "as_of", "used", "inception_date"], pl.Date()),
        "rebalanced": pl.Boolean(),
        "aggregate": pl.Float64(),
        "constituent_count": pl.UInt32(),
        "too_few_for_cap": pl.Boolean(),
    }
)
#: A row per mark and member. The market's columns follow, from the member's last eligible day.
#: Those that are eligible but not yet `held` have a row too: the next rebalance may use that day.
#: So do those that the mark `removed`.
HOLDINGS = Schema(
    {
        "index_id": pl.Int64(),
        "since": pl.Date(),
        "held": pl.Boolean(),
        "factor": pl.Float64(),
        **dict.fromkeys(["effective_since", "ineligible_since", "as_of"], pl.Date()),
        **dict.fromkeys(["active", "added", "removed"], pl.Boolean()),
        "changed": pl.Boolean(),  # active, and new or with a new factor
    }
)
Marks = Annotated[pl.DataFrame, MARKS]
Holdings = Annotated[pl.DataFrame, HOLDINGS]
WeightedHoldings = Annotated[pl.DataFrame, Schema({**HOLDINGS, **MARKET, "weight": pl.Float64()})]
#: Any other mark only ended a run. The next one drops it, so every split leaves the same marks.
IS_LASTING = (
    pl.col("rebalanced")
    | (pl.col("since") == pl.col("as_of"))
    | (pl.col("as_of").dt.month_end() == pl.col("as_of"))
)


def keep_last_marks(marks: Marks) -> Marks:
    """Return each index's latest mark (membership record), going by `since`."""
    return marks.filter(pl.col("since") == pl.col("since").max().over("index_id"))


@dataclass(frozen=True)
class Membership:
    """The dates on which some indices' members were recorded, and who they were on each."""

    marks: Marks
    holdings: Holdings

    def at(self, day: date) -> "Membership":
        """Return only the marks and holdings recorded at this day's close.

        A calculation of later days starts from them.
        """
        closing = (pl.col("as_of") == day) & (pl.col("since") > day)
        return Membership(self.marks.filter(closing), self.holdings.filter(closing))

    @property
    def members(self) -> WeightedHoldings:
        """The holdings flagged `held`, each with its `weight`, which is null if it is inactive."""
        size = pl.when("active").then(pl.col("price") * pl.col("units") * pl.col("factor"))
        aggregates = self.marks.select(*MARK, "aggregate")
        held = self.holdings.filter("held").join(aggregates, MARK, maintain_order="left")
        return with_weights(held, size)


class Part:
    """What one shard contributes to some indices: its market, universe and opening holdings."""

    def __init__(self, market: Market, universe: Universe, opening: Holdings | None = None) -> None:
        """Sort the universe, and lay out the market's rows by day and member.

        `opening` has the holdings of the day before, of which the held or active ones are used.
        """
        self.market = market
        self.universe = universe.select(
            "index_id", "member", pl.selectors.matches("^is_leaving$")
        ).sort("index_id", "member")
        if opening is None:
            opening = pl.DataFrame(schema={**HOLDINGS, **MARKET})
        self.opening = opening.filter(pl.col("held") | pl.col("active"))
        self.priced = Grid.of(market, self.universe["member"])

    @cached_property
    def eligible(self) -> Grid:
        """The grid of only those market rows in which the member is eligible, having units."""
        return self.priced.where(self.market["units"].is_not_null())


def compute_membership(
    market: Market,
    universe: Universe,
    rules: Rules,
    first: date,
    last: date,
    opening: Membership | None = None,
) -> Membership:
    """Decide each index's members and cap factors from `first` to `last`, all in memory.

    They are recorded at inception, at each rebalance and month end, and on `last`. `opening` is the
    membership at the close of the day before `first`.
    """
    part = Part(market, universe, opening.holdings if opening else None)
    holdings: dict[Shard, Holdings] = {}
    begun = opening.marks if opening else MARKS.to_frame()
    marks = mark_shards([""], lambda _: part, rules, (first, last), begun, holdings.__setitem__)
    return Membership(marks, holdings[""])


def mark_shards(
    shards: Sequence[Shard],
    load: Callable[[Shard], Part],
    rules: Rules,
    days: tuple[date, date],
    opening: Marks,
    save: Callable[[Shard, Holdings], object],
) -> Marks:
    """Decide each index's members and cap factors over `days`, loading one shard at a time.

    Pass each shard's holdings to `save`, and return the marks: a row for each index and date on
    which its members were recorded, with totals over all shards. `opening` has the earlier marks.
    """
    load = lru_cache(maxsize=1)(load)
    market_days = pl.concat(_count_market_days(load(shard), opening) for shard in shards)
    market_days = market_days.group_by("index_id", "day").agg(
        could_begin=rules.publishes(pl.sum("count"), pl.sum("positive"))
    )
    inceptions = mark_inceptions(market_days)
    index_days = pl.concat(
        [opening.select("index_id", day="used"), market_days.drop("could_begin")]
    )
    index_days = index_days.unique()
    begun = pl.concat([opening, inceptions], how="diagonal")
    marks = pl.concat(
        [inceptions, mark_later_dates(begun, index_days, list_mark_dates(rules, *days))],
        how="diagonal",
    )
    marks = marks.sort(MARK).with_row_index("mark")

    @lru_cache(maxsize=1)
    def find_candidates(shard: Shard) -> pl.DataFrame:
        """Return a shard's possible members at each mark, with their prices and eligibility."""
        rows = _with_eligibility(_find_last_eligible(load(shard), marks), index_days)
        return _remove_leavers(rows) if "is_leaving" in rows else rows

    shortlist, totals = pl.DataFrame(), np.zeros((3, marks.height))
    if rules.shortlist and marks["reviewed"].any():
        shortlist = pl.concat(
            rules.shortlist(find_candidates(s).filter("reviewed")) for s in shards
        )
    for shard in shards:
        rows = _carry_decisions_forward(_apply_review(find_candidates(shard), rules, shortlist))
        terms = rows.select(pl.col("size", "too_few_for_cap"), count=pl.col("size").is_not_null())
        # Each sum is added up in order of members, so the same members give the same last digit.
        for total, column in zip(totals, terms.cast(pl.Float64).fill_null(0), strict=True):
            total += np.bincount(rows["mark"], column, marks.height)
        is_recorded = pl.any_horizontal("held", "active", "removed")
        save(shard, rows.select(*HOLDINGS, *load(shard).market.columns).filter(is_recorded))
    aggregate, too_few, count = totals
    summed = marks.with_columns(
        aggregate=aggregate, too_few_for_cap=too_few > 0, constituent_count=count
    )
    return summed.select(MARKS.names()).cast(MARKS)


def _count_market_days(part: Part, begun: Marks) -> pl.DataFrame:
    """Return a row for each index and day on which any of its universe has a price.

    It has the `count` of members that could be admitted, and how many have a `positive` size. Both
    decide inception, so they are left at 0 for an index that has `begun`.
    """
    market, priced, universe = part.market, part.priced, part.universe
    ids = np.unique(universe["index_id"])
    is_market_day = _reduce_over_universes(np.logical_or, priced, universe)
    count, positive = np.zeros((2, *is_market_day.shape), np.int64)
    is_waiting = ~np.isin(ids, begun["index_id"]) & is_market_day.any(axis=0)
    if is_waiting.any():
        waiting = universe.filter(pl.col("index_id").is_in(ids[is_waiting]))
        eligible = part.eligible
        admissible = eligible.where(market["admissible"]) if "admissible" in market else eligible
        is_zero = ((market["price"] == 0) | (market["units"] == 0)).fill_null(False)
        count[:, is_waiting] = _reduce_over_universes(np.add, admissible, waiting)
        positive[:, is_waiting] = _reduce_over_universes(
            np.add, admissible.where(~is_zero), waiting
        )
    line, index = cells = is_market_day.nonzero()
    return pl.DataFrame(
        {
            "index_id": ids[index],
            "day": priced.days[line],
            "count": count[cells],
            "positive": positive[cells],
        }
    )


def _reduce_over_universes(reduce: np.ufunc, grid: Grid, universe: Universe) -> Array:
    """Return a matrix, days by indices, that sums up which members have a row in the grid.

    `np.add` counts an index's members with a row, and `np.logical_or` tells whether there is any.
    """
    starts = np.unique(universe["index_id"], return_index=True)[1]
    has_row = (grid.rows != NO_ROW).take(grid.columns(universe["member"].to_numpy()), axis=1)
    return reduce.reduceat(has_row, starts, axis=1)


def _find_last_eligible(part: Part, marks: pl.DataFrame) -> pl.DataFrame:
    """Return a row per index, member and mark, with the member's last eligible price by then.

    It comes from the market, or else from the opening holdings. A member in neither has no row.
    """
    market, eligible, universe, opening = part.market, part.eligible, part.universe, part.opening
    state = ["held", "factor", "effective_since", "ineligible_since"]
    at_opening = opening.select(
        "index_id",
        "member",
        pl.col(state).name.suffix("_at_opening"),
        row=market.height + pl.int_range(pl.len()),
    )
    dates = marks.select("mark", *MARK, "as_of", "used", "previous", "rebalanced", "reviewed")
    rows = (
        universe.join(at_opening, ["index_id", "member"], "left", maintain_order="left")
        .with_columns(pl.col("held_at_opening").fill_null(False))
        .join(dates, "index_id", maintain_order="left_right")
    )
    latest = pl.lit(eligible.latest_rows(rows["used"].to_numpy(), rows["member"].to_numpy()))
    row = pl.when(latest != NO_ROW).then(latest).otherwise("row")
    rows = rows.with_columns(row=row).drop_nulls("row")
    earlier = pl.concat([market.clear(), opening], how="diagonal_relaxed").select(market.columns)
    all_prices = market.vstack(earlier.cast(market.schema))
    return rows.hstack(all_prices.drop("member")[rows["row"]])


def _with_eligibility(rows: pl.DataFrame, days: pl.DataFrame) -> pl.DataFrame:
    """Add `active` (eligible on the day that the mark uses), `ineligible_since` and `lapsed`.

    A member has lapsed if it has been ineligible since the previous rebalance date or longer.
    """
    following = days.sort("day").with_columns(missed=pl.col("day").shift(-1).over("index_id"))
    active = pl.col("day") == pl.col("used")
    missed = pl.coalesce("missed", "ineligible_since_at_opening")
    return (
        rows.join(following, ["index_id", "day"], "left", maintain_order="left")
        .with_columns(active=active, ineligible_since=pl.when(~active).then(missed))
        .with_columns(lapsed=(pl.col("ineligible_since") <= pl.col("previous")).fill_null(False))
    )


def _remove_leavers(rows: pl.DataFrame) -> pl.DataFrame:
    """Flag active `is_leaving` members as inactive and lapsed wherever membership is reviewed.

    The review then removes them.
    """
    leaves = pl.col("is_leaving") & pl.col("reviewed") & pl.col("active")
    return rows.with_columns(active=pl.col("active") & ~leaves, lapsed=pl.col("lapsed") | leaves)


def _apply_review(rows: pl.DataFrame, rules: Rules, shortlist: pl.DataFrame) -> pl.DataFrame:
    """Run the rules' review on the `reviewed` rows, and add its decisions as columns.

    They are `held`, `factor` and `too_few_for_cap`, and are null in all other rows.
    """
    decisions = DECISIONS.to_frame().clear(rows.height)
    candidates = rows.with_row_index("place").filter("reviewed")
    if candidates.height:
        reviewed = rules.review(candidates, shortlist).cast(DECISIONS)
        decisions = pl.DataFrame(d.scatter(reviewed["place"], reviewed[d.name]) for d in decisions)
    return rows.hstack(decisions)


def _carry_decisions_forward(rows: pl.DataFrame) -> pl.DataFrame:
    """Fill each member's `held` and `factor` forward from one review to the next.

    Add what follows from them: `added`, `removed`, `changed`, `effective_since` and `size`.
    """
    is_first = pl.col("is_first")

    def fill_forward(decided: pl.Expr, at_opening: pl.Expr) -> pl.Expr:
        """Fill nulls with the member's last decision, or before any with its opening value."""
        # A member's first row gets a value, so that filling never crosses from the member before.
        return decided.fill_null(pl.when(is_first).then(at_opening)).forward_fill()

    def at_previous_mark(name: str) -> pl.Expr:
        """Return a column's value in the member's previous row, or else its opening value."""
        return pl.when(is_first).then(f"{name}_at_opening").otherwise(pl.col(name).shift())

    held, was_held, active, factor = map(pl.col, ["held", "was_held", "active", "factor"])
    new_factor = pl.when(held).then(factor).otherwise(1.0)
    added_on = pl.when(held & ~was_held).then("as_of")
    differs = (pl.col(name).diff().ne_missing(0) for name in ("index_id", "member"))
    return (
        rows.with_columns(is_first=pl.any_horizontal(differs))
        .with_columns(held=fill_forward(held, pl.col("held_at_opening")))
        .with_columns(
            was_held=at_previous_mark("held"),
            factor=fill_forward(new_factor, pl.col("factor_at_opening").fill_null(1.0)),
        )
        .with_columns(
            effective_since=pl.when(held).then(
                fill_forward(added_on, pl.col("effective_since_at_opening"))
            ),
            added=held & ~was_held,
            removed=was_held & ~held,
            changed=held & active & (~was_held | (factor != at_previous_mark("factor"))),
            size=pl.when(held & active).then(pl.col("price") * pl.col("units") * factor),
        )
    )
