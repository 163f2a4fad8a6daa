"""Takes the engine through a range of days and through each shard, so that memory is bounded.

Stored groups and baskets that are only tried both come through here.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property, lru_cache
from typing import NamedTuple, Protocol

import polars as pl

from tcg_indices.domain.calendar import DAY, blocks_of_rows
from tcg_indices.domain.groups import Shard
from tcg_indices.domain.runs import find_runs
from tcg_indices.engine.levels import (
    ANCHORS,
    LEVELS,
    Anchors,
    Held,
    Levels,
    held_rows,
    levels,
    links_over_shards,
)
from tcg_indices.engine.market import Universe
from tcg_indices.engine.membership import MARK, Holdings, Marks, Membership, Part, mark_shards
from tcg_indices.engine.positions import ROW, IndexDays, Positions
from tcg_indices.markets.feeds import Feed
from tcg_indices.steps.groups.freshness import Freshness
from tcg_indices.storage.files.segments import is_among

_READ_ALONG = 7 * DAY
_NO_DAYS = pl.DataFrame(schema={"set_id": pl.Int64, "day": pl.Date})


class Prices(Protocol):
    """One shard's rows of the asset that a market is made from."""

    def read(self, first: date, last: date, /, *where: pl.Expr) -> pl.DataFrame: ...
    def read_days(self, wanted: pl.DataFrame, /, *where: pl.Expr) -> pl.DataFrame: ...


class Block(NamedTuple):
    first: date
    last: date
    values: Levels
    #: Each `set_id` with each `day` on which it has prices.
    priced_days: pl.DataFrame


