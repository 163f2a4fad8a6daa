"""Suspect prices: jumps, spikes that come back, and large moves across a gap."""

from dataclasses import dataclass, field
from datetime import date

import polars as pl

from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.groups import TOKENS, Market
from tcg_indices.steps.warnings.subjects import with_subjects
from tcg_indices.steps.work import Work

JUMP = 10
#: The least factor of a spike, and of a move across a gap.
LARGE = 2
#: A spike has come back when the price is within this factor of where it was.
NEAR = 1.25
SPIKE_DAYS = 7
#: Where prices come seldom, a spike of one price lasts until the next.
ONE_PRICE_DAYS = 35
_FEW_ROWS = 20_000

_PRICE, _BEFORE, _DAY, _SINCE = map(pl.col, ["price", "price_before", "day", "since"])


def _differ(one: pl.Expr, other: pl.Expr, factor: float) -> pl.Expr:
    return (one >= other * factor) | (other >= one * factor)


_IS_STEP = _differ(_PRICE, _BEFORE, LARGE / NEAR)


@dataclass
class PriceWatch:
    """Is shown a market asset's rows as they are made, and then gives their warnings."""

    work: Work
    #: The asset's column of prices.
    price: str
    _seen: list[pl.DataFrame] = field(default_factory=list)
    _seen_from: dict[Market, date] = field(default_factory=dict)

    def see(self, market: Market, rows: pl.DataFrame, before: pl.DataFrame | None) -> None:
        """A market's days must come in order. `before` has stored days, up to the work's eve."""
        if before is not None:
            eve = self.work.first - DAY
            rows = pl.concat([before.filter(eve == _DAY), rows])
            self._seen_from[market] = eve
        self._seen.append(self._prices(market, rows))

    def warnings(self) -> list[pl.DataFrame]:
        work, is_new = self.work, self.work.first <= _DAY
        seen = _with_prices_before(pl.concat(self._seen, how="diagonal"))
        # Only these members need their history, and on most days there are few.
        open_ended = seen.filter(is_new, _BEFORE.is_null() | _IS_STEP)
        if open_ended.is_empty():
            return []
        history = [
            self._prices(market, rows)
            for market, members in open_ended.group_by("unit").agg("member").iter_rows()
            if (rows := self._history(market, members)) is not None
        ]
        steps = _with_prices_before(pl.concat([*history, seen], how="diagonal")).filter(_IS_STEP)
        found = pl.concat([_jumps(steps), _spikes(steps)], how="diagonal").filter(is_new)
        return [with_subjects(found, work.inputs, TOKENS in work.keys)]

    def _history(self, market: Market, members: list[int]) -> pl.DataFrame | None:
        """Their rows before those that were seen."""
        work = self.work
        days = work.inputs.manifest.first_day(market), self._seen_from.get(market, work.first) - DAY
        return work.derived.between(work.asset, [market], *days, pl.col("member").is_in(members))

    def _prices(self, market: Market, rows: pl.DataFrame) -> pl.DataFrame:
        is_quoted = pl.col("age") == 0 if "age" in rows else True
        quoted = rows.lazy().filter(is_quoted, pl.col(self.price) > 0)
        prices: pl.DataFrame = quoted.select("day", "member", price=self.price).collect()
        if prices.height > _FEW_ROWS:
            # Keep the steps, and the ends by which these days join those before and after.
            is_end = _BEFORE.is_null() | pl.col("member").is_last_distinct()
            prices = _with_prices_before(prices).filter(is_end | _IS_STEP)
        return prices.with_columns(unit=pl.lit(market))


def _with_prices_before(prices: pl.DataFrame) -> pl.DataFrame:
    """Each row with its member's `price_before` and that price's day (`since`), however old."""
    found = {"price_before": _PRICE.shift().over("member"), "since": _DAY.shift().over("member")}
    if "since" in prices:
        found = {name: pl.coalesce(name, shifted) for name, shifted in found.items()}
    return prices.with_columns(**found)


def _jumps(steps: pl.DataFrame) -> pl.DataFrame:
    is_jump, has_gap = _differ(_PRICE, _BEFORE, JUMP), _DAY - _SINCE > DAY
    gap = pl.format("across a gap since {}", _SINCE)
    when = pl.when(has_gap).then(gap).otherwise(pl.lit("in a day"))
    return steps.filter(is_jump | (has_gap & _differ(_PRICE, _BEFORE, LARGE))).with_columns(
        kind=pl.when(is_jump).then(pl.lit("price_jump")).otherwise(pl.lit("missed_move")),
        message=pl.format("went from {} to {} {}", _shown(_BEFORE), _shown(_PRICE), when),
    )


def _spikes(steps: pl.DataFrame) -> pl.DataFrame:
    """A step away and the member's next step, back. Here `since` is the day of the first."""
    away = pl.col("day", "price", "price_before").shift().over("member").name.prefix("away_")
    start, peak, usual = map(pl.col, ["away_day", "away_price", "away_price_before"])
    longest = pl.when(start == _SINCE).then(ONE_PRICE_DAYS).otherwise(SPIKE_DAYS)
    return (
        steps.with_columns(away)
        .filter(
            _differ(peak, usual, LARGE),
            ~_differ(_PRICE, usual, NEAR),
            (_DAY - start).dt.total_days() <= longest,
        )
        .select(
            *["unit", "day", "member"],
            since=start,
            price_before=usual,
            kind=pl.lit("price_spike"),
            message=pl.format(
                "spiked from {} to {} on {} and came back to {}",
                *[_shown(usual), _shown(peak), start, _shown(_PRICE)],
            ),
        )
    )


def _shown(price: pl.Expr) -> pl.Expr:
    return price.round_sig_figs(6)
