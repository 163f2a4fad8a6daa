"""Takes the engine through a range of days and through each shard, so that memory is bounded.

Stored groups and baskets that are only tried both come through here.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, lru_cache
from typing import NamedTuple, Protocol

import polars as pl

from tcg_indices.domain.calendar import DAY, split_by_rows
from tcg_indices.domain.groups import Shard
from tcg_indices.domain.row_runs import find_runs
from tcg_indices.engine.levels import (
    ANCHORS,
    LEVELS,
    Anchors,
    Held,
    Levels,
    chain_levels,
    list_held,
    sum_links_over_shards,
)
from tcg_indices.engine.market import Market, Universe
from tcg_indices.engine.membership import (
    MARK,
    Holdings,
    Marks,
    Membership,
    Part,
    keep_last_marks,
    mark_shards,
)
from tcg_indices.engine.positions import ROW, IndexDays, Positions
from tcg_indices.markets.engine_setup import Setup
from tcg_indices.steps.final.final_days import FinalDays
from tcg_indices.steps.groups.freshness import Freshness
from tcg_indices.storage.files.segments import is_among

_READ_ALONG = 7 * DAY
_NO_DAYS = pl.DataFrame(schema={"set_id": pl.Int64, "day": pl.Date})


class PriceReader(Protocol):
    """One shard's rows of the asset that a market is made from."""

    def read(self, first: date, last: date, /, *where: pl.Expr) -> pl.DataFrame:
        """Read the rows from `first` to `last` that pass the filters."""

    def read_days(self, wanted: pl.DataFrame, /, *where: pl.Expr) -> pl.DataFrame:
        """Read the rows for each `set_id` and `day` in `wanted`, and maybe more, filtered."""


class Block(NamedTuple):
    """The levels of one range of days."""

    first: date
    last: date
    values: Levels
    #: Each `set_id` with each `day` on which it has prices.
    priced_days: pl.DataFrame


