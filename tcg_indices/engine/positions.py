"""What each index holds on each day that it publishes, beside what it held at the close before."""

from dataclasses import dataclass

import polars as pl

from tcg_indices.engine.membership import MARK, Membership
from tcg_indices.engine.rules import Rules
from tcg_indices.engine.tallies import lookup, repeated, run_sums

ROW = ["index_id", "day"]


@dataclass(frozen=True)
class Positions:
    #: A row per index and published day, in order: `constituent_count`, `aggregate`, and the
    #: `closing_aggregate` after any rebalance that used the day.
    days: pl.DataFrame
    #: Each of those days' active members, with the market's columns and the `units` held. From the
    #: last published day come `price_before`, `units_before`, and at its close `linked_units`.
    rows: pl.DataFrame

    def totalled(self, **terms: pl.Expr) -> pl.DataFrame:
        """The days, with each term summed over each day's rows."""
        counts = self.days["constituent_count"]
        return self.days.with_columns(run_sums(term, counts) for term in self.rows.select(**terms))

    def for_each_row(self, column: str) -> pl.Series:
        return repeated(self.days[column], self.days["constituent_count"])


def positions(
    market: pl.DataFrame, members: Membership, rules: Rules, only: pl.DataFrame | None = None
) -> Positions:
    """`only` limits the indices and days to its rows."""
    dates = market["day"].rle().struct.field("value").unique().sort().alias("day")
    marks = members.marks.sort(MARK).with_columns(
        step=pl.int_range(1, pl.len() + 1, dtype=pl.UInt32).over("index_id")
    )
    calendar = _calendar(marks, dates, only)
    slots, factors = _slots(marks, members.holdings)

    def slot_in(block: pl.Series) -> pl.Expr:
        return pl.lit(block) * slots.height + pl.col("slot")

    # Every priced day of everyone who is ever a member, by index, day and member.
    priced = market.join(slots, "member", maintain_order="left")
    if slots["index_id"].n_unique() > 1:
        priced = priced.sort("index_id", maintain_order=True)
    runs = _runs(priced).join(calendar, ROW, "left", maintain_order="left")
    step, nth = (repeated(runs[name], runs["constituent_count"]) for name in ("step", "nth"))
    units, place = priced.select(
        pl.col("units") * pl.lit(factors).gather(slot_in(step)), slot_in(nth)
    )
    row_at = lookup(
        place,
        pl.int_range(len(place), dtype=pl.UInt32, eager=True),
        (len(dates) + 1) * slots.height,
    )

    rows = priced.with_columns(units)
    if units.has_nulls():
        rows = rows.drop_nulls("units")
        runs = _runs(rows).join(calendar, ROW, "left", maintain_order="left")
    days = Positions(runs, rows).totalled(aggregate=pl.col("price") * pl.col("units"))
    publishes = rules.publishes(pl.col("constituent_count"), pl.col("aggregate"))
    if not days.select(publishes.all()).item():
        rows = rows.filter(repeated(days.select(publishes).to_series(), days["constituent_count"]))
    # An index's first day points past the last date, where there are no rows.
    held = Positions(
        days.filter(publishes).with_columns(
            nth_before=pl.col("nth").shift(fill_value=len(dates)).over("index_id"),
            step_before=pl.col("closing_step").shift(fill_value=0).over("index_id"),
            closing_aggregate=pl.coalesce("rebalanced_aggregate", "aggregate"),
        ),
        rows,
    )

    rows = rows.with_columns(
        before=pl.lit(row_at).gather(slot_in(held.for_each_row("nth_before"))),
        factor=pl.lit(factors).gather(slot_in(held.for_each_row("step_before"))),
    )

    def before(column: pl.Series) -> pl.Expr:
        return pl.lit(column).gather(pl.col("before"))

    units_before = before(units)
    if "split" in market:
        # Prices and units are per original unit; `split` says how many of today's that has become.
        units_before *= before(priced["split"]) / pl.col("split")
    return Positions(
        held.days.select(*ROW, "constituent_count", "aggregate", "closing_aggregate"),
        rows.with_columns(
            price_before=before(priced["price"]),
            units_before=units_before,
            linked_units=before(priced["units"]) * pl.col("factor"),
        ).drop("slot", "before", "factor"),
    )


def _runs(rows: pl.DataFrame) -> pl.DataFrame:
    """Each index and day of these sorted rows, with its number of rows."""
    index, day = pl.col("index_id"), pl.col("day")
    starts = rows.select(
        (index.ne_missing(index.shift()) | day.ne_missing(day.shift())).arg_true()
    ).to_series()
    lengths = starts.shift(-1, fill_value=rows.height) - starts
    return rows.select(ROW)[starts].with_columns(constituent_count=lengths.cast(pl.Int64))


def _slots(marks: pl.DataFrame, holdings: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series]:
    """A `slot` for each index and member, and their factors at step × slots + slot.

    Step 0 is the time before any mark, when nothing is held.
    """
    held = (
        holdings.filter("held")
        .select(*MARK, "member", "factor")
        .join(marks.select(*MARK, "step"), MARK)
    )
    slots = held.select("index_id", "member").unique().with_row_index("slot")
    held = held.join(slots, ["index_id", "member"])
    steps = marks.select(pl.col("step").max().fill_null(0) + 1).item()
    return slots, lookup(
        held["step"] * slots.height + held["slot"], held["factor"], steps * slots.height
    )


def _calendar(marks: pl.DataFrame, dates: pl.Series, only: pl.DataFrame | None) -> pl.DataFrame:
    """For each index and date, the `step` in force during it and at its close."""
    steps = marks.select("index_id", "since", "step")
    closing = marks.select("index_id", "used", closing_step="step")
    rebalanced = marks.filter("rebalanced").select(
        "index_id", day="used", rebalanced_aggregate="aggregate"
    )
    cells = marks.select(pl.col("index_id").unique()).join(
        dates.to_frame().with_row_index("nth"), how="cross"
    )
    asked = (
        cells.with_columns(asked=True)
        if only is None
        else cells.join(only.select(*ROW, asked=True), ROW, "left")
    )
    return (
        asked.sort(ROW)
        .join_asof(steps, left_on="day", right_on="since", by="index_id", check_sortedness=False)
        .join_asof(closing, left_on="day", right_on="used", by="index_id", check_sortedness=False)
        .join(rebalanced, ROW, "left")
        .select(
            *ROW,
            "nth",
            pl.when("asked").then("step").fill_null(0),
            "closing_step",
            "rebalanced_aggregate",
        )
    )
