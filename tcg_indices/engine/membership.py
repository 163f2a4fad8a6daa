"""Who is a member, and with what factor, at each mark. Membership never needs the level.

A *market* has a row per `day` and `member` that has a price, with `price` and `units` (what an
index would hold before its factor; null if not eligible). `admissible`, if present, narrows who
counts towards inception. Each member's rows are in order of days, and each day's in order of
members. A *universe* has a row per `index_id` and `member`.
"""

from dataclasses import dataclass
from datetime import date

import polars as pl

from tcg_indices.engine.marks import inceptions, later_marks, stops
from tcg_indices.engine.rules import Rules
from tcg_indices.engine.tallies import day_number

MARK = ["index_id", "since"]
MARKS = pl.Schema(
    {
        "index_id": pl.Int64(),
        "since": pl.Date(),
        "as_of": pl.Date(),
        "used": pl.Date(),
        "inception_date": pl.Date(),
        "rebalanced": pl.Boolean(),
        "aggregate": pl.Float64(),
        "constituent_count": pl.UInt32(),
        "added": pl.List(pl.Int64()),
        "removed": pl.List(pl.Int64()),
        "too_few_for_cap": pl.Boolean(),
    }
)
_STATE = ["held", "factor", "effective_since", "ineligible_since"]
_NOT_MARKET = [*MARK, *_STATE, "as_of", "active", "changed", "weight"]


@dataclass(frozen=True)
class Membership:
    marks: pl.DataFrame
    #: A row per mark and member, with the market's columns from its last eligible day. Those who
    #: are eligible and not yet `held` stand here too, since the next rebalance may use that day.
    holdings: pl.DataFrame

    def at(self, day: date) -> "Membership":
        """The state at the close of a day that has marks, from which to carry on."""
        closing = (pl.col("as_of") == day) & (pl.col("since") > day)
        return Membership(self.marks.filter(closing), self.holdings.filter(closing))


def membership(
    market: pl.DataFrame,
    universe: pl.DataFrame,
    rules: Rules,
    first: date,
    last: date,
    opening: Membership | None = None,
) -> Membership:
    """Marks and holdings from `first` to `last`. `opening` is the state of the day before."""
    before = MARKS.to_frame() if opening is None else opening.marks
    days = _market_days(market, universe)
    born = inceptions(days, before, rules)
    days = pl.concat([before.select("index_id", day="used"), days.select("index_id", "day")])
    shared = stops(rules, first, last)
    begun = pl.concat([before, born], how="diagonal")
    marks = pl.concat([born, later_marks(begun, days, shared)], how="diagonal")

    seen = _last_seen(market, shared["as_of"], born["as_of"])
    state = _no_state(seen) if opening is None else opening.holdings
    seen = pl.concat([state.drop(_NOT_MARKET), seen], how="diagonal_relaxed")
    grid = _eligibility(marks, universe, seen, days, state)
    grid = _carry_forward(_reviewed(grid, rules), state)
    holdings = grid.filter(pl.col("held") | pl.col("active")).select(*_NOT_MARKET, *seen.columns)
    return Membership(_summarized(marks, grid), holdings)


def _market_days(market: pl.DataFrame, universe: pl.DataFrame) -> pl.DataFrame:
    admissible = pl.col("admissible") if "admissible" in market else pl.col("units").is_not_null()
    size = pl.when(admissible).then(pl.col("price") * pl.col("units"))
    return (
        market.lazy()
        .select("day", "member", size=size)
        .join(universe.lazy(), on="member")
        .group_by("index_id", "day")
        .agg(pl.col("size").sum(), admissible=pl.col("size").count())
        .collect()
    )


def _last_seen(market: pl.DataFrame, stop_dates: pl.Series, born: pl.Series) -> pl.DataFrame:
    """Each member's last eligible row up to each mark: all that membership reads of a market."""
    ends = pl.concat([stop_dates, born]).unique().sort()
    eligible = market.filter(pl.col("units").is_not_null())
    period = day_number(eligible["day"], ends)
    rows = pl.LazyFrame({"member": eligible["member"], "period": period}).with_row_index("row")
    latest = rows.group_by("member", "period").agg(pl.col("row").max()).collect()
    return eligible[latest["row"]]