@dataclass(frozen=True)
class Calculation:
    feed: Feed
    #: Each `index_id`, with each `set_id` that it reads and that set's `shard`.
    sets: pl.DataFrame
    prices: Callable[[Shard], Prices]
    #: Returns a shard's holdings at some marks, as far as they pass any further tests.
    holdings_at: Callable[..., Holdings]
    #: None where the home has no sales, and for tokens.
    freshness: Freshness | None = None

    @cached_property
    def shards(self) -> list[Shard]:
        return self.sets["shard"].unique().sort().to_list()

    def blocks(self, first: date, last: date) -> list[tuple[date, date]]:
        """Cut the days into ranges for which any one shard fits in memory."""
        if first.replace(day=1) == last.replace(day=1) or not self.shards:
            return [(first, last)] if first <= last else []
        return blocks_of_rows(first, last, max(map(self._first_priced, self.shards), key=len))

    def mark(
        self, first: date, last: date, opening: Marks, keep: Callable[[Shard, Holdings], object]
    ) -> Marks:
        """Return the marks of one block, and give each shard's holdings to `keep`.

        `opening` has the marks of the day before.
        """

        def load(shard: Shard) -> Part:
            market = self.feed.market(self.prices(shard).read(first, last, *self._concerns(shard)))
            return Part(market, self._universe(shard), self.holdings_at(shard, opening))

        if not self.shards:
            return opening.clear()
        return mark_shards(self.shards, load, self.feed.rules, (first, last), opening, keep)

    def levels(self, first: date, last: date, marks: Marks, anchors: Anchors) -> Iterator[Block]:
        """Yield the levels, a block at a time. `anchors` has each index's last before `first`."""
        for start, end in self.blocks(first, last):
            block = self._block(start, end, marks, anchors)
            chain = pl.concat([anchors, block.values.select(ANCHORS.names())])
            anchors = chain.unique("index_id", keep="last")
            yield block

    def held_on(self, asked: IndexDays, marks: Marks, members: pl.DataFrame | None = None) -> Held:
        """Return what indices hold on days when they publish, of all members or of some.

        `members` has a `set_id` and a `member`.
        """
        sets, asked = self.sets, asked.select(ROW)
        where = [] if members is None else [is_among("member", members["member"].unique())]
        if members is not None:
            sets = sets.join(members, "set_id", "semi")
        spans = asked.group_by("index_id").agg(first=pl.min("day"), last=pl.max("day"))
        in_force, parts = _in_force(marks, spans), []
        for (shard,), own in sets.sort("shard").partition_by("shard", as_dict=True).items():
            wanted = own.join(asked, "index_id").select("set_id", "day").unique()
            market = self.feed.market(self.prices(shard).read_days(wanted, *where))
            held = Membership(in_force, self.holdings_at(shard, in_force, *where))
            parts.append(held_rows(Positions(market, held, self.feed.rules, asked, partial=True)))
        return pl.concat(parts).sort(*ROW, "member")

    def _block(self, first: date, last: date, marks: Marks, anchors: Anchors) -> Block:
        # An index with no market day here needs no anchor, and its anchor may be years old.
        live = marks.filter(pl.col("used") >= first, pl.col("inception_date") <= last)
        anchors = anchors.join(live, "index_id", "semi")
        spans = live.group_by("index_id").agg(first=pl.min("inception_date").clip(first), last=last)
        spans = pl.concat([spans, anchors.select("index_id", first="day", last="day")])
        in_force, priced_days = _in_force(marks, spans), []
        if in_force.is_empty():
            return Block(first, last, LEVELS.to_frame(), _NO_DAYS)

        def shards(asked: IndexDays) -> Iterator[Positions]:
            for shard in self.shards:
                market = self.feed.market(self._read_back_to(anchors, shard, first, last))
                priced_days.append(find_runs(market, "set_id", "day").select("set_id", "day"))
                market = self.freshness.add_to(market, shard) if self.freshness else market
                held = Membership(in_force, self.holdings_at(shard, in_force, pl.col("held")))
                yield Positions(market, held, self.feed.rules, asked, partial=len(self.shards) > 1)

        asked = spans.select("index_id", day=pl.date_ranges("first", "last")).explode("day")
        asked = asked.with_columns(is_anchor=pl.col("day") < first)
        linked = links_over_shards(shards, asked, self.feed.rules)
        sold = self.freshness.sets_with_sales if self.freshness else []
        has_sales = is_among("index_id", self.sets.filter(pl.col("set_id").is_in(sold))["index_id"])
        values = levels(linked, in_force, self.feed.rules, anchors).with_columns(
            pl.when(has_sales).then("fresh_weight")
        )
        return Block(
            first, last, values, pl.concat(priced_days).filter(pl.col("day") >= first).unique()
        )

    def _read_back_to(
        self, anchors: Anchors, shard: Shard, first: date, last: date
    ) -> pl.DataFrame:
        """Return a shard's prices for these days, and for the earlier ones that they link to."""
        prices, concerns, is_near = (
            self.prices(shard),
            self._concerns(shard),
            pl.col("day") >= first - _READ_ALONG,
        )
        start = min([first, *anchors.filter(is_near)["day"].unique()])
        far = anchors.filter(~is_near).join(self.sets.filter(shard=shard), "index_id")
        rows = prices.read(start, last, *concerns)
        return (
            pl.concat([prices.read_days(far["set_id", "day"], *concerns), rows])
            if far.height
            else rows
        )

    def _concerns(self, shard: Shard) -> list[pl.Expr]:
        """Return the tests for the universe's rows in a shard."""
        is_in_universe = self.feed.is_in_universe
        if is_in_universe is None:
            is_in_universe = pl.col("member").is_in(
                self._universe(shard)["member"].unique().implode()
            )
        return [is_among("set_id", self._set_ids(shard)), is_in_universe]

    def _set_ids(self, shard: Shard) -> pl.Series:
        return self.sets.filter(shard=shard)["set_id"].unique()

    def _first_priced(self, shard: Shard) -> pl.Series:
        return self._universe(shard).unique("member")["first_priced"]

    @cached_property
    def _universe(self) -> Callable[[Shard], Universe]:
        """Return a function that reads a shard's universe and remembers only the last one."""
        return lru_cache(maxsize=1)(lambda shard: self.feed.universe(self._set_ids(shard)))


def last_marks(marks: Marks) -> Marks:
    return marks.filter(pl.col("since") == pl.col("since").max().over("index_id"))


def _in_force(marks: Marks, spans: pl.DataFrame) -> Marks:
    """Return the marks that say what each index holds over each of its spans of days."""
    since = pl.col("since")
    opening = since == since.filter(since <= pl.col("first")).max().over("index_id", "first")
    decides = pl.col("rebalanced") | (since == pl.col("as_of"))
    later = decides & (since > pl.col("first")) & (pl.col("used") <= pl.col("last"))
    dates = marks.select(*MARK, "as_of", "used", "rebalanced")
    return marks.join(dates.join(spans, "index_id").filter(opening | later), MARK, "semi")
