"""Some groups of one share, with their stored indices, markets, marks and holdings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Self

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.group_rules import TokenIndex
from tcg_indices.domain.groups import TOKENS, Groups, IndexGroup, Kind, Shard, final_place
from tcg_indices.engine.levels import ANCHORS, Anchors
from tcg_indices.engine.membership import IS_LASTING, MARK, Holdings, Marks, Membership
from tcg_indices.markets.engine_setup import NO_MEMBERS, make_card_setup, make_token_setup
from tcg_indices.steps.batch import Batch, Connect
from tcg_indices.steps.derived_tables import (
    HOLDINGS,
    MARKET_CAP,
    MARKS,
    TOKEN_HOLDINGS,
    TOKEN_QUOTES,
)
from tcg_indices.steps.final.final_days import FinalDays
from tcg_indices.steps.groups.calculation import Block, Calculation
from tcg_indices.steps.groups.freshness import Freshness
from tcg_indices.storage.derived import Derived
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.files.segments import DatedTable, is_among
from tcg_indices.storage.sql import frames, level_rows, member_rows, tables


@dataclass(frozen=True)
class StoredGroups:
    """Reads the stored indices, marks and holdings of some groups that are computed together."""

    inputs: Inputs
    derived: Derived
    reading: Connect
    #: They all have the same rules, weighting and last final day.
    rows: Groups
    #: Every live index of the groups: `index_id`, `key`, `slug`, `scope_type`, `grade_filter`, and
    #: as `computed_as` its own id or, for a twin, that of the index whose figures it is given.
    #: A twin also has its entry for `final_days.twins` as `twin`.
    all_indices: pl.DataFrame

    @classmethod
    def of(cls, batch: Batch) -> Self:
        """Load the groups that a batch computes, with their live indices."""
        return cls.read(batch.inputs, batch.derived, batch.reading, batch.keys)

    @classmethod
    def read(cls, inputs: Inputs, derived: Derived, reading: Connect, keys: Sequence[str]) -> Self:
        """Load the groups with these keys and their live indices, noting which are twins."""
        index, described = tables.indices.c, ["slug", "scope_type", "grade_filter"]
        query = sa.select(
            index.id.label("index_id"), index.group_key.label("key"), *index["same_as", *described]
        )
        with reading() as connection:
            rows = frames.read(connection, query.where(index.group_key.in_(keys), ~index.retired))
        # An index whose final days differ from another's is computed by itself ever after.
        twin, twins = pl.format("{}={}", "slug", "same_as"), pl.col("twins")
        is_twin = twins.is_null() | twins.list.contains(twin)
        original = pl.coalesce(pl.when(is_twin).then("same_as"), "slug").replace_strict(
            rows["slug"], rows["index_id"], return_dtype=pl.Int64
        )
        indices = rows.join(inputs.final_days.select("key", twins), "key", "left").select(
            "index_id", "key", *described, computed_as=original, twin=pl.when(is_twin).then(twin)
        )
        return cls(
            inputs, derived, reading, inputs.groups.filter(pl.col("key").is_in(keys)), indices
        )

    @cached_property
    def group(self) -> IndexGroup:
        """The first of the groups, whose kind, rules and weighting they all share."""
        return IndexGroup.of(self.rows.row(0, named=True))

    @property
    def share(self) -> str:
        """The name of the groups' share: the unit of work whose files hold their holdings."""
        return str(self.rows["share"][0])

    @property
    def tables(self) -> member_rows.MemberTables:
        """The SQL tables for these groups' members: those of tokens, or those of cards."""
        return member_rows.TOKENS if self.group.holds_tokens else member_rows.CARDS

    @property
    def holdings_table(self) -> DatedTable:
        """The derived table for these groups' holdings: that of tokens, or that of cards."""
        return TOKEN_HOLDINGS if self.group.holds_tokens else HOLDINGS

    @cached_property
    def ids(self) -> list[int]:
        """The ids of all the groups' live indices, twins included."""
        return self.all_indices["index_id"].to_list()

    @cached_property
    def is_ours(self) -> pl.Expr:
        """A filter for the rows whose `index_id` is one of these groups' live indices."""
        return is_among("index_id", self.all_indices["index_id"])

    @cached_property
    def indices(self) -> pl.DataFrame:
        """The indices that are calculated, which leaves out the twins that copy them."""
        return self.all_indices.filter(index_id=pl.col("computed_as")).drop("computed_as", "twin")

    @cached_property
    def sets(self) -> pl.DataFrame:
        """Each group's `key`, with each `set_id` that it reads and that set's `shard`."""
        markets = self.rows.select("key", market="markets").explode("market")
        return markets.join(self.inputs.markets.select("set_id", "shard", market="key"), "market")

    @cached_property
    def final(self) -> FinalDays:
        """The reader of these groups' final days, which is empty if they have none."""
        spans = self.inputs.final_days.join(self.rows, "key", "semi")
        sets = spans.select("key", set_id="set_ids").explode("set_id").drop_nulls()
        if self.group.holds_tokens:
            sets = sets.with_columns(shard=pl.lit(TOKENS))
        else:
            sets = sets.join(self.inputs.table("shards"), "set_id")
        return FinalDays(
            self.inputs,
            min(spans["final_through"], default=date.min),
            self.rows.select(final_place()).item(0, 0),
            self.group.holds_tokens,
            self.indices.select("slug", "index_id"),
            sets,
        )

    @property
    def has_final_days(self) -> bool:
        return self.final.through > date.min

    @cached_property
    def sets_ever_read(self) -> pl.DataFrame:
        """Each group's `key`, `set_id` and `shard`, for the sets read now or on its final days."""
        return pl.concat([self.sets.select(self.final.sets.columns), self.final.sets]).unique()

    def with_twins(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Return these rows of indices, plus a copy under the `index_id` of each index's twins.

        A twin is an index with the same members as another, and is not computed by itself.
        """
        if self.indices.height == self.all_indices.height:
            return rows
        pairs = self.all_indices.select("index_id", "computed_as")
        both = rows.rename({"index_id": "computed_as"}).join(pairs, "computed_as")
        return both.select(rows.columns)

    @cached_property
    def calculation(self) -> Calculation | None:
        """The object that computes these groups' members and levels, or None for a benchmark."""
        inputs, group, indices = self.inputs, self.group, self.indices
        if group.kind is Kind.BENCHMARK:
            return None
        if isinstance(group.rules, TokenIndex):
            setup, table = (
                make_token_setup(group.rules, indices["index_id"][0], inputs.tokens),
                TOKEN_QUOTES,
            )
        else:
            described = inputs.table("indices").join(indices.select("slug", "index_id"), "slug")
            graders, table = inputs.manifest.graders, MARKET_CAP
            admitted = self.final.members if self.has_final_days else NO_MEMBERS
            setup = make_card_setup(
                group, described, inputs.printings, inputs.census, graders, admitted
            )
        sets = indices.join(self.sets_ever_read, "key").select("index_id", "set_id", "shard")
        return Calculation(
            setup,
            sets,
            lambda shard: self.derived.segments(table, shard),
            self.holdings_at,
            Freshness.of(inputs, self.derived, inputs.manifest.graders, group.rules),
            self.final if self.has_final_days else None,
            tuple(self.final.sets.join(self.sets, "set_id", "anti")["set_id"]),
        )

    @cached_property
    def marks(self) -> Marks:
        """The dates on which the indices' holdings were recorded, over their whole history."""
        return self.marks_between(date.min, date.max)

    def marks_between(self, first: date, last: date) -> Marks:
        """Read the indices' marks (dates of recorded holdings) from `first` to `last`.

        Those of final days come from the final files, and later ones from the derived files.
        """
        derived = self.derived_marks(max(first, self.final.through), last)
        if not self.has_final_days:
            return derived
        final = self.final.marks.filter(pl.col("as_of").is_between(first, last))
        return pl.concat([final, derived.filter(~self._is_final).join(final, MARK, "anti")])

    def derived_marks(self, first: date, last: date) -> Marks:
        """Read these days' marks (dates of recorded holdings) from the derived files alone."""
        is_computed = is_among("index_id", self.indices["index_id"])
        return self.derived.segments(MARKS, self.share).read(first, last, is_computed)

    def holdings_at(self, shard: Shard, marks: Marks, *where: pl.Expr) -> Holdings:
        """Read one shard's holdings on the dates in `marks`, final or not, filtered by `where`."""
        final, later = marks.filter(self._is_final), marks.filter(~self._is_final)
        stored = self.derived.segments(self.holdings_table, self.share, shard)
        rows = stored.read_days(later["index_id", "as_of"], *where)
        rows = rows.join(later, MARK, "semi", maintain_order="left")
        return (
            pl.concat([self.final.holdings_at(shard, final, *where), rows])
            if final.height
            else rows
        )

    @property
    def _is_final(self) -> pl.Expr:
        """A filter for the marks that are stored with the final days, not in the derived files."""
        return IS_LASTING & (pl.col("as_of") <= self.final.through)

    def memberships(self, marks: Marks, *where: pl.Expr) -> Iterator[Membership]:
        """Yield these marks with each shard's holdings at them, filtered by `where`, in turn."""
        for shard in self.sets_ever_read["shard"].unique().sort() if marks.height else ():
            yield Membership(marks, self.holdings_at(shard, marks, *where))

    def anchors_before(self, day: date) -> Anchors:
        """Read each computed index's last stored level before a day, to chain later levels from."""
        if day == date.min:
            return ANCHORS.to_frame()
        with self.reading() as connection:
            ids = self.indices["index_id"].to_list()
            return level_rows.read_latest(connection, ids, day).select(ANCHORS.names())

    def levels(self, first: date, last: date, anchors: Anchors | None = None) -> Iterator[Block]:
        """Calculate the levels of the days from `first` to `last` that are not final, in blocks.

        They chain from the levels in `anchors`, or else from the last stored ones. Nothing is
        saved.
        """
        assert self.calculation is not None
        first = max(first, self.final.through + DAY)
        anchors = self.anchors_before(first) if anchors is None else anchors
        return self.calculation.levels(first, last, self.marks, anchors)
