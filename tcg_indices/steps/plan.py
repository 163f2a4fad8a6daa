"""What is out of date, from which day, and why.

`run`, the sensors, the assets and `status` all ask here. The answer is a join of stored tables, and
owes nothing to events, so a missed event or a killed run is made good when anyone next asks.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Annotated, NamedTuple, Self

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.groups import OF_TOKENS, TOKENS, VERSIONS
from tcg_indices.domain.schemas import Schema
from tcg_indices.steps.graph import STEPS, Branch, Step
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.files.manifest import Manifest
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, problems, progress
from tcg_indices.storage.sql.problems import Problem
from tcg_indices.storage.sql.progress import PROGRESS, Progress

CATALOGUE_JOB = "catalogue"

#: A row for each asset and each market or group that it works on.
BACKLOG = Schema(
    {
        **dict.fromkeys(["asset", "key", "share", "version"], pl.String()),
        "start": pl.Date(),  # where its history starts
        "through": pl.Date(),  # the last day that has been computed, if any has
        "first": pl.Date(),  # the first day that is not current: past the horizon when all is
        "cause": pl.String(),
        "only_lacks_days": pl.Boolean(),  # all that has been computed is current
    }
)
Backlog = Annotated[pl.DataFrame, BACKLOG]


class Run(NamedTuple):
    """A Dagster run that is needed."""

    job: str
    first: date | None = None
    last: date | None = None
    #: False for a rerun that a person set off, which recomputes what is current too.
    only_stale: bool = True


def first_day(inputs: Inputs, branch: Branch) -> date | None:
    """Return the day on which a branch's history starts, or None if it has no prices."""
    markets = inputs.markets.filter((pl.col("key") == TOKENS) == (branch == "tokens"))
    first: date | None = markets.select(pl.min("first_day")).item()
    return first and min(first, inputs.manifest.horizon or first)


