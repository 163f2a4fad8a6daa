"""The engine alone beside its peers, on one simulated index. Prints processor times as JSON.

All get the same work: the daily levels of a cap-weighted index whose units change at every month's
end, when some members also join. Each gets prices and units in the shape that it prefers before the
clock starts, is warmed up by one run, and must give the levels of a plain matrix calculation.

    python -m benchmarks.engine [ours large vectorbt py_beacon_kit bt]
"""

import json
import resource
import statistics
import sys
import time
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.peers import PEERS
from tcg_indices.domain.calendar import DAY, split_by_months
from tcg_indices.domain.group_rules import CardFamily
from tcg_indices.engine.levels import ANCHORS, chain_levels, sum_links
from tcg_indices.engine.membership import Membership, compute_membership
from tcg_indices.engine.positions import Positions
from tcg_indices.markets.cards.reviews import make_rules

FIRST = date(2021, 1, 1)
SMALL, LARGE = (1600, 1000), (50_000, 3000)
RULES = make_rules(CardFamily())


class Prices(NamedTuple):
    """Matrices of days and members. A member has no units until it joins."""

    days: np.ndarray
    prices: np.ndarray
    units: np.ndarray

    def links(self) -> np.ndarray:
        held = self.units[:-1]
        return (held * self.prices[1:]).sum(axis=1) / (held * self.prices[:-1]).sum(axis=1)

    def market(self) -> pl.DataFrame:
        columns = {
            "day": self.days.repeat(self.prices.shape[1]),
            "member": np.tile(atoms(self.prices.shape[1]), len(self.days)),
            "price": self.prices.ravel(),
            "units": np.where(self.units > 0, self.units, np.nan).ravel(),
        }
        return pl.DataFrame(columns, nan_to_null=True)


def atoms(count):
    """Four grades of each printing, numbered as real atoms are."""
    return np.arange(count) // 4 * 100_000 + 1070 + np.arange(count) % 4 * 10


def universe(count):
    return pl.DataFrame({"index_id": np.ones(count, int), "member": atoms(count)})


def months(members, length):
    """The simulated history, a month at a time. Each month begins with the day before it."""
    chance = np.random.default_rng(1)
    price = np.full(members, 50.0)
    units = chance.integers(10, 5000, members) * (chance.random(members) < 0.9).astype(float)
    for first, last in split_by_months(FIRST, FIRST + (length - 1) * DAY, 1):
        days = np.arange(max(FIRST, first - DAY), last + DAY, dtype="datetime64[D]")
        moves = np.exp(chance.normal(0, 0.02, (len(days) - 1, members)))
        prices, held = np.vstack([price, moves]).cumprod(axis=0), np.tile(units, (len(days), 1))
        if (last + DAY).day == 1:
            joining = chance.random(members) < 0.03
            held[-1] += chance.integers(1, 50, members) * ((units > 0) | joining)
        price, units = prices[-1], held[-1]
        yield Prices(days, prices, held)


def whole(members, length):
    first, *later = months(members, length)
    parts = [first, *(Prices(*(matrix[1:] for matrix in month)) for month in later)]
    return Prices(*map(np.concatenate, zip(*parts, strict=True)))


def ours(history):
    market, listed, last = history.market(), universe(SMALL[0]), history.days[-1].item()

    def run():
        members = compute_membership(market, listed, RULES, FIRST, last)
        return chain_levels(sum_links(Positions(market, members, RULES)), members.marks, RULES)[
            "level"
        ].to_numpy()

    return run


def median_seconds(prepare):
    history, times = whole(*SMALL), []
    run = prepare(history)
    found = run()
    np.testing.assert_allclose(found[1:] / found[:-1], history.links(), rtol=1e-9)
    while len(times) < 9 and sum(times) < 8:
        start = time.process_time()
        run()
        times.append(time.process_time() - start)
    return statistics.median(times)


def large_seconds():
    """A month at a time, each carrying on from the members and the level before, as a run does."""
    listed, seconds, opening, anchors = universe(LARGE[0]), 0.0, None, None
    for month in months(*LARGE):
        market, last = month.market(), month.days[-1].item()
        first, start = max(FIRST, last.replace(day=1)), time.process_time()
        own = market.slice(LARGE[0] if opening else 0)
        found = compute_membership(own, listed, RULES, first, last, opening)
        in_force = [found]
        if opening:
            # The level links to the day before, as it was held at its close.
            at_close = (rows.with_columns(since=first - DAY) for rows in vars(opening).values())
            in_force.append(Membership(*at_close))
        members = Membership(
            pl.concat(part.marks for part in in_force),
            pl.concat(part.holdings for part in in_force),
        )
        values = chain_levels(
            sum_links(Positions(market, members, RULES)), members.marks, RULES, anchors
        )
        before = anchors["level"].to_list() if opening else []
        opening, anchors = found.at(last), values.tail(1).select(ANCHORS.names())
        seconds += time.process_time() - start
        series = np.append(before, values["level"])
        np.testing.assert_allclose(series[1:] / series[:-1], month.links(), rtol=1e-9)
    return seconds


def peak_megabytes():
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # There, getrusage starts from the parent's peak.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def main(chosen):
    found = {}
    if "ours" in chosen:
        found["ours"] = median_seconds(ours)
    if "large" in chosen:
        # Before any peer is imported, so that the peak is ours.
        found |= {"large": large_seconds(), "large_megabytes": peak_megabytes()}
    found["peers"] = {name: median_seconds(peer) for name, peer in PEERS.items() if name in chosen}
    print(json.dumps(found))


if __name__ == "__main__":
    main(sys.argv[1:] or ["ours", "large", *PEERS])
