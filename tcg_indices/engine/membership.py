"""Who is a member, and with what factor, at each mark. Membership never needs the level."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated

import numpy as np
import polars as pl

from tcg_indices.engine.market import MARKET, NO_ROW, Array, Grid, Market, Universe
from tcg_indices.engine.marks import inceptions, later_marks, stops
from tcg_indices.engine.rules import DECISIONS, Rules

MARK = ["index_id", "since"]
MARKS = pl.Schema(
    {
        "index_id": pl.Int64(),
        **dict.fromkeys(["since", "as_of", "used", "inception_date"], pl.Date()),
        "rebalanced": pl.Boolean(),
        "aggregate": pl.Float64(),
        "constituent_count": pl.UInt32(),
        **dict.fromkeys(["added", "removed"], pl.List(pl.Int64())),
        "too_few_for_cap": pl.Boolean(),
    }
)
#: A row per mark and member. The market's columns follow, from the member's last eligible day.
#: Those who are eligible and not yet `held` stand here too: the next rebalance may use that day.
HOLDINGS = pl.Schema(
    {
        "index_id": pl.Int64(),
        "since": pl.Date(),
        "held": pl.Boolean(),
        "factor": pl.Float64(),
        **dict.fromkeys(["effective_since", "ineligible_since", "as_of"], pl.Date()),
        "active": pl.Boolean(),
        "changed": pl.Boolean(),  # active, and new or with a new factor
        "weight": pl.Float64(),
    }
)
Marks = Annotated[pl.DataFrame, MARKS]
Holdings = Annotated[pl.DataFrame, HOLDINGS]


@dataclass(frozen=True)
class Membership:
    marks: Marks
    holdings: Holdings

    def at(self, day: date) -> "Membership":
        """The state at the close of a day that has marks, from which to carry on."""
        closing = (pl.col("as_of") == day) & (pl.col("since") > day)
        return Membership(self.marks.filter(closing), self.holdings.filter(closing))


def membership(
    market: Market,
    universe: Universe,
    rules: Rules,
    first: date,
    last: date,
    opening: Membership | None = None,
) -> Membership:
    """Marks and holdings from `first` to `last`. `opening` is the state of the day before."""
    opening = opening or Membership(MARKS.to_frame(), pl.DataFrame(schema={**HOLDINGS, **MARKET}))
    universe = universe.select("index_id", "member").sort("index_id", "member")
    priced = Grid.of(market, universe["member"])
    eligible = priced.where(market["units"].is_not_null())

    days = _market_days(market, priced, eligible, universe, rules, opening.marks)
    born = inceptions(days)
    days = pl.concat([opening.marks.select("index_id", day="used"), days.drop("could_begin")])
    begun = pl.concat([opening.marks, born], how="diagonal")
    marks = pl.concat([born, later_marks(begun, days, stops(rules, first, last))], how="diagonal")
    marks = marks.sort(MARK).with_row_index("mark")

    rows = _last_eligible(market, eligible, universe, marks, opening.holdings)
    rows = _carried_forward(_reviewed(_with_eligibility(rows, days), rules))
    # Each mark's sum is added up in order of members, so the same members give the same last digit.
    aggregate = np.bincount(rows["mark"], rows["size"].fill_null(0), marks.height).astype(float)
    rows = rows.with_columns(weight=(pl.col("size") / aggregate[rows["mark"]]).fill_nan(None))
    return Membership(
        _summarized(marks.with_columns(aggregate=aggregate), rows),
        rows.select(*HOLDINGS, *market.columns).filter(pl.col("held") | pl.col("active")),
    )


def _market_days(
    market: Market, priced: Grid, eligible: Grid, universe: Universe, rules: Rules, begun: Marks
) -> pl.DataFrame:
    """A row per index and market day. If it has not begun, does it meet the test of inception?"""
    ids, starts = np.unique(universe["index_id"], return_index=True)
    columns = priced.columns(universe["member"].to_numpy())

    def over_universes(reduce: np.ufunc, grid: Grid) -> Array:
        """For each day and index, whether any of its universe have a row, or how many."""
        return reduce.reduceat((grid.rows != NO_ROW).take(columns, axis=1), starts, axis=1)

    is_market_day = over_universes(np.logical_or, priced)
    could_begin = is_market_day & ~np.isin(ids, begun["index_id"])
    if could_begin.any():
        admissible = eligible.where(market["admissible"]) if "admissible" in market else eligible
        # An aggregate is above zero if any of its terms is.
        is_zero = (market["price"] == 0) | (market["units"] == 0)
        positive = admissible.where(~is_zero.fill_null(False))
        count = over_universes(np.add, admissible)
        could_begin &= rules.publishes(count, over_universes(np.logical_or, positive))
    line, index = is_market_day.nonzero()
    return pl.DataFrame(
        {"index_id": ids[index], "day": priced.days[line], "could_begin": could_begin[line, index]}
    )


def _last_eligible(
    market: Market, eligible: Grid, universe: Universe, marks: pl.DataFrame, opening: Holdings
) -> pl.DataFrame:
    """A row per index, member and mark, in that order, with the member's last eligible row.

    That row is in the market, or else in the opening holdings. With neither, there is no row.
    """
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
    """A member is ineligible since the first market day after its last eligible one."""
    following = days.sort("day").with_columns(missed=pl.col("day").shift(-1).over("index_id"))
    active = pl.col("day") == pl.col("used")
    missed = pl.coalesce("missed", "ineligible_since_at_opening")
    return (
        rows.join(following, ["index_id", "day"], "left", maintain_order="left")
        .with_columns(active=active, ineligible_since=pl.when(~active).then(missed))
        .with_columns(lapsed=(pl.col("ineligible_since") <= pl.col("previous")).fill_null(False))
    )


def _reviewed(rows: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """The rows with the review's decisions, which are null at marks that have no review."""
    decisions = DECISIONS.to_frame().clear(rows.height)
    candidates = rows.with_row_index("place").filter("reviewed")
    if candidates.height:
        made = rules.review(candidates).cast(DECISIONS)
        decisions = pl.DataFrame(d.scatter(made["place"], made[d.name]) for d in decisions)
    return rows.hstack(decisions)


def _carried_forward(rows: pl.DataFrame) -> pl.DataFrame:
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
            changed=held & active & (~was_held | (factor != before("factor"))),
            size=pl.when(held & active).then(pl.col("price") * pl.col("units") * factor),
        )
    )


def _summarized(marks: pl.DataFrame, rows: pl.DataFrame) -> Marks:
    member, held, was_held = pl.col("member"), pl.col("held"), pl.col("was_held")
    totals = rows.group_by("mark").agg(
        pl.col("too_few_for_cap").any(), constituent_count=pl.col("size").count()
    )
    changes = rows.select("mark", member, held, was_held).filter(held != was_held)
    changes = changes.group_by("mark").agg(added=member.filter(held), removed=member.filter(~held))
    return (
        marks.join(totals, "mark", "left", maintain_order="left")
        .join(changes, "mark", "left", maintain_order="left")
        .with_columns(
            pl.col("constituent_count", "too_few_for_cap").fill_null(strategy="zero"),
            pl.col("added", "removed").fill_null([]),
        )
        .select(MARKS.names())
        .cast(MARKS)
    )
