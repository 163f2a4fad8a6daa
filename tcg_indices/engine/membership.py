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
from tcg_indices.engine.marks import list_stops, mark_inceptions, mark_stops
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
#: Those who are eligible and not yet `held` stand here too: the next rebalance may use that day.
#: So do those whom the mark `removed`.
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
#: Any other mark only ended a run. The next one drops it, so every split leaves the same marks.
IS_LASTING = (
    pl.col("rebalanced")
    | (pl.col("since") == pl.col("as_of"))
    | (pl.col("as_of").dt.month_end() == pl.col("as_of"))
)


def last_marks(marks: Marks) -> Marks:
    """Return the latest mark of each index."""
    return marks.filter(pl.col("since") == pl.col("since").max().over("index_id"))


@dataclass(frozen=True)
class Membership:
    marks: Marks
    holdings: Holdings

    def at(self, day: date) -> "Membership":
        """Return the marks and holdings at a day's close, from which a later run carries on."""
        closing = (pl.col("as_of") == day) & (pl.col("since") > day)
        return Membership(self.marks.filter(closing), self.holdings.filter(closing))

    @property
    def members(self) -> pl.DataFrame:
        """The holdings that are held, each with its `weight`, which is null if it is not active."""
        size = pl.when("active").then(pl.col("price") * pl.col("units") * pl.col("factor"))
        aggregates = self.marks.select(*MARK, "aggregate")
        held = self.holdings.filter("held").join(aggregates, MARK, maintain_order="left")
        return with_weights(held, size)


class Part:
    """One shard's share of some indices: its market, and its holdings of the day before."""

    def __init__(self, market: Market, universe: Universe, opening: Holdings | None = None) -> None:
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
    """Return the marks and holdings of a market that fits in memory, from `first` to `last`.

    `opening` is the state of the day before.
    """
    part, kept = (
        Part(market, universe, opening.holdings if opening else None),
        dict[Shard, Holdings](),
    )
    begun = opening.marks if opening else MARKS.to_frame()
    marks = mark_shards([""], lambda _: part, rules, (first, last), begun, kept.__setitem__)
    return Membership(marks, kept[""])


def mark_shards(
    shards: Sequence[Shard],
    load: Callable[[Shard], Part],
    rules: Rules,
    days: tuple[date, date],
    opening: Marks,
    keep: Callable[[Shard, Holdings], object],
) -> Marks:
    """Return the marks of these days, and give each shard's holdings to `keep`."""
    load = lru_cache(maxsize=1)(load)
    market_days = pl.concat(_count_market_days(load(shard), opening) for shard in shards)
    market_days = market_days.group_by("index_id", "day").agg(
        could_begin=rules.publishes(pl.sum("count"), pl.sum("positive"))
    )
    born = mark_inceptions(market_days)
    known = pl.concat([opening.select("index_id", day="used"), market_days.drop("could_begin")])
    known = known.unique()
    begun = pl.concat([opening, born], how="diagonal")
    marks = pl.concat([born, mark_stops(begun, known, list_stops(rules, *days))], how="diagonal")
    marks = marks.sort(MARK).with_row_index("mark")

    @lru_cache(maxsize=1)
    def candidates(shard: Shard) -> pl.DataFrame:
        rows = _with_eligibility(_find_last_eligible(load(shard), marks), known)
        return _dismiss_the_leaving(rows) if "is_leaving" in rows else rows

    shortlist, totals = pl.DataFrame(), np.zeros((3, marks.height))
    if rules.shortlist and marks["reviewed"].any():
        shortlist = pl.concat(rules.shortlist(candidates(s).filter("reviewed")) for s in shards)
    for shard in shards:
        rows = _carry_decisions_forward(_apply_review(candidates(shard), rules, shortlist))
        terms = rows.select(pl.col("size", "too_few_for_cap"), count=pl.col("size").is_not_null())
        # Each sum is added up in order of members, so the same members give the same last digit.
        for total, column in zip(totals, terms.cast(pl.Float64).fill_null(0), strict=True):
            total += np.bincount(rows["mark"], column, marks.height)
        is_kept = pl.any_horizontal("held", "active", "removed")
        keep(shard, rows.select(*HOLDINGS, *load(shard).market.columns).filter(is_kept))
    aggregate, too_few, count = totals
    summed = marks.with_columns(
        aggregate=aggregate, too_few_for_cap=too_few > 0, constituent_count=count
    )
    return summed.select(MARKS.names()).cast(MARKS)