@dataclass(frozen=True, eq=False)
class Plan:
    inputs: Inputs
    done: Progress = field(default_factory=PROGRESS.to_frame)
    facts: dict[str, str] = field(default_factory=dict)
    reruns: dict[str, tuple[date, date]] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)

    @classmethod
    def read(cls, inputs: Inputs, connection: sa.Connection, keys: Sequence[str] = ()) -> Self:
        """Return the plan as the database stands. With `keys`, it holds only for those."""
        facts, reruns = database.read_facts(connection), progress.asked_reruns(connection)
        done = progress.read(connection, keys=keys)
        return cls(inputs, done, facts, reruns, problems.read(connection))

    @classmethod
    def of(cls, home: Home, inputs: Inputs | None = None) -> Self:
        """Return the plan for the home's inputs, or for those that it would have."""
        inputs = inputs or Inputs.of(home)
        with suppress(database.NothingPublished), database.reading(home) as connection:
            return cls.read(inputs, connection)
        return cls(inputs)

    @property
    def manifest(self) -> Manifest:
        return self.inputs.manifest

    @property
    def horizon(self) -> date:
        return self.manifest.horizon or date.min

    @property
    def catalogue_is_current(self) -> bool:
        return self.facts.get("catalogue_revision", "") == self.manifest.catalogue_revision

    @cached_property
    def backlog(self) -> Backlog:
        key, through, start = ["asset", "key"], pl.col("through"), pl.col("start")
        places = {revision: place for place, revision in enumerate(self.manifest.revisions)}
        place = pl.col("revision").replace_strict(places, default=None, return_dtype=pl.Int64)
        done = self.done.rename({"version": "done_version"}).with_columns(done_place=place)
        rows = self._work.join(done, key, "left", maintain_order="left")
        is_known = pl.col("done_place").is_not_null()
        is_new_code = pl.col("version").ne_missing(pl.col("done_version"))

        def reason(cause: str, day: pl.Expr, when: pl.Expr) -> pl.LazyFrame:
            return rows.lazy().filter(when).select(*key, day=day, cause=pl.lit(cause))

        oldest = done.select(pl.min("done_place")).item() or 0
        later = self.manifest.revisions[oldest + 1 :]
        changes = self.inputs.table("changes").lazy().filter(pl.col("revision").is_in(later))
        reasons = [
            reason("first backfill", start, through.is_null()),
            reason("code version changed", start, through.is_not_null() & is_new_code),
            reason(
                "inputs restored or replaced",
                start,
                through.is_not_null() & ~is_known & ~is_new_code,
            ),
            reason("recomputed", pl.col("redo_from"), pl.col("redo_from").is_not_null()),
            reason("horizon moved back", pl.lit(self.horizon), through > self.horizon),
            rows.lazy()
            .select(*key, "done_place", through)
            .join(changes.with_columns(place=place), "key")
            .filter(pl.col("place") > pl.col("done_place"), pl.col("day") <= through)
            .select(*key, "day", "cause"),
        ]
        stale = pl.concat(reasons).group_by(key).agg(pl.min("day"), pl.col("cause").unique().sort())
        return (
            rows.join(stale.collect(), key, "left", maintain_order="left")
            .with_columns(
                first=pl.max_horizontal(start, pl.coalesce("day", through + DAY)),
                cause=pl.col("cause").list.join(", ").fill_null("new days"),
                only_lacks_days=pl.col("day").is_null(),
                through=through.clip(None, self.horizon),
            )
            .select(BACKLOG.names())
        )

    def behind(self, step: Step | None = None) -> Backlog:
        """Return the rows of one step, or of all, that are not current through the horizon."""
        rows = self.backlog.filter(pl.col("first") <= self.horizon)
        return rows.filter(asset=step.asset) if step else rows

    def current_through(self, step: Step, key: str) -> date:
        """Return the last day up to which a step's rows for a market or a group are current."""
        first = self._firsts.get((step.asset, key))
        return first - DAY if first else date.min

    def ready_through(self, step: Step) -> pl.DataFrame:
        """Return each `key` of a step, with the last day for which all upstream is `ready`."""
        own = self.backlog.filter(asset=step.asset).select("key")
        pairs = [own.with_columns(upstream="key")]
        if step.kind != "market":
            pairs.append(self.inputs.groups.select("key", upstream="markets").explode("upstream"))
        upstream = self.backlog.filter(pl.col("asset").is_in(step.after))
        firsts = pl.concat(pairs).join(upstream.select("first", upstream="key"), "upstream")
        ready = firsts.group_by("key").agg(ready=pl.min("first") - DAY)
        return own.join(ready, "key", "left").with_columns(pl.min_horizontal("ready", self.horizon))

    def runs(self) -> list[Run]:
        """Return the runs that bring everything up to date, in order."""
        runs: dict[str, Run] = {}
        if not self.catalogue_is_current:
            runs[CATALOGUE_JOB] = Run(CATALOGUE_JOB)
        firsts = dict(self.behind().group_by("asset").agg(pl.min("first")).iter_rows())
        for step in STEPS.values():
            days = [firsts[step.asset], self.horizon] if step.asset in firsts else []
            if step.asset in self.reruns and (start := first_day(self.inputs, step.branch)):
                # A month's partition starts before the first day's.
                days += [min(max(start, day), self.horizon) for day in self.reruns[step.asset]]
            if days:
                other = runs.get(step.job, Run(step.job))
                days += filter(None, [other.first, other.last])
                only_stale = other.only_stale and step.asset not in self.reruns
                runs[step.job] = Run(step.job, min(days), max(days), only_stale)
        return list(runs.values())

    @property
    def _work(self) -> pl.DataFrame:
        """Pair each step with each market or group that it works on."""
        markets = self.inputs.markets.lazy().select(
            "key",
            "first_day",
            share="shard",
            of_tokens=pl.col("key") == TOKENS,
            on_markets=True,
            own_version=0,
        )
        groups = self.inputs.groups.lazy().select(
            *["key", "first_day", "share"],
            of_tokens=pl.col("kind").is_in(OF_TOKENS),
            on_markets=False,
            own_version=pl.col("kind").replace_strict(VERSIONS, return_dtype=pl.Int32),
        )
        steps = pl.LazyFrame(
            [
                (s.asset, s.branch == "tokens", s.kind == "market", s.lineage_version)
                for s in STEPS.values()
            ],
            ["asset", "of_tokens", "on_markets", "lineage_version"],
            orient="row",
        )
        return (
            steps.join(
                pl.concat([markets, groups]),
                ["of_tokens", "on_markets"],
                maintain_order="left_right",
            )
            .select(
                *["asset", "key", "share"],
                # The version of all the code behind these rows.
                version=pl.format("{}.{}", "lineage_version", "own_version"),
                # A history has at least the horizon's day.
                start=pl.min_horizontal("first_day", self.manifest.horizon or date.max),
            )
            .collect()
        )

    @cached_property
    def _firsts(self) -> dict[tuple[str, str], date]:
        return {
            (asset, key): day for asset, key, day in self.backlog["asset", "key", "first"].rows()
        }
