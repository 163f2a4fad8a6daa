"""The groups of a batch, with their stored indices, markets, marks and holdings."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.groups import IndexGroup
from tcg_indices.domain.market_frames import ATOM_DAYS
from tcg_indices.engine.levels import ANCHORS, Anchors
from tcg_indices.engine.membership import MARK, Membership
from tcg_indices.markets.feeds import feed
from tcg_indices.steps.groups.calculation import Block, Calculation
from tcg_indices.steps.stages import stage_of
from tcg_indices.steps.work import Work
from tcg_indices.storage.sql import frames, levels, members, tables

HOLDINGS, MARKS = "holdings", "marks"


@dataclass(frozen=True)
class StoredGroups:
    work: Work
    #: Every live index of the groups: `index_id`, `key`, `slug`, `scope_type`, `grade_filter`, and
    #: as `computed_as` its own id or, for a twin, that of the index whose figures it is given.
    all_indices: pl.DataFrame

    @classmethod
    def of(cls, work: Work) -> "StoredGroups":
        index, described = tables.indices.c, ["slug", "scope_type", "grade_filter"]
        if (rows := work.indices) is None:
            query = sa.select(*index["id", "same_as", "group_key", *described])
            with work.reading() as connection:
                rows = frames.read(
                    connection, query.where(index.group_key.in_(work.keys), ~index.retired)
                )
        rows = rows.rename({"id": "index_id", "group_key": "key"})
        rows = rows.filter(pl.col("key").is_in(work.keys))
        original = pl.coalesce("same_as", "slug").replace_strict(
            rows["slug"], rows["index_id"], return_dtype=pl.Int64
        )
        return cls(work, rows.select("index_id", "key", *described, computed_as=original))

    @cached_property
    def groups(self) -> list[IndexGroup]:
        return [self.work.inputs.manifest.groups[key] for key in self.work.keys]

    @property
    def holds_tokens(self) -> bool:
        return self.groups[0].holds_tokens

    @property
    def tables(self) -> members.MemberTables:
        return members.TOKENS if self.holds_tokens else members.CARDS

    @cached_property
    def ids(self) -> list[int]:
        return self.all_indices["index_id"].to_list()

    @cached_property
    def indices(self) -> pl.DataFrame:
        """Those that are computed, which twins are not."""
        return self.all_indices.filter(index_id=pl.col("computed_as")).drop("computed_as")

    def with_twins(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Each computed index's rows, once for itself and once for each twin."""
        if self.indices.height == self.all_indices.height:
            return rows
        pairs = self.all_indices.select("index_id", "computed_as")
        both = rows.rename({"index_id": "computed_as"}).join(pairs, "computed_as")
        return both.select(rows.columns)

    @cached_property
    def calculation(self) -> Calculation | None:
        """None for a benchmark, which has no members."""
        inputs, derived = self.work.inputs, self.work.derived
        fed = feed(self.groups, self.indices, inputs, inputs.manifest.graders)
        if fed is None:
            return None
        asset = stage_of(self.holds_tokens, "market").asset
        markets = [market for group in self.groups for market in group.markets]

        def read(first: date, last: date) -> pl.DataFrame:
            rows = derived.between(asset, markets, first, last)
            # A basket may hold no set.
            return ATOM_DAYS.to_frame() if rows is None else rows.filter(fed.concerns)

        return Calculation(fed, read)

    @cached_property
    def marks(self) -> pl.DataFrame:
        """With the `key` of each index's group."""
        stored = self.work.derived.read_many(HOLDINGS, [(key, MARKS) for key in self.work.keys])
        return stored.join(
            self.indices.select("index_id", "key"), "index_id", maintain_order="left"
        )

    def holdings_at(self, marks: pl.DataFrame, *where: pl.Expr) -> pl.DataFrame:
        """For marks of which there is at least one."""
        days = marks["as_of"]
        years = marks.select("key", days.dt.year()).unique().sort(pl.all()).rows()
        within = pl.col("as_of").is_between(days.min(), days.max())
        rows = self.work.derived.read_many(HOLDINGS, years, within, *where)
        return rows.join(marks, MARK, "semi", maintain_order="left")

    def at(self, marks: pl.DataFrame) -> Membership | None:
        return Membership(marks, self.holdings_at(marks)) if marks.height else None

    @cached_property
    def anchors(self) -> Anchors:
        """Each index's last level before the work."""
        work = self.work
        return ANCHORS.to_frame() if work.is_from_the_start else self._anchors_before(work.first)

    def levels(self, calculation: Calculation, *days: date) -> Iterator[Block]:
        """Over the work's days, or from one earlier day to another."""
        first, last = days or (self.work.first, self.work.last)
        anchors = self._anchors_before(first) if days else self.anchors
        return calculation.levels(first, last, self.marks, self.holdings_at, anchors)

    def _anchors_before(self, day: date) -> Anchors:
        with self.work.reading() as connection:
            ids = self.indices["index_id"].to_list()
            return levels.latest(connection, ids, day).select(ANCHORS.names())
