"""Suspect prices: jumps, spikes that come back, and large moves across a gap."""

import numpy as np
import polars as pl

from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.groups import TOKENS, market_key
from tcg_indices.engine.market import NO_ROW, find_previous_rows
from tcg_indices.steps.batch import Batch
from tcg_indices.steps.warnings.subjects import with_subjects

JUMP = 10
#: The least factor of a spike, and of a move across a gap.
LARGE = 2
#: A spike has come back when the price is within this factor of where it was.
NEAR = 1.25
SPIKE_DAYS = 7
#: Where prices come seldom, a spike of one price lasts until the next.
ONE_PRICE_DAYS = 35

_PRICE, _BEFORE, _DAY, _SINCE = map(pl.col, ["price", "price_before", "day", "since"])


def find_steps(prices: pl.DataFrame) -> pl.DataFrame:
    """Return the prices that are far from their member's `price_before`, of the day `since`.

    `prices` has a `set_id`, `day`, `member` and `price`, each member's in order of days.
    """
    previous, price = find_previous_rows(prices), prices["price"].to_numpy()
    before, factor = price[previous], LARGE / NEAR
    is_step = (previous != NO_ROW) & ((price >= before * factor) | (before >= price * factor))
    rows = np.flatnonzero(is_step)
    steps: pl.DataFrame = prices["set_id", "day", "member", "price"][rows]
    return steps.with_columns(price_before=before[rows], since=prices["day"].gather(previous[rows]))


def find_price_warnings(batch: Batch, steps: pl.DataFrame) -> list[pl.DataFrame]:
    """Return the warnings of the batch's days. `steps` also has those of the weeks before."""
    if steps.is_empty():
        return []
    of_tokens = batch.share == TOKENS
    steps = steps.with_columns(unit=market_key(of_tokens=of_tokens))
    suspects = pl.concat([_find_jumps(steps), _find_spikes(steps)], how="diagonal")
    return [with_subjects(suspects.filter(batch.first <= _DAY), batch.inputs, of_tokens)]


def _are_apart(one: pl.Expr, other: pl.Expr, factor: float) -> pl.Expr:
    """Mark the rows where either value is at least `factor` times the other."""
    return (one >= other * factor) | (other >= one * factor)


def _find_jumps(steps: pl.DataFrame) -> pl.DataFrame:
    """Return warnings for prices that moved tenfold or more, or twofold across a gap."""
    is_jump, has_gap = _are_apart(_PRICE, _BEFORE, JUMP), _DAY - _SINCE > DAY
    gap = pl.format("across a gap since {}", _SINCE)
    when = pl.when(has_gap).then(gap).otherwise(pl.lit("in a day"))
    return steps.filter(is_jump | (has_gap & _are_apart(_PRICE, _BEFORE, LARGE))).with_columns(
        kind=pl.when(is_jump).then(pl.lit("price_jump")).otherwise(pl.lit("missed_move")),
        message=pl.format(
            "went from {} to {} {}", _round_for_reading(_BEFORE), _round_for_reading(_PRICE), when
        ),
    )


def _find_spikes(steps: pl.DataFrame) -> pl.DataFrame:
    """Return the prices that came back from a step away. `since` is the day of that step."""
    away = pl.col("day", "price", "price_before").shift().over("member").name.prefix("away_")
    start, peak, usual = map(pl.col, ["away_day", "away_price", "away_price_before"])
    longest = pl.when(start == _SINCE).then(ONE_PRICE_DAYS).otherwise(SPIKE_DAYS)
    return (
        steps.with_columns(away)
        .filter(
            _are_apart(peak, usual, LARGE),
            ~_are_apart(_PRICE, usual, NEAR),
            (_DAY - start).dt.total_days() <= longest,
        )
        .select(
            *["unit", "day", "member"],
            since=start,
            price_before=usual,
            kind=pl.lit("price_spike"),
            message=pl.format(
                "spiked from {} to {} on {} and came back to {}",
                *[
                    _round_for_reading(usual),
                    _round_for_reading(peak),
                    start,
                    _round_for_reading(_PRICE),
                ],
            ),
        )
    )


def _round_for_reading(price: pl.Expr) -> pl.Expr:
    """Round a price to six significant figures."""
    return price.round_sig_figs(6)
