"""Indices that are verified together, so that each check runs once for them all."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.audit import replay
from tcg_indices.audit.checks import level_checks, member_checks, row_checks
from tcg_indices.audit.checks.differences import Difference, report_where
from tcg_indices.audit.checks.final_checks import check_final_levels
from tcg_indices.audit.checks.schedule import check_schedule
from tcg_indices.audit.input_facts import FALSE_PAUSE, Evidence
from tcg_indices.audit.member_names import name_members
from tcg_indices.audit.reach import REACH, Reach, Verdict
from tcg_indices.audit.stored_history import History, Stored, with_member
from tcg_indices.steps.final.final_days import read_final_levels
from tcg_indices.storage.sql import frames, tables

_STANDING = [
    *["inception_date", "last_published_on", "last_rebalanced_at", "constituent_count"],
    *["current_value", "previous_value", "current_divisor"],
]
#: The price and the units before any factor of a member, on the day that a rebalance used.
AT_REBALANCES = pl.Schema(
    {
        **dict.fromkeys(["index_id", "member"], pl.Int64()),
        "day": pl.Date(),
        **dict.fromkeys(["closed_at", "before_factor"], pl.Float64()),
    }
)


@dataclass
class Findings:
    """What going through the contributions has given so far."""

    differences: list[Difference] = field(default_factory=list)
    #: Of the published days, and of the others.
    sums: list[pl.DataFrame] = field(default_factory=lambda: [replay.SUMS.to_frame()])
    paused: list[pl.DataFrame] = field(default_factory=lambda: [replay.TOTALS.to_frame()])
    founders: list[pl.DataFrame] = field(default_factory=list)
    at_rebalances: list[pl.DataFrame] = field(default_factory=lambda: [AT_REBALANCES.to_frame()])
    #: The contributions of the days on which the view is compared.
    samples: list[pl.DataFrame] = field(default_factory=lambda: [row_checks.SAMPLE.to_frame()])

    def add_up(self) -> None:
        """Merge the partial sums gathered so far into one row for each index and day."""
        self.sums, self.paused = [replay.add_up(self.sums)], [replay.add_up(self.paused)]


class Batch:
    def __init__(self, connection: sa.Connection, evidence: Evidence, indices: pl.DataFrame):
        self._evidence, self.found = evidence, Findings()
        self._indices = indices.select(*_STANDING, "slug", key="group_key", index_id="id")
        self.stored = Stored(connection, indices["id"].to_list())
        values = self.stored.values()
        own = values.partition_by("index_id", as_dict=True)
        self.reaches = [
            Reach(
                History(evidence.home, connection, row), evidence, own.get((row["id"],), values[:0])
            )
            for row in indices.iter_rows(named=True)
        ]
        self.values = pl.concat([values[:0], *(r.values for r in self.reaches)], rechunk=True)
        self._reach = pl.DataFrame([reach.as_row() for reach in self.reaches], REACH)
        self.events = self._passing(
            self.stored.events(), pl.col("is_whole") | (pl.col("as_of_date") <= pl.col("through"))
        )
        self.changes = self.stored.changes(self.events)
        viewed = [reach.id for reach in self.reaches if not reach.history.has_own_rows]
        self.spells = Stored(connection, viewed).spells()
        self.editions = Stored(connection, viewed).editions()

    def verdicts(self) -> list[Verdict]:
        """Return a verdict on each index. Call it once the contributions have been gone through."""
        self.found.add_up()
        is_replayed = pl.col("day") >= pl.col("replayed_from")
        starts = self._reach.select("index_id", "start", "from_inception")
        days = replay.chain_levels(self.found.sums[0], starts)
        values, events = (self._passing(part, is_replayed) for part in (self.values, self.events))
        firsts: dict[int | None, Difference] = {}
        # Of one day's differences the first found wins, so causes are looked for before effects.
        for difference in self._differences(values, events, days):
            if difference.day < firsts.setdefault(difference.index_id, difference).day:
                firsts[difference.index_id] = difference
        tallies = [(values, pl.len()), (events, pl.len()), (days, pl.sum("count"))]
        counts = [dict(part.group_by("index_id").agg(count).rows()) for part, count in tallies]
        for reach in self.reaches:
            verdict = reach.verdict
            verdict.levels, verdict.events, verdict.contributions = (
                count.get(reach.id, 0) for count in counts
            )
            if first := firsts.get(reach.id):
                verdict.difference = first.day, _describe(reach.history, first)
        return [reach.verdict for reach in self.reaches]

    def _differences(
        self, values: pl.DataFrame, events: pl.DataFrame, days: pl.DataFrame
    ) -> Iterator[Difference]:
        """Yield what each check finds, given the stored values and events and their replay."""
        reach, found, day = self._reach, self.found, pl.col("day")
        yield from check_schedule(reach.drop_nulls("cadence"), self.events, self.values)
        would_publish = (pl.col("count") >= pl.col("min_constituents")) & (pl.col("aggregate") > 0)
        due = day.is_between("replayed_from", "pauses_through") & (day > pl.col("final_through"))
        yield from report_where(
            found.paused[0].join(reach, "index_id"), due & would_publish, FALSE_PAUSE
        )
        yield from self._missing_but_not_pruned()
        yield from found.differences

        founders = pl.concat(
            [self.spells.filter(member_checks.IS_FOUNDING), *found.founders], how="diagonal"
        )
        known = self.events.join(founders, "index_id", "semi")
        history = member_checks.list_memberships(founders, known)
        units = self.changes.drop_nulls("units").join(founders, "index_id", "semi")
        seen = units.join(pl.concat(found.at_rebalances), [*member_checks.MEMBER, "day"], "left")
        spells = self.spells.join(
            reach.select("index_id", "uncapped", "known"), "index_id", maintain_order="left"
        )
        yield from member_checks.check_changes(history, units)
        yield from member_checks.check_spells(spells, history, seen)

        benchmarks = [own.id for own in self.reaches if own.history.is_benchmark]
        yield from level_checks.check_levels(
            values.filter(~pl.col("index_id").is_in(benchmarks)), days
        )
        yield from level_checks.check_events(events, days)
        whole = reach.filter("is_whole").select("index_id")
        ends = pl.concat([days.select("index_id", day), known.select("index_id", day="as_of_date")])
        ends = (
            ends.group_by("index_id")
            .max()
            .join(whole, "index_id")
            .join(founders, "index_id", "semi")
        )
        yield from member_checks.check_constituents(history, self.stored.constituents(), ends)
        yield from level_checks.check_rounding(self.values)
        yield from level_checks.check_ids(self.values)
        standing = self._indices.join(whole, "index_id")
        yield from level_checks.check_standing(standing, self.values, self.events, days)
        yield from self._view_differences()
        if (final := reach.filter(pl.col("final_through") > date.min)).height:
            named = self._indices.join(final, "index_id").select("index_id", "slug", "key")
            is_final = day <= pl.min_horizontal("final_through", "pauses_through")
            both = self.values, read_final_levels(self._evidence.inputs, named)
            yield from check_final_levels(*(self._passing(part, is_final) for part in both))

    def _view_differences(self) -> Iterator[Difference]:
        """Read the contributions view on the sample days, and yield where it is wrong."""
        sampled = [reach for reach in self.reaches if reach.sample_days]
        if sampled:
            view = tables.index_constituent_contributions
            wanted = [(view.c[name] == sa.bindparam(name)) for name in ("index_id", "as_of_date")]
            asked = ({"index_id": r.id, "as_of_date": d} for r in sampled for d in r.sample_days)
            shown = with_member(
                frames.read(
                    self.stored.connection, view.select().where(*wanted), asked, only_numbers=True
                )
            )
            yield from row_checks.check_view(shown, pl.concat(self.found.samples), self.values)

    def _missing_but_not_pruned(self) -> Iterator[Difference]:
        """Yield a difference where a level lacks contributions that should have been kept."""
        for reach in self.reaches:
            if reach.pruned and reach.pruned[-1] <= reach.current_through:
                due = pl.col("day").is_between(
                    self._evidence.pruned_through, reach.pruned[-1], "right"
                )
                yield from report_where(reach.values, due, level_checks.NO_CONTRIBUTIONS)

    def _passing(self, part: pl.DataFrame, test: pl.Expr) -> pl.DataFrame:
        """Return the rows that pass a test, which may use the columns of their index's reach."""
        reach = self._reach.select("index_id", "is_whole", "replayed_from", pl.col("^.*through$"))
        return part.join(reach, "index_id", maintain_order="left").filter(test).select(part.columns)


def _describe(history: History, difference: Difference) -> str:
    """Return a difference's text, led by the member's name if it concerns one."""
    if difference.member is None:
        return difference.what
    name = name_members(history, pl.DataFrame({"member": [difference.member]}))["name"].item()
    return f"{name or f'member {difference.member}'}: {difference.what}"
