"""Some groups of one share, with their stored indices, markets, marks and holdings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Self

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.groups import Groups, IndexGroup, Kind, Shard
from tcg_indices.domain.rules import TokenIndex
from tcg_indices.engine.levels import ANCHORS, Anchors
from tcg_indices.engine.membership import MARK, Holdings, Marks, Membership
from tcg_indices.markets.feeds import card_feed, token_feed
from tcg_indices.steps.batch import Batch, Connect
from tcg_indices.steps.derived_tables import (
    HOLDINGS,
    MARKET_CAP,
    MARKS,
    TOKEN_HOLDINGS,
    TOKEN_QUOTES,
)
from tcg_indices.steps.groups.calculation import Block, Calculation
from tcg_indices.steps.groups.freshness import Freshness
from tcg_indices.storage.derived import Derived
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.files.segments import DatedTable, is_among
from tcg_indices.storage.sql import frames, levels, members, tables


@dataclass(frozen=True)
class StoredGroups:
    inputs: Inputs
    derived: Derived
    reading: Connect
    #: They all have the same rules and weighting.
    rows: Groups
    #: Every live index of the groups: `index_id`, `key`, `slug`, `scope_type`, `grade_filter`, and
    #: as `computed_as` its own id or, for a twin, that of the index whose figures it is given.
    all_indices: pl.DataFrame

    @classmethod
    def of(cls, batch: Batch) -> Self:
        return cls.read(batch.inputs, batch.derived, batch.reading, batch.keys)

    @classmethod
    def read(cls, inputs: Inputs, derived: Derived, reading: Connect, keys: Sequence[str]) -> Self:
        index, described = tables.indices.c, ["slug", "scope_type", "grade_filter"]
        query = sa.select(
            index.id.label("index_id"), index.group_key.label("key"), *index["same_as", *described]
        )
        with reading() as connection:
            rows = frames.read(connection, query.where(index.group_key.in_(keys), ~index.retired))
        original = pl.coalesce("same_as", "slug").replace_strict(
            rows["slug"], rows["index_id"], return_dtype=pl.Int64
        )
        indices = rows.select("index_id", "key", *described, computed_as=original)
        return cls(
            inputs, derived, reading, inputs.groups.filter(pl.col("key").is_in(keys)), indices
        )

    @cached_property
    def group(self) -> IndexGroup:
        """The first, which stands for them all in what they share."""
        return IndexGroup.of(self.rows.row(0, named=True))

    @property
    def share(self) -> str:
        return str(self.rows["share"][0])

    @property
    def tables(self) -> members.MemberTables:
        return members.TOKENS if self.group.holds_tokens else members.CARDS

    @property
    def holdings_table(self) -> DatedTable:
        return TOKEN_HOLDINGS if self.group.holds_tokens else HOLDINGS

    @cached_property
    def ids(self) -> list[int]:
        return self.all_indices["index_id"].to_list()

    @cached_property
    def is_ours(self) -> pl.Expr:
        """A test for the rows of their indices."""
        return is_among("index_id", self.all_indices["index_id"])

    @cached_property
    def indices(self) -> pl.DataFrame:
        """Those that are computed, which twins are not."""
        return self.all_indices.filter(index_id=pl.col("computed_as")).drop("computed_as")

    @cached_property
    def sets(self) -> pl.DataFrame:
        """Each group's `key`, with each `set_id` that it reads and that set's `shard`."""
        read = self.rows.select("key", market="markets").explode("market")
        return read.join(self.inputs.markets.select("set_id", "shard", market="key"), "market")

    def with_twins(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Return each computed index's rows, once for itself and once for each twin."""
        if self.indices.height == self.all_indices.height:
            return rows
        pairs = self.all_indices.select("index_id", "computed_as")
        both = rows.rename({"index_id": "computed_as"}).join(pairs, "computed_as")
        return both.select(rows.columns)

    @cached_property
    def calculation(self) -> Calculation | None:
        """None for a benchmark, which has no members."""
        inputs, group, indices = self.inputs, self.group, self.indices
        if group.kind is Kind.BENCHMARK:
            return None
        if isinstance(group.rules, TokenIndex):
            feed, table = (
                token_feed(group.rules, indices["index_id"][0], inputs.tokens),
                TOKEN_QUOTES,
            )
        else:
            described = inputs.table("indices").join(indices.select("slug", "index_id"), "slug")
            graders, table = inputs.manifest.graders, MARKET_CAP
            feed = card_feed(group, described, inputs.printings, inputs.census, graders)
        sets = indices.join(self.sets, "key").select("index_id", "set_id", "shard")
        return Calculation(
            feed,
            sets,
            lambda shard: self.derived.segments(table, shard),
            self.holdings_at,
            Freshness.of(inputs, self.derived, inputs.manifest.graders, group.rules),
        )

    @cached_property
    def marks(self) -> Marks:
        return self.marks_between(date.min, date.max)

    def marks_between(self, first: date, last: date) -> Marks:
        is_computed = is_among("index_id", self.indices["index_id"])
        return self.derived.segments(MARKS, self.share).read(first, last, is_computed)

    def holdings_at(self, shard: Shard, marks: Marks, *where: pl.Expr) -> Holdings:
        """Return one shard's holdings at these marks, as far as they pass the tests."""
        stored = self.derived.segments(self.holdings_table, self.share, shard)
        rows = stored.read_days(marks["index_id", "as_of"], *where)
        return rows.join(marks, MARK, "semi", maintain_order="left")

    def memberships(self, marks: Marks, *where: pl.Expr) -> Iterator[Membership]:
        """Yield these marks with each shard's holdings at them in turn."""
        for shard in self.sets["shard"].unique().sort() if marks.height else ():
            yield Membership(marks, self.holdings_at(shard, marks, *where))

    def anchors_before(self, day: date) -> Anchors:
        """Return each index's last level before a day."""
        if day == date.min:
            return ANCHORS.to_frame()
        with self.reading() as connection:
            ids = self.indices["index_id"].to_list()
            return levels.latest(connection, ids, day).select(ANCHORS.names())

    def levels(self, first: date, last: date, anchors: Anchors | None = None) -> Iterator[Block]:
        """Calculate the levels of these days, from the anchors or else from the stored levels."""
        assert self.calculation is not None
        anchors = self.anchors_before(first) if anchors is None else anchors
        return self.calculation.levels(first, last, self.marks, anchors)