def _no_state(seen: pl.DataFrame) -> pl.DataFrame:
    day, flag, number = pl.Date, pl.Boolean, pl.Float64
    types = [pl.Int64, day, flag, number, day, day, day, flag, flag, number]
    return pl.DataFrame(schema={**dict(zip(_NOT_MARKET, types, strict=True)), **seen.schema})


def _eligibility(
    marks: pl.DataFrame,
    universe: pl.DataFrame,
    seen: pl.DataFrame,
    days: pl.DataFrame,
    state: pl.DataFrame,
) -> pl.DataFrame:
    """For each mark and possible member: is it active, and if not, since when?"""
    following = days.sort("day").with_columns(missed=pl.col("day").shift(-1).over("index_id"))
    active = pl.col("day") == pl.col("used")
    return (
        marks.select(*MARK, "as_of", "used", "previous", "rebalanced", "reviewed")
        .sort("used")
        .join(universe.join(seen, on="member", how="semi"), on="index_id", maintain_order="left")
        .join_asof(
            seen.sort("day"), left_on="used", right_on="day", by="member", check_sortedness=False
        )
        .filter(pl.col("day").is_not_null())
        .join(following, on=["index_id", "day"], how="left")
        .join(
            state.select("index_id", "member", "ineligible_since", held_at_opening="held"),
            on=["index_id", "member"],
            how="left",
        )
        .with_columns(
            active=active,
            ineligible_since=pl.when(~active).then(pl.coalesce("missed", "ineligible_since")),
        )
        .with_columns(lapsed=(pl.col("ineligible_since") <= pl.col("previous")).fill_null(False))
    )


def _reviewed(grid: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    decided = rules.review(grid.filter("reviewed").sort("member"))
    decided = decided.select(*grid.columns, "held", "factor", "too_few_for_cap")
    return pl.concat([decided, grid.filter(~pl.col("reviewed"))], how="diagonal")


def _carry_forward(grid: pl.DataFrame, state: pl.DataFrame) -> pl.DataFrame:
    """Let each decision stand until the next one."""
    opening = state.select(*MARK, "member", "held", "factor", "effective_since", carried_in=True)
    held, factor = pl.col("held"), pl.col("factor")
    is_first = (pl.col("member").diff().ne_missing(0)) | (pl.col("index_id").diff().ne_missing(0))
    size = pl.when(held & pl.col("active")).then(pl.col("price") * pl.col("units") * factor)
    # Each member's first row is given a value, so that filling never crosses to the next member.
    return (
        pl.concat([grid, opening], how="diagonal")
        .sort("index_id", "member", "since")
        .with_columns(is_first=is_first)
        .with_columns(held.fill_null(pl.when("is_first").then(False)).forward_fill())
        .with_columns(
            was_held=held.shift(fill_value=False) & ~pl.col("is_first"),
            factor=pl.when(held)
            .then(factor.fill_null(pl.when("is_first").then(1.0)))
            .otherwise(1.0)
            .forward_fill(),
        )
        .with_columns(
            effective_since=pl.when(held & ~pl.col("was_held"))
            .then(pl.coalesce("effective_since", "as_of"))
            .forward_fill(),
            changed=held & pl.col("active") & (~pl.col("was_held") | (factor != factor.shift())),
            size=size,
        )
        .filter(pl.col("carried_in").is_null())
        .with_columns(
            effective_since=pl.when(held).then("effective_since"),
            # A running sum has one order of adding, so the same members give the same last digit.
            aggregate=pl.col("size").cum_sum().max().over(MARK),
        )
        .with_columns(weight=(pl.col("size") / pl.col("aggregate")).fill_nan(None))
    )


def _summarized(marks: pl.DataFrame, grid: pl.DataFrame) -> pl.DataFrame:
    member, held, was_held = pl.col("member"), pl.col("held"), pl.col("was_held")
    totals = grid.group_by(MARK).agg(
        pl.col("too_few_for_cap").any(),
        pl.col("aggregate").first(),
        constituent_count=pl.col("size").count(),
        added=member.filter(held & ~was_held),
        removed=member.filter(was_held & ~held),
    )
    return (
        marks.join(totals, on=MARK, how="left")
        .with_columns(
            pl.col("aggregate", "constituent_count", "too_few_for_cap").fill_null(strategy="zero"),
            pl.col("added", "removed").fill_null([]),
        )
        .select(MARKS.names())
        .cast(MARKS)
        .sort(MARK)
    )
