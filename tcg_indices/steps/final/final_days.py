"""Reads some groups' final days, in the frames that the engine would have given for them."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Annotated

import polars as pl

from tcg_indices.domain.groups import Shard
from tcg_indices.domain.schemas import Schema
from tcg_indices.engine.levels import LEVELS, Levels
from tcg_indices.engine.market import Market
from tcg_indices.engine.membership import MARK, Holdings, Marks, keep_last_marks
from tcg_indices.markets.cards.card_market import with_units
from tcg_indices.steps.final import final_tables
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.files.segments import DatedTable, Segments, is_among

FinalLevels = Annotated[
    pl.DataFrame,
    Schema({**final_tables.FINAL_LEVELS.schema, "index_id": pl.Int64(), "divisor": pl.Float64()}),
]


def read_final_levels(inputs: Inputs, indices: pl.DataFrame) -> FinalLevels:
    """Read the final levels of some indices from the home's files.

    `indices` has each one's `slug`, its `index_id` and its group's `key`.
    """
    spans, parts = (
        inputs.final_days.join(indices, "key"),
        [final_tables.FINAL_LEVELS.schema.to_frame()],
    )
    for (place,), in_place in spans.partition_by("place", as_dict=True).items():
        stored = inputs.final_segments(final_tables.FINAL_LEVELS, place)
        parts.append(stored.read(date.min, date.max, is_among("slug", in_place["slug"])))
    rows = pl.concat(parts).join(spans.select("slug", "index_id", "final_through"), "slug")
    return _add_divisor(rows.filter(pl.col("day") <= pl.col("final_through")))


def _add_divisor(levels: pl.DataFrame) -> pl.DataFrame:
    """Add a `divisor` column, which is the aggregate divided by the level."""
    return levels.with_columns(divisor=pl.col("aggregate") / pl.col("level"))


@dataclass(frozen=True)
class FinalDays:
    """Reads the levels, marks, holdings and market of some groups' final days from the files."""

    inputs: Inputs
    #: The last final day of all of these groups, or `date.min` if they have none.
    through: date
    #: Where their files are, from `final_place`.
    place: str
    of_tokens: bool
    #: The `slug` and `index_id` of each index.
    indices: pl.DataFrame
    #: Each group's `key`, with each `set_id` that it read on a final day and that set's `shard`.
    sets: pl.DataFrame

    @property
    def market_table(self) -> DatedTable:
        """The table of final days' market rows: that of tokens, or that of cards."""
        return final_tables.FINAL_TOKEN_MARKET if self.of_tokens else final_tables.FINAL_MARKET

    @property
    def holdings_table(self) -> DatedTable:
        """The table of final days' holdings: that of tokens, or that of cards."""
        return final_tables.FINAL_TOKEN_HOLDINGS if self.of_tokens else final_tables.FINAL_HOLDINGS

    def levels(self, first: date, last: date) -> Levels:
        """Read the final levels from `first` to `last`, with `published_at`.

        The columns of the link from the day before are null.
        """
        rows = self._read(final_tables.FINAL_LEVELS, first, last).sort("index_id", "day")
        return pl.concat([LEVELS.to_frame(), _add_divisor(rows)], how="diagonal")

    @cached_property
    def marks(self) -> Marks:
        """The indices' marks (dates of recorded holdings) on all their final days."""
        return self._read(final_tables.FINAL_MARKS, date.min, date.max)

    def holdings_at(self, shard: Shard, marks: Marks, *where: pl.Expr) -> Holdings:
        """Read one shard's holdings on the final dates in `marks`, filtered by `where`."""
        wanted = marks.join(self.indices, "index_id").select("slug", "as_of")
        rows = self._segments(self.holdings_table, shard).read_days(wanted, *where)
        return self._key_by_id(rows).join(marks, MARK, "semi", maintain_order="left")

    @cached_property
    def members(self) -> pl.Series:
        """The ids of the members that any of the indices holds after the last final day."""
        marks, is_held = keep_last_marks(self.marks), pl.col("held")
        held = [self.holdings_at(shard, marks, is_held) for shard in self.sets["shard"].unique()]
        return pl.concat([pl.Series(dtype=pl.Int64), *(rows["member"] for rows in held)]).unique()

    def market(self, shard: Shard, first: date, last: date) -> Market:
        """Read one shard's prices and units as published, on the final days in this range."""
        is_ours = is_among("set_id", self.sets.filter(shard=shard)["set_id"])
        stored = self._segments(self.market_table, shard)
        return self._as_market(stored.read(first, min(last, self.through), is_ours))

    def market_on(self, shard: Shard, wanted: pl.DataFrame, *where: pl.Expr) -> Market:
        """Read the prices and units as published, for each `set_id` and final `day` in `wanted`."""
        return self._as_market(self._segments(self.market_table, shard).read_days(wanted, *where))

    def _as_market(self, rows: pl.DataFrame) -> Market:
        """Turn stored rows into the engine's market, working out `units` for cards."""
        return rows if self.of_tokens else with_units(rows)

    def _segments(self, table: DatedTable, *shard: Shard) -> Segments:
        """Return these groups' files of a table of final days, for one shard if given."""
        return self.inputs.final_segments(table, self.place, *shard)

    def _read(self, table: DatedTable, first: date, last: date) -> pl.DataFrame:
        """Read these indices' rows of a table on the final days in a range, by `index_id`."""
        is_ours = is_among("slug", self.indices["slug"])
        return self._key_by_id(self._segments(table).read(first, min(last, self.through), is_ours))

    def _key_by_id(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Replace each row's `slug` with its `index_id`, dropping other indices' rows."""
        named = rows.join(self.indices, "slug", maintain_order="left")
        return named.select("index_id", pl.exclude("index_id", "slug"))