def _count_market_days(part: Part, begun: Marks) -> pl.DataFrame:
    """Return a row per index and market day, with what the test of inception adds up.

    That is the `count` of eligible members, and how many of them have a `positive` size. Both are
    left at 0 for an index that has begun.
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
    """Find for each day and index whether any of its universe have a row, or how many."""
    starts = np.unique(universe["index_id"], return_index=True)[1]
    has_row = (grid.rows != NO_ROW).take(grid.columns(universe["member"].to_numpy()), axis=1)
    return reduce.reduceat(has_row, starts, axis=1)


def _find_last_eligible(part: Part, marks: pl.DataFrame) -> pl.DataFrame:
    """Return a row per index, member and mark, in that order, with its last eligible price.

    That row is in the market, or else in the opening holdings. With neither, there is no row.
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
    known = market.vstack(earlier.cast(market.schema))
    return rows.hstack(known.drop("member")[rows["row"]])


def _with_eligibility(rows: pl.DataFrame, days: pl.DataFrame) -> pl.DataFrame:
    """Add whether each member is `active` at its mark, since when it is not, and if it `lapsed`."""
    following = days.sort("day").with_columns(missed=pl.col("day").shift(-1).over("index_id"))
    active = pl.col("day") == pl.col("used")
    missed = pl.coalesce("missed", "ineligible_since_at_opening")
    return (
        rows.join(following, ["index_id", "day"], "left", maintain_order="left")
        .with_columns(active=active, ineligible_since=pl.when(~active).then(missed))
        .with_columns(lapsed=(pl.col("ineligible_since") <= pl.col("previous")).fill_null(False))
    )


def _dismiss_the_leaving(rows: pl.DataFrame) -> pl.DataFrame:
    """Have each review remove the active members that are no longer in their universe."""
    goes = pl.col("is_leaving") & pl.col("reviewed") & pl.col("active")
    return rows.with_columns(active=pl.col("active") & ~goes, lapsed=pl.col("lapsed") | goes)


def _apply_review(rows: pl.DataFrame, rules: Rules, shortlist: pl.DataFrame) -> pl.DataFrame:
    """Add the review's decisions to the rows. They are null at marks that have no review."""
    decisions = DECISIONS.to_frame().clear(rows.height)
    candidates = rows.with_row_index("place").filter("reviewed")
    if candidates.height:
        made = rules.review(candidates, shortlist).cast(DECISIONS)
        decisions = pl.DataFrame(d.scatter(made["place"], made[d.name]) for d in decisions)
    return rows.hstack(decisions)


def _carry_decisions_forward(rows: pl.DataFrame) -> pl.DataFrame:
    """Let each decision stand until the next one."""
    is_first = pl.col("is_first")

    def standing(decided: pl.Expr, at_opening: pl.Expr) -> pl.Expr:
        # A member's first row gets a value, so that filling never crosses from the member before.
        return decided.fill_null(pl.when(is_first).then(at_opening)).forward_fill()

    def before(name: str) -> pl.Expr:
        return pl.when(is_first).then(f"{name}_at_opening").otherwise(pl.col(name).shift())

    held, was_held, active, factor = map(pl.col, ["held", "was_held", "active", "factor"])
    new_factor = pl.when(held).then(factor).otherwise(1.0)
    added_on = pl.when(held & ~was_held).then("as_of")
    differs = (pl.col(name).diff().ne_missing(0) for name in ("index_id", "member"))
    return (
        rows.with_columns(is_first=pl.any_horizontal(differs))
        .with_columns(held=standing(held, pl.col("held_at_opening")))
        .with_columns(
            was_held=before("held"),
            factor=standing(new_factor, pl.col("factor_at_opening").fill_null(1.0)),
        )
        .with_columns(
            effective_since=pl.when(held).then(
                standing(added_on, pl.col("effective_since_at_opening"))
            ),
            added=held & ~was_held,
            removed=was_held & ~held,
            changed=held & active & (~was_held | (factor != before("factor"))),
            size=pl.when(held & active).then(pl.col("price") * pl.col("units") * factor),
        )
    )
