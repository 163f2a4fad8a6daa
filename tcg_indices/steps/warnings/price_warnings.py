"""Suspect prices: jumps, spikes that come back, and large moves across a gap."""

from math import inf

import numpy as np
import polars as pl

from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.groups import TOKENS, market_key
from tcg_indices.engine.levels import NEAR_A_JUMP
from tcg_indices.engine.market import NO_ROW, find_previous_rows
from tcg_indices.steps.batch import Batch
from tcg_indices.steps.warnings.subjects import add_subjects

JUMP = 10
#: The least factor of a spike, and of a move across a gap.
LARGE = 2
#: A spike has come back when the price is within this factor of where it was.
NEAR = 1.25
SPIKE_DAYS = 7
#: Where prices come seldom, a spike of one price lasts until the next.
ONE_PRICE_DAYS = 35

_PRICE, _BEFORE, _DAY, _SINCE = map(pl.col, ["price", "price_before", "day", "since"])


def find_large_changes(prices: pl.DataFrame) -> pl.DataFrame:
    """Return the prices that are 1.6 times or more above or below their member's previous price.

    Each gets that `price_before`, and its day as `since`. `prices` has a `set_id`, `day`, `member`
    and `price`, each member's in order of days.
    """
    previous, price = find_previous_rows(prices), prices["price"].to_numpy()
    before, factor = price[previous], LARGE / NEAR
    is_large = (previous != NO_ROW) & ((price >= before * factor) | (before >= price * factor))
    rows = np.flatnonzero(is_large)
    changes: pl.DataFrame = prices["set_id", "day", "member", "price"][rows]
    return changes.with_columns(
        price_before=before[rows], since=prices["day"].gather(previous[rows])
    )


def find_price_warnings(batch: Batch, changes: pl.DataFrame) -> list[pl.DataFrame]:
    """Return warnings of price jumps, spikes and moves across a gap, on the batch's days.

    `changes` comes from `find_large_changes`, and also has those of the weeks before.
    """
    if changes.is_empty():
        return []
    of_tokens = batch.share == TOKENS
    changes = changes.with_columns(unit=market_key(of_tokens=of_tokens))
    suspects = pl.concat([_find_jumps(changes), _find_spikes(changes)], how="diagonal")
    return [add_subjects(suspects.filter(batch.first <= _DAY), batch.inputs, of_tokens)]


def is_price_jump(before: pl.Expr, after: pl.Expr, max_price_jump: float | None) -> pl.Expr:
    """Mark the price moves that the engine leaves out of a level under `max_price_jump`.

    With no limit, none is marked. The result is null where either price is.
    """
    return _are_apart(before, after, (max_price_jump or inf) * (1 - NEAR_A_JUMP))


def _are_apart(one: pl.Expr, other: pl.Expr, factor: float) -> pl.Expr:
    """Mark the rows where either value is at least `factor` times the other."""
    return (one >= other * factor) | (other >= one * factor)


def _find_jumps(changes: pl.DataFrame) -> pl.DataFrame:
    """Return warnings for prices that moved tenfold or more, or twofold across a gap."""
    is_jump, has_gap = _are_apart(_PRICE, _BEFORE, JUMP), _DAY - _SINCE > DAY
    gap = pl.format("across a gap since {}", _SINCE)
    when = pl.when(has_gap).then(gap).otherwise(pl.lit("in a day"))
    return changes.filter(is_jump | (has_gap & _are_apart(_PRICE, _BEFORE, LARGE))).with_columns(
        kind=pl.when(is_jump).then(pl.lit("price_jump")).otherwise(pl.lit("missed_move")),
        message=pl.format(
            "went from {} to {} {}", _round_price(_BEFORE), _round_price(_PRICE), when
        ),
    )


def _find_spikes(changes: pl.DataFrame) -> pl.DataFrame:
    """Return warnings for prices that doubled or halved and soon came back near where they were.

    Each is dated on the day of the return, and `since` is the day on which the price left.
    """
    away = pl.col("day", "price", "price_before").shift().over("member").name.prefix("away_")
    start, peak, usual = map(pl.col, ["away_day", "away_price", "away_price_before"])
    longest = pl.when(start == _SINCE).then(ONE_PRICE_DAYS).otherwise(SPIKE_DAYS)
    return (
        changes.with_columns(away)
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
                    _round_price(usual),
                    _round_price(peak),
                    start,
                    _round_price(_PRICE),
                ],
            ),
        )
    )


def _round_price(price: pl.Expr) -> pl.Expr:
    """Round a price to six significant figures."""
    return price.round_sig_figs(6)
