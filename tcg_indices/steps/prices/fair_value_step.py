"""The fair_value step: as supplied, or from sales where a set is supplied with none."""

from datetime import date

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.domain.calendar import DAY, list_scheduled_dates, split_by_years
from tcg_indices.domain.groups import Shard
from tcg_indices.engine.market import NO_ROW, Grid
from tcg_indices.markets.pricing.pricer import RANGED_PRICES, RangedPrices
from tcg_indices.steps.batch import Batch
from tcg_indices.steps.derived_tables import FAIR_VALUE, LATEST_VALUES, PRICING_STATES
from tcg_indices.steps.prices.market_steps import cut_into_blocks
from tcg_indices.steps.prices.pricers import STATE_YEARS, Pricers
from tcg_indices.steps.warnings.price_warnings import (
    ONE_PRICE_DAYS,
    find_large_changes,
    find_price_warnings,
)
from tcg_indices.storage.derived import Derived
from tcg_indices.storage.files.segments import Segments, is_among

_IS_PRICED = pl.col("fair_value") > 0


def compute_fair_values(batch: Batch) -> None:
    """Write each atom's fair value for the batch's days: as supplied, or estimated from sales.

    It also writes each month's last values and the pricers' states, and queues warnings of suspect
    prices. `width` is null in supplied values.
    """
    inputs, shard, manifest = batch.inputs, batch.share, batch.inputs.manifest
    eve = date.min if batch.is_from_the_start else batch.first - DAY
    states = batch.derived.open_for_writing(PRICING_STATES, shard)
    pricers = Pricers(inputs, batch.derived, shard, batch.markets, eve, batch.last)
    latest = read_latest_values(batch.derived, shard, eve, batch.is_ours)
    output, snapshots, changes = batch.output(FAIR_VALUE), batch.output(LATEST_VALUES), []
    # A pricer's state is saved at each year's end.
    for first, last in (
        days for block in cut_into_blocks(batch) for days in split_by_years(*block)
    ):
        supplied = inputs.segments("fair_value", shard).read(first, last, batch.is_ours)
        parts = [
            RANGED_PRICES.to_frame(),
            *pricers.prices(first, last),
            atoms.key_by_member(supplied, manifest.graders),
        ]
        rows = pl.concat(parts, how="diagonal", rechunk=True)
        if last > manifest.card_horizon:
            rows = rows.filter(pl.col("day") <= manifest.card_horizon)
        output.put(first, last, rows)
        priced = pl.concat([latest, rows.filter(_IS_PRICED)])
        changes.append(find_large_changes(priced.rename({"fair_value": "price"})))
        month_ends = list_scheduled_dates("monthly", first, last)
        at_month_ends = _find_latest_on(priced, month_ends)
        snapshots.put(first, last, at_month_ends)
        # A range that another follows ends with a month.
        latest = at_month_ends.filter(as_of=last).drop("as_of")
        _save_states(batch, states, pricers, last)
        batch.count(rows)
        batch.advance((last - first).days + 1)
    batch.warn(find_price_warnings(batch, _add_earlier_changes(batch, pl.concat(changes))))


def read_latest_values(derived: Derived, shard: Shard, on: date, *where: pl.Expr) -> RangedPrices:
    """Read each atom's latest positive fair value on or before a day, however old it is."""
    if on == date.min:
        return RANGED_PRICES.to_frame()
    closed = (on + DAY).replace(day=1) - DAY
    earlier = derived.segments(LATEST_VALUES, shard).read(closed, closed, *where).drop("as_of")
    later = derived.segments(FAIR_VALUE, shard).read(closed + DAY, on, *where, _IS_PRICED)
    return pl.concat([earlier, later]).filter(pl.col("member").is_last_distinct())


def _find_latest_on(prices: RangedPrices, days: list[date]) -> pl.DataFrame:
    """Return each atom's latest price on or before each of these days, with that day as `as_of`."""
    if not days:
        return LATEST_VALUES.schema.to_frame()
    members = prices["member"].unique().sort()
    pairs = pl.DataFrame({"as_of": days}).join(
        members.to_frame(), how="cross", maintain_order="left_right"
    )
    rows = Grid.of(prices, members).latest_rows(
        pairs["as_of"].to_numpy(), pairs["member"].to_numpy()
    )
    latest: pl.DataFrame = prices[rows[rows != NO_ROW]]
    return latest.with_columns(pairs["as_of"].filter(rows != NO_ROW))


def _save_states(batch: Batch, states: Segments, pricers: Pricers, day: date) -> None:
    """Store the pricers' states of this day, if it ends a recent year or is the last one computed.

    They replace that year's earlier ones, and states older than three years are dropped.
    """
    oldest = date((batch.inputs.manifest.horizon or day).year - STATE_YEARS + 1, 1, 1)
    ends_its_year = (day + DAY).year > day.year or day == batch.computed_through
    if day >= oldest and ends_its_year:
        only, nothing = batch.only(batch.is_ours), PRICING_STATES.schema.to_frame()
        states.replace(date.min, oldest - DAY, nothing, only)
        end = date.max if day == batch.computed_through else day
        states.replace(date(day.year, 1, 1), end, pricers.states(day), only)


def _add_earlier_changes(batch: Batch, changes: pl.DataFrame) -> pl.DataFrame:
    """Add the large price changes of the 35 days before the batch, for members that change in it.

    One of the batch's may be the return from a spike that began then.
    """
    lookback = ONE_PRICE_DAYS * DAY
    returning = changes.filter(pl.col("day") <= batch.first + lookback)
    if batch.is_from_the_start or returning.is_empty():
        return changes
    filters = [is_among(name, returning[name].unique()) for name in ("set_id", "member")]
    before = read_latest_values(batch.derived, batch.share, batch.first - lookback - DAY, *filters)
    since = batch.stored(FAIR_VALUE).read(
        batch.first - lookback, batch.first - DAY, *filters, _IS_PRICED
    )
    return pl.concat(
        [find_large_changes(pl.concat([before, since]).rename({"fair_value": "price"})), changes]
    )
