"""The arithmetic of `explain`: each member's points, and each cause's change of the divisor."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from tcg_indices.audit.holdings import (
    AFTER,
    BEFORE,
    Array,
    DailyHoldings,
    UnitChanges,
    apply_rebalances,
    find_jumps,
    sum_by_day,
    zero_nans,
)
from tcg_indices.audit.stored_history import list_event_members

CAUSES = ["population", "confidence", "members skipped", "members returned", "rebalance"]
JUMPS = "price jumps"
ROW = ["day", "member"]


@np.errstate(all="ignore")
def attribute_moves(
    blocks: Iterable[DailyHoldings],
    values: pl.DataFrame,
    events: pl.DataFrame,
    changes: pl.DataFrame,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Split a level's move by member, in points, and its divisor's change by cause.

    Both frames cover all the days of `values`, and have their unrounded figure in `exact`.
    """
    levels = values.select("day", level="exact_value", level_before=pl.col("exact_value").shift())
    swapped, set_by_rebalances = _find_swaps_in_pauses(events, levels), UnitChanges.of(changes)
    moved = [pl.DataFrame(schema={"member": pl.Int64, "exact": pl.Float64})]
    causes = [pl.DataFrame(dict.fromkeys(CAUSES, 0.0))]
    for held in blocks:
        days = pl.DataFrame({"day": held.days}).join(levels, "day", "left", maintain_order="left")
        level = days["level"].to_numpy()
        price, units = apply_rebalances(held, set_by_rebalances)
        at_close = held._replace(price=price, units=units)
        jumped = find_jumps(held, price, units, values)
        moved.append(_sum_points(at_close, held, level, jumped))
        if values["max_price_jump"].count():
            per_unit = held.price[AFTER] / level[1:] - price[BEFORE] / level[:-1]
            causes.append(pl.DataFrame({JUMPS: (units[BEFORE] * per_unit)[jumped].sum()}))
        step = zero_nans(units) * price - zero_nans(held.units) * held.price
        causes += [
            _split_by_cause(_find_changed_units(at_close, held).join(levels, "day"), swapped),
            pl.DataFrame({"rebalance": (step.sum(axis=0) / level)[:-1].sum()}),
        ]
    total = pl.concat(causes, how="diagonal").sum()
    return (
        pl.concat(moved).group_by("member").sum(),
        total.unpivot(variable_name="cause", value_name="exact"),
    )


def _sum_points(
    at_close: DailyHoldings, held: DailyHoldings, level: Array, jumped: Array
) -> pl.DataFrame:
    """Return the index points by which each member moved the level over these days.

    A day counts for a member that was active at both ends and whose price did not jump. A member
    with no such day has no row.
    """
    is_linked = ~np.isnan(at_close.units[BEFORE]) & ~np.isnan(held.units[AFTER]) & ~jumped
    units = np.where(is_linked, at_close.units[BEFORE], 0.0)
    before, price = at_close.price[BEFORE], held.price[AFTER]
    lower, move = sum_by_day(units, before), price - before
    # A price that is the same but for a redenomination's rounding has not moved.
    move[abs(move) <= price * 1e-14] = 0
    points = np.einsum("md,md,d->m", units, move, np.where(lower > 0, level[:-1] / lower, 0.0))
    linked = is_linked.any(axis=1)
    return pl.DataFrame({"member": held.members[linked], "exact": points[linked]})


def _find_changed_units(at_close: DailyHoldings, held: DailyHoldings) -> pl.DataFrame:
    """Return each member and day whose units or copies differ from the previous close's.

    A row has the price, units, population and confidence of that day and, as `_before`, that close.
    """
    before, units = at_close.units[BEFORE], held.units[AFTER]
    differs = (units != before) | (held.copies[AFTER] != held.copies[BEFORE])
    line, column = np.nonzero(differs & ~(np.isnan(before) & np.isnan(units)))
    rows = {"member": held.members[line], "day": held.days[column + 1]}
    for end, state, day in [("", held, column + 1), ("_before", at_close, column)]:
        # Only active members have copies and a confidence.
        is_active = np.where(np.isnan(held.units[line, day]), np.nan, 1.0)
        rows |= {
            f"price{end}": state.price[line, day],
            f"units{end}": state.units[line, day],
            f"population{end}": state.copies[line, day] * is_active,
            f"confidence{end}": state.confidence[line, day] * is_active,
        }
    return pl.DataFrame(rows, nan_to_null=True)


def _find_swaps_in_pauses(events: pl.DataFrame, levels: pl.DataFrame) -> pl.DataFrame:
    """Return the members that were added or removed while the index had no level.

    Each is dated to the next day that has a level, and flagged as `swapped`.
    """
    paused = events.join(levels, "day", "anti", maintain_order="left").drop("day")
    redated = paused.join_asof(levels, left_on="as_of_date", right_on="day", strategy="forward")
    swaps = pl.concat(list_event_members(redated, column) for column in ("added", "removed"))
    return swaps.select(*ROW, swapped=True).unique()


def _split_by_cause(pairs: pl.DataFrame, swapped: pl.DataFrame) -> pl.DataFrame:
    """Sum, in one row, how much each of CAUSES changed the divisor through these units.

    Population is applied first, then confidence, and any rest counts as a rebalance. Members that
    drop out or come back count as skipped or returned, unless a rebalance `swapped` them.
    """
    units, before = pl.col("units"), pl.col("units_before")
    worth = pl.col("price") / pl.col("level")
    confidence = pl.col("confidence") / pl.col("confidence_before")
    # Null for a member that was just added: its first change of units counts to the rebalance.
    after_population = before * (pl.col("population") / pl.col("population_before"))
    after_confidence = (
        pl.when(pl.col("confidence_before") == 0)
        .then(units)
        .otherwise(after_population * confidence.sqrt())
    )
    explained = pl.coalesce(after_confidence, before)
    rest = pl.when(~units.is_close(explained, rel_tol=1e-12)).then((units - explained) * worth)
    skipped = pl.when(units.is_null()).then(
        -before * pl.col("price_before") / pl.col("level_before")
    )
    returned = pl.when(before.is_null()).then(units * worth)
    is_swap = pl.col("swapped").is_not_null()
    changes = [
        (after_population - before) * worth,
        (after_confidence - after_population) * worth,
        skipped.filter(~is_swap),
        returned.filter(~is_swap),
        pl.coalesce(rest, pl.when(is_swap).then(pl.coalesce(skipped, returned))),
    ]
    return pairs.join(swapped, ROW, "left").select(
        change.sum().alias(cause) for cause, change in zip(CAUSES, changes, strict=True)
    )
