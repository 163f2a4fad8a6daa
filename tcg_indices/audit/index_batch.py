"""Indices that are verified together, so that each check runs once for them all."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.audit import replay
from tcg_indices.audit.audited_index import CHECK_RANGES, AuditedIndex, Verdict
from tcg_indices.audit.checks import level_checks, member_checks, row_checks
from tcg_indices.audit.checks.differences import Difference, report_where
from tcg_indices.audit.checks.final_checks import check_final_levels
from tcg_indices.audit.checks.schedule import check_schedule
from tcg_indices.audit.input_facts import FALSE_PAUSE, InputFacts
from tcg_indices.audit.member_names import name_members
from tcg_indices.audit.stored_history import History, StoredRows, with_member
from tcg_indices.steps.final.final_days import read_final_levels
from tcg_indices.storage.sql import frames, tables

_CURRENT_FIGURES = [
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
    """The differences and the partial sums that replaying the contributions has given so far."""

    differences: list[Difference] = field(default_factory=list)
    #: The sums of the days that have a level, and the totals of those that have none.
    sums: list[pl.DataFrame] = field(default_factory=lambda: [replay.SUMS.to_frame()])
    paused: list[pl.DataFrame] = field(default_factory=lambda: [replay.TOTALS.to_frame()])
    founders: list[pl.DataFrame] = field(default_factory=list)
    at_rebalances: list[pl.DataFrame] = field(default_factory=lambda: [AT_REBALANCES.to_frame()])
    #: The contributions of the days on which the view is compared.
    samples: list[pl.DataFrame] = field(default_factory=lambda: [row_checks.SAMPLE.to_frame()])

    def add_up(self) -> None:
        """Merge the partial sums gathered so far into one row for each index and day."""
        self.sums, self.paused = [replay.add_up(self.sums)], [replay.add_up(self.paused)]


class IndexBatch:
    """Some indices' stored rows, and the findings of their replay."""

    def __init__(self, connection: sa.Connection, facts: InputFacts, indices: pl.DataFrame):
        """Read the indices' levels, rebalances and holdings, as far as each can be checked."""
        self._facts, self.findings = facts, Findings()
        self._indices = indices.select(*_CURRENT_FIGURES, "slug", key="group_key", index_id="id")
        self.stored = StoredRows(connection, indices["id"].to_list())
        values = self.stored.values()
        by_index = values.partition_by("index_id", as_dict=True)
        self.audited_indices = [
            AuditedIndex(
                History(facts.home, connection, row), facts, by_index.get((row["id"],), values[:0])
            )
            for row in indices.iter_rows(named=True)
        ]
        self.values = pl.concat(
            [values[:0], *(audited.values for audited in self.audited_indices)], rechunk=True
        )
        self._ranges = pl.DataFrame(
            [audited.as_row() for audited in self.audited_indices], CHECK_RANGES
        )
        self.events = self._filter_by_range(
            self.stored.events(), pl.col("is_whole") | (pl.col("as_of_date") <= pl.col("through"))
        )
        self.changes = self.stored.changes(self.events)
        viewed = [
            audited.id for audited in self.audited_indices if not audited.history.has_own_rows
        ]
        self.spells = StoredRows(connection, viewed).spells()
        self.editions = StoredRows(connection, viewed).editions()

    def make_verdicts(self) -> list[Verdict]:
        """Run all checks, and return each index's earliest difference and what was counted.

        Call it only after the contributions have been replayed into the batch's findings.
        """
        self.findings.add_up()
        is_replayed = pl.col("day") >= pl.col("replayed_from")
        starts = self._ranges.select("index_id", "start", "from_inception")
        days = replay.chain_levels(self.findings.sums[0], starts)
        values, events = (
            self._filter_by_range(part, is_replayed) for part in (self.values, self.events)
        )
        firsts: dict[int | None, Difference] = {}
        # Of one day's differences the first found wins, so causes are looked for before effects.
        for difference in self._run_checks(values, events, days):
            if difference.day < firsts.setdefault(difference.index_id, difference).day:
                firsts[difference.index_id] = difference
        tallies = [(values, pl.len()), (events, pl.len()), (days, pl.sum("count"))]
        counts = [dict(part.group_by("index_id").agg(count).rows()) for part, count in tallies]
        for audited in self.audited_indices:
            verdict = audited.verdict
            verdict.levels, verdict.events, verdict.contributions = (
                count.get(audited.id, 0) for count in counts
            )
            if first := firsts.get(audited.id):
                verdict.difference = first.day, _describe(audited.history, first)
        return [audited.verdict for audited in self.audited_indices]

    def _run_checks(
        self, values: pl.DataFrame, events: pl.DataFrame, days: pl.DataFrame
    ) -> Iterator[Difference]:
        """Yield every check's differences between the stored rows and the replayed `days`.

        They cover the schedule, pauses, members, levels, rebalances, the SQL view and final levels.
        """
        ranges, findings, day = self._ranges, self.findings, pl.col("day")
        yield from check_schedule(ranges.drop_nulls("cadence"), self.events, self.values)
        would_publish = (pl.col("count") >= pl.col("min_constituents")) & (pl.col("aggregate") > 0)
        due = day.is_between("replayed_from", "pauses_through") & (day > pl.col("final_through"))
        yield from report_where(
            findings.paused[0].join(ranges, "index_id"), due & would_publish, FALSE_PAUSE
        )
        yield from self._check_missing_contributions()
        yield from findings.differences

        founders = pl.concat(
            [self.spells.filter(member_checks.IS_FOUNDING), *findings.founders], how="diagonal"
        )
        known_events = self.events.join(founders, "index_id", "semi")
        memberships = member_checks.list_memberships(founders, known_events)
        units = self.changes.drop_nulls("units").join(founders, "index_id", "semi")
        seen = units.join(pl.concat(findings.at_rebalances), [*member_checks.MEMBER, "day"], "left")
        spells = self.spells.join(
            ranges.select("index_id", "uncapped", "known"), "index_id", maintain_order="left"
        )
        yield from member_checks.check_changes(memberships, units)
        yield from member_checks.check_spells(spells, memberships, seen)

        benchmarks = [each.id for each in self.audited_indices if each.history.is_benchmark]
        yield from level_checks.check_levels(
            values.filter(~pl.col("index_id").is_in(benchmarks)), days
        )
        yield from level_checks.check_events(events, days)
        whole = ranges.filter("is_whole").select("index_id")
        ends = pl.concat(
            [days.select("index_id", day), known_events.select("index_id", day="as_of_date")]
        )
        ends = (
            ends.group_by("index_id")
            .max()
            .join(whole, "index_id")
            .join(founders, "index_id", "semi")
        )
        yield from member_checks.check_constituents(memberships, self.stored.constituents(), ends)
        yield from level_checks.check_rounding(self.values)
        yield from level_checks.check_ids(self.values)
        current = self._indices.join(whole, "index_id")
        yield from level_checks.check_current_figures(current, self.values, self.events, days)
        yield from self._check_view()
        if (final := ranges.filter(pl.col("final_through") > date.min)).height:
            named = self._indices.join(final, "index_id").select("index_id", "slug", "key")
            is_final = day <= pl.min_horizontal("final_through", "pauses_through")
            both = self.values, read_final_levels(self._facts.inputs, named)
            yield from check_final_levels(*(self._filter_by_range(part, is_final) for part in both))

    def _check_view(self) -> Iterator[Difference]:
        """Yield where the SQL view of contributions differs from the replay, on sample days."""
        sampled = [audited for audited in self.audited_indices if audited.sample_days]
        if sampled:
            view = tables.index_constituent_contributions
            wanted = [(view.c[name] == sa.bindparam(name)) for name in ("index_id", "as_of_date")]
            parameters = (
                {"index_id": r.id, "as_of_date": d} for r in sampled for d in r.sample_days
            )
            view_rows = with_member(
                frames.read(
                    self.stored.connection,
                    view.select().where(*wanted),
                    parameters,
                    only_numbers=True,
                )
            )
            yield from row_checks.check_view(
                view_rows, pl.concat(self.findings.samples), self.values
            )

    def _check_missing_contributions(self) -> Iterator[Difference]:
        """Yield a difference where contributions are gone that the settings say to retain."""
        for audited in self.audited_indices:
            if audited.pruned and audited.pruned[-1] <= audited.current_through:
                due = pl.col("day").is_between(
                    self._facts.pruned_through, audited.pruned[-1], "right"
                )
                yield from report_where(audited.values, due, level_checks.NO_CONTRIBUTIONS)

    def _filter_by_range(self, part: pl.DataFrame, test: pl.Expr) -> pl.DataFrame:
        """Return the rows that pass `test`, which may use their index's checkable range.

        That is the columns `is_whole`, `replayed_from` and those that end in `through`.
        """
        ranges = self._ranges.select("index_id", "is_whole", "replayed_from", pl.col("^.*through$"))
        return (
            part.join(ranges, "index_id", maintain_order="left").filter(test).select(part.columns)
        )


def _describe(history: History, difference: Difference) -> str:
    """Return a difference's text, led by the member's name if it concerns one."""
    if difference.member is None:
        return difference.what
    name = name_members(history, pl.DataFrame({"member": [difference.member]}))["name"].item()
    return f"{name or f'member {difference.member}'}: {difference.what}"
