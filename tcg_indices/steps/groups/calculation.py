"""Takes the engine through a range of days, a block of months at a time, so that memory is bounded.

Stored groups and baskets that are only tried both come through here.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import polars as pl

from tcg_indices.domain.calendar import DAY, blocks
from tcg_indices.engine.levels import ANCHORS, levels
from tcg_indices.engine.membership import MARK, Membership, membership
from tcg_indices.engine.positions import IndexDays, Positions, positions
from tcg_indices.markets.feeds import Feed

ROWS_PER_BLOCK = 2_000_000
_READ_ALONG = 7 * DAY
_DAY_OF_INDEX = ["index_id", "day"]


class Block(NamedTuple):
    first: date
    last: date
    #: The engine's levels, each with its `move` from the one before, and that `previous` day.
    values: pl.DataFrame
    members: Membership
    held: Positions
    #: The engine's market, with the days before `first` that the indices link back to.
    market: pl.DataFrame


@dataclass(frozen=True)
class Calculation:
    feed: Feed
    #: The rows of the market's asset from one day to another.
    read: Callable[[date, date], pl.DataFrame]

    def blocks(self, first: date, last: date) -> list[tuple[date, date]]:
        months_each = ROWS_PER_BLOCK // (31 * max(1, len(self.feed.members)))
        return blocks(first, last, min(max(1, months_each), 120))

    def market(self, first: date, last: date, also: Iterable[date] = ()) -> pl.DataFrame:
        """With the earlier days `also`, of which the latest are read along with the range."""
        also = sorted(set(also))
        near = [day for day in also if day >= first - _READ_ALONG]
        rows = self.read(min([first, *near]), last)
        if near and near[0] < first - DAY:
            rows = rows.filter((pl.col("day") >= first) | pl.col("day").is_in(near))
        far = [self.read(day, day) for day in also if day not in near]
        return self.feed.market(pl.concat([*far, rows]))

    def memberships(
        self, first: date, last: date, opening: Membership | None
    ) -> Iterator[Membership]:
        """Each block's, carried on from the state of the day before `first`."""
        feed = self.feed
        for days in self.blocks(first, last):
            found = membership(self.market(*days), feed.universe(), feed.rules, *days, opening)
            opening = found.at(days[1])
            yield found

    def levels(
        self,
        first: date,
        last: date,
        marks: pl.DataFrame,
        holdings_at: Callable[[pl.DataFrame], pl.DataFrame],
        anchors: pl.DataFrame,
    ) -> Iterator[Block]:
        """`anchors` has each index's last level before `first`."""
        for start, end in self.blocks(first, last):
            # An index with no market day here needs no anchor, and its anchor may be years old.
            live = marks.filter(pl.col("used") >= start, pl.col("inception_date") <= end)
            needed = anchors.join(live, "index_id", "semi")
            spans = live.select(pl.col("index_id").unique(), first=start, last=end)
            spans = pl.concat([spans, needed.select("index_id", first="day", last="day")])
            in_force = _in_force(marks, spans)
            if in_force.is_empty():
                continue
            market = self.market(start, end, needed["day"].unique())
            asked = spans.select("index_id", day=pl.date_ranges("first", "last")).explode("day")
            members = Membership(in_force, holdings_at(in_force))
            held = positions(market, members, self.feed.rules, only=asked)
            values = levels(held, self.feed.rules, needed)
            chain = pl.concat([anchors, values.select(ANCHORS.names())]).sort(_DAY_OF_INDEX)
            anchors = chain.group_by("index_id").last()
            moves = chain.select(
                *_DAY_OF_INDEX,
                move=pl.col("level").pct_change().over("index_id"),
                previous=pl.col("day").shift().over("index_id"),
            )
            yield Block(start, end, values.join(moves, _DAY_OF_INDEX), members, held, market)

    def positions_on(
        self,
        asked: IndexDays,
        marks: pl.DataFrame,
        holdings_at: Callable[[pl.DataFrame], pl.DataFrame],
    ) -> Positions:
        """For a few days, on which these indices publish."""
        *earlier, last = asked["day"].unique().sort()
        in_force = _in_force(marks, asked.select("index_id", first="day", last="day"))
        members = Membership(in_force, holdings_at(in_force))
        return positions(self.market(last, last, earlier), members, self.feed.rules, only=asked)


def last_marks(marks: pl.DataFrame) -> pl.DataFrame:
    return marks.filter(pl.col("since") == pl.col("since").max().over("index_id"))


def _in_force(marks: pl.DataFrame, spans: pl.DataFrame) -> pl.DataFrame:
    """The marks that say what each index holds over each of its spans of days."""
    since = pl.col("since")
    opening = since == since.filter(since <= pl.col("first")).max().over("index_id", "first")
    decides = pl.col("rebalanced") | (since == pl.col("as_of"))
    later = decides & (since > pl.col("first")) & (pl.col("used") <= pl.col("last"))
    dates = marks.select(*MARK, "as_of", "used", "rebalanced")
    return marks.join(dates.join(spans, "index_id").filter(opening | later), MARK, "semi")