@dataclass(frozen=True)
class Calculation:
    """Computes the members and levels of some indices, by shard and by block of days."""

    setup: Setup
    #: Each `index_id`, with each `set_id` that it reads and that set's `shard`.
    sets: pl.DataFrame
    prices: Callable[[Shard], PriceReader]
    #: Returns a shard's holdings at some marks, as far as they pass any further tests.
    holdings_at: Callable[..., Holdings]
    #: None where the home has no sales, and for tokens.
    freshness: Freshness | None = None
    #: The days that are read as they were published, whatever the prices now say.
    final: FinalDays | None = None
    #: Those of `sets` that the indices read on final days, and read no longer.
    former_sets: tuple[int, ...] = ()

    @cached_property
    def shards(self) -> list[Shard]:
        """The shards that hold any set that the indices read, in sorted order."""
        return self.sets["shard"].unique().sort().to_list()

    def blocks(self, first: date, last: date) -> list[tuple[date, date]]:
        """Cut these days into ranges for which any one shard fits in memory."""
        if first.replace(day=1) == last.replace(day=1) or not self.shards:
            return [(first, last)] if first <= last else []
        return split_by_rows(first, last, max(map(self._list_first_priced, self.shards), key=len))

    def mark(
        self, first: date, last: date, opening: Marks, save: Callable[[Shard, Holdings], object]
    ) -> Marks:
        """Decide the indices' members over these days, and return the marks that record them.

        Each shard's holdings are passed to `save`. `opening` has the marks of the day before.
        """

        def load(shard: Shard) -> Part:
            holdings, universe = self.holdings_at(shard, opening), self._universe(shard)
            universe = _add_leaving(universe, holdings) if self.final else universe
            return Part(self.market(shard, first, last), universe, holdings)

        if not self.shards:
            return opening.clear()
        return mark_shards(self.shards, load, self.setup.rules, (first, last), opening, save)

    def close_final_days(self, save: Callable[[Shard, Holdings], object]) -> Marks:
        """Return a mark at the close of the last final day, for each index that has none there.

        Its members are carried on from the index's last final mark, and each shard's holdings are
        passed to `save`.
        """
        assert self.final is not None
        day, undecided = self.final.through, self.setup.rules.without_decisions()
        opening = keep_last_marks(self.final.marks).filter(pl.col("since") <= day)
        replay = replace(self, setup=replace(self.setup, rules=undecided))
        return replay.mark(day.replace(day=1), day, opening, save) if opening.height else opening

    def market(self, shard: Shard, first: date, last: date) -> Market:
        """Read a shard's prices and units for these days: as published if final, else current."""
        if self.final is None or first > self.final.through:
            return self.current_market(shard, first, last)
        later = self.current_market(shard, self.final.through + DAY, last)
        return pl.concat([self.final.market(shard, first, last).select(later.columns), later])

    def current_market(self, shard: Shard, first: date, last: date) -> Market:
        """Read a shard's prices and units for these days from the current inputs, even if final."""
        return self.setup.market(
            self.prices(shard).read(first, last, *self._filter_relevant(shard))
        )

    def levels(self, first: date, last: date, marks: Marks, anchors: Anchors) -> Iterator[Block]:
        """Calculate and yield the levels from `first` to `last`, a block of days at a time.

        `anchors` has each index's last level before `first`, from which they are chained.
        """
        for start, end in self.blocks(first, last):
            block = self._calculate_block(start, end, marks, anchors)
            chain = pl.concat([anchors, block.values.select(ANCHORS.names())])
            anchors = chain.unique("index_id", keep="last")
            yield block

    def held_on(
        self, index_days: IndexDays, marks: Marks, members: pl.DataFrame | None = None
    ) -> Held:
        """Return each member's price and units, for each index and published day in `index_days`.

        With `members`, a frame of `set_id` and `member`, only those are returned.
        """
        sets, index_days = self.sets, index_days.select(ROW)
        where = [] if members is None else [is_among("member", members["member"].unique())]
        if members is not None:
            sets = sets.join(members, "set_id", "semi")
        spans = index_days.group_by("index_id").agg(first=pl.min("day"), last=pl.max("day"))
        in_force, parts = _find_marks_in_force(marks, spans), []
        for (shard,), of_shard in sets.sort("shard").partition_by("shard", as_dict=True).items():
            wanted = of_shard.join(index_days, "index_id").select("set_id", "day").unique()
            market = self._read_market_on(shard, wanted, *where)
            held = Membership(in_force, self.holdings_at(shard, in_force, *where))
            parts.append(
                list_held(Positions(market, held, self.setup.rules, index_days, partial=True))
            )
        return pl.concat(parts).sort(*ROW, "member")

    def _calculate_block(self, first: date, last: date, marks: Marks, anchors: Anchors) -> Block:
        """Calculate the levels of one range of days over all shards, chained to the anchors."""
        # An index with no market day here needs no anchor, and its anchor may be years old.
        live = marks.filter(pl.col("used") >= first, pl.col("inception_date") <= last)
        anchors = anchors.join(live, "index_id", "semi")
        spans = live.group_by("index_id").agg(first=pl.min("inception_date").clip(first), last=last)
        spans = pl.concat([spans, anchors.select("index_id", first="day", last="day")])
        in_force, priced_days = _find_marks_in_force(marks, spans), []
        if in_force.is_empty():
            return Block(first, last, LEVELS.to_frame(), _NO_DAYS)

        def load_positions(index_days: IndexDays) -> Iterator[Positions]:
            for shard in self.shards:
                market = self._read_back_to(anchors, shard, first, last)
                priced_days.append(find_runs(market, "set_id", "day").select("set_id", "day"))
                market = self.freshness.add_to(market, shard) if self.freshness else market
                held = Membership(in_force, self.holdings_at(shard, in_force, pl.col("held")))
                yield Positions(
                    market, held, self.setup.rules, index_days, partial=len(self.shards) > 1
                )

        index_days = spans.select("index_id", day=pl.date_ranges("first", "last")).explode("day")
        index_days = index_days.with_columns(is_anchor=pl.col("day") < first)
        linked = sum_links_over_shards(load_positions, index_days, self.setup.rules)
        sold = self.freshness.sets_with_sales if self.freshness else []
        has_sales = is_among("index_id", self.sets.filter(pl.col("set_id").is_in(sold))["index_id"])
        values = chain_levels(linked, in_force, self.setup.rules, anchors).with_columns(
            pl.when(has_sales).then("fresh_weight")
        )
        return Block(
            first, last, values, pl.concat(priced_days).filter(pl.col("day") >= first).unique()
        )

    def _read_back_to(self, anchors: Anchors, shard: Shard, first: date, last: date) -> Market:
        """Read a shard's market for these days, and for the earlier days of the `anchors`."""
        is_near = pl.col("day") >= first - _READ_ALONG
        market = self.market(shard, min([first, *anchors.filter(is_near)["day"].unique()]), last)
        far = anchors.filter(~is_near).join(self.sets.filter(shard=shard), "index_id")
        if far.is_empty():
            return market
        return pl.concat([self._read_market_on(shard, far["set_id", "day"]), market])

    def _read_market_on(self, shard: Shard, wanted: pl.DataFrame, *where: pl.Expr) -> Market:
        """Read a shard's prices and units for each `set_id` and `day` in `wanted`, and maybe more.

        Final days are read as they were published.
        """
        is_final = pl.col("day") <= (self.final.through if self.final else date.min)
        later = wanted.filter(~is_final, ~pl.col("set_id").is_in(self.former_sets))
        market = self.setup.market(self.prices(shard).read_days(later, *where))
        if self.final is None:
            return market
        published = self.final.market_on(shard, wanted.filter(is_final), *where)
        return pl.concat([published.select(market.columns), market])

    def _filter_relevant(self, shard: Shard) -> list[pl.Expr]:
        """Return filters for a shard's rows of the atoms or tokens that the indices may hold.

        They also pass members that are still held from a final day and could not be admitted now.
        """
        is_wanted = self.setup.is_in_universe
        if is_wanted is None:
            is_wanted = pl.col("member").is_in(self._universe(shard)["member"].unique().implode())
        if self.final:
            leaving = self.final.members.to_frame("member").filter(~is_wanted)["member"]
            is_wanted |= is_among("member", leaving)
        ids = self._list_set_ids(shard)
        return [is_among("set_id", ids.filter(~ids.is_in(self.former_sets))), is_wanted]

    def _list_set_ids(self, shard: Shard) -> pl.Series:
        """Return the ids of the sets that the indices read in this shard."""
        return self.sets.filter(shard=shard)["set_id"].unique()

    def _list_first_priced(self, shard: Shard) -> pl.Series:
        """Return the day on which each possible member in a shard first had a price."""
        return self._universe(shard).unique("member")["first_priced"]

    @cached_property
    def _universe(self) -> Callable[[Shard], Universe]:
        """A function that lists a shard's possible members, and caches only the last shard's."""
        return lru_cache(maxsize=1)(lambda shard: self.setup.universe(self._list_set_ids(shard)))


def _add_leaving(universe: Universe, opening: Holdings) -> Universe:
    """Add to the possible members those that an index holds and could not admit now.

    If there are any, the column `is_leaving` marks them.
    """
    key = ["index_id", "member"]
    leaving = opening.filter("held").select(key).join(universe, key, "anti")
    if leaving.is_empty():
        return universe
    staying = universe.select(*key, is_leaving=False)
    return pl.concat([staying, leaving.with_columns(is_leaving=True)])


def _find_marks_in_force(marks: Marks, spans: pl.DataFrame) -> Marks:
    """Return the marks whose holdings apply during each index's spans from `first` to `last`.

    They are the latest one as a span begins, and any inception or rebalance within it.
    """
    since = pl.col("since")
    opening = since == since.filter(since <= pl.col("first")).max().over("index_id", "first")
    decides = pl.col("rebalanced") | (since == pl.col("as_of"))
    later = decides & (since > pl.col("first")) & (pl.col("used") <= pl.col("last"))
    dates = marks.select(*MARK, "as_of", "used", "rebalanced")
    return marks.join(dates.join(spans, "index_id").filter(opening | later), MARK, "semi")
