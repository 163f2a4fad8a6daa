"""What is out of date, from which day, and why.

`run`, the sensors, the assets and `status` all ask here. The answer is a join of stored tables, and
owes nothing to events, so a missed event or a killed run is made good when anyone next asks.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Annotated, Final, NamedTuple, Self

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.groups import OF_TOKENS, TOKENS, VERSIONS
from tcg_indices.domain.schemas import Schema
from tcg_indices.steps.step_graph import STEPS, Branch, Step
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.files.manifest import Manifest
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, problems, progress
from tcg_indices.storage.sql.holds import HOLDS, Holds, read_holds
from tcg_indices.storage.sql.problems import Problem
from tcg_indices.storage.sql.progress import PROGRESS, Progress
from tcg_indices.storage.sql.tables import LEVEL_ASSETS

CATALOGUE_JOB = "catalogue"
#: These tables are small, and the streaming engine takes longer to start than they take.
_ENGINE: Final = "in-memory"

#: A row for each asset and each market or group that it works on.
BACKLOG = Schema(
    {
        **dict.fromkeys(["asset", "key", "share", "version"], pl.String()),
        "start": pl.Date(),  # where its history starts
        "through": pl.Date(),  # the last day that has been computed, if any has
        "first": pl.Date(),  # the first day that is not current: past the horizon when all is
        "cause": pl.String(),
        "final_through": pl.Date(),  # `date.min` for a market, and for a group with no final day
        "is_held": pl.Boolean(),  # it can go no further until a hold ends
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


def find_first_day(inputs: Inputs, branch: Branch) -> date | None:
    """Return the day on which a branch's history starts, or None if it has no prices."""
    markets = inputs.markets.filter((pl.col("key") == TOKENS) == (branch == "tokens"))
    first: date | None = markets.select(pl.min("first_day")).item()
    return first and min(first, inputs.manifest.horizon or first)


@dataclass(frozen=True, eq=False)
class Plan:
    """What is out of date in a home: its inputs, set against what the database has computed."""

    inputs: Inputs
    done: Progress = field(default_factory=PROGRESS.to_frame)
    facts: dict[str, str] = field(default_factory=dict)
    reruns: dict[str, tuple[date, date]] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    #: All open holds, also those that a later delivery may have corrected.
    open_holds: Holds = field(default_factory=HOLDS.to_frame)

    @classmethod
    def read(cls, inputs: Inputs, connection: sa.Connection, keys: Sequence[str] = ()) -> Self:
        """Read the database's progress, holds and problems, to plan the work for these inputs.

        With `keys`, only those markets' or groups' progress is read, and the plan is valid only for
        them.
        """
        facts, reruns = database.read_facts(connection), progress.read_reruns(connection)
        done = progress.read(connection, keys=keys)
        return cls(
            inputs, done, facts, reruns, problems.read(connection), read_holds(connection, "held")
        )

    @classmethod
    def of(cls, home: Home, inputs: Inputs | None = None) -> Self:
        """Read the plan of what is out of date in a home, for its stored inputs or for `inputs`.

        If the home has no database yet, everything is out of date.
        """
        inputs = inputs or Inputs.of(home)
        with suppress(database.NothingPublished), database.reading(home) as connection:
            return cls.read(inputs, connection)
        return cls(inputs)

    @property
    def manifest(self) -> Manifest:
        return self.inputs.manifest

    @property
    def horizon(self) -> date:
        """The last day to be computed, or `date.min` if the inputs have none."""
        return self.manifest.horizon or date.min

    @property
    def catalogue_is_current(self) -> bool:
        """Whether the database's printings, tokens and indices match the stored inputs."""
        return self.facts.get("catalogue_revision", "") == self.manifest.catalogue_revision

    @cached_property
    def holds(self) -> Holds:
        """The open holds on levels that were computed from the present inputs and settings."""
        return self.open_holds.filter(state=self.manifest.state)

    @cached_property
    def backlog(self) -> Backlog:
        """The first out-of-date day and its cause, for each asset and market or group."""
        key, through, start = ["asset", "key"], pl.col("through"), pl.col("start")
        places = {revision: place for place, revision in enumerate(self.manifest.revisions)}
        place = pl.col("revision").replace_strict(places, default=None, return_dtype=pl.Int64)
        done = self.done.rename({"version": "done_version"}).with_columns(done_place=place)
        rows = self._work.join(done, key, "left", maintain_order="left")
        is_known = pl.col("done_place").is_not_null()
        is_new_code = pl.col("version").ne_missing(pl.col("done_version"))

        def make_reason(cause: str, day: pl.Expr, when: pl.Expr) -> pl.LazyFrame:
            return rows.lazy().filter(when).select(*key, day=day, cause=pl.lit(cause))

        oldest = done.select(pl.min("done_place")).item() or 0
        later = self.manifest.revisions[oldest + 1 :]
        changes = self.inputs.table("changes").lazy().filter(pl.col("revision").is_in(later))
        reasons = [
            make_reason("first backfill", start, through.is_null()),
            make_reason("code version changed", start, through.is_not_null() & is_new_code),
            make_reason(
                "inputs restored or replaced",
                start,
                through.is_not_null() & ~is_known & ~is_new_code,
            ),
            make_reason("recomputed", pl.col("redo_from"), pl.col("redo_from").is_not_null()),
            make_reason("horizon moved back", pl.lit(self.horizon), through > self.horizon),
            rows.lazy()
            .select(*key, "done_place", through)
            .join(changes.with_columns(place=place), "key")
            .filter(pl.col("place") > pl.col("done_place"), pl.col("day") <= through)
            .select(*key, "day", "cause"),
        ]
        stale = pl.concat(reasons).group_by(key).agg(pl.min("day"), pl.col("cause").unique().sort())
        return (
            rows.join(stale.collect(engine=_ENGINE), key, "left", maintain_order="left")
            .with_columns(
                first=pl.max_horizontal(start, pl.coalesce("day", through + DAY)),
                cause=pl.col("cause").list.join(", ").fill_null("new days"),
                only_lacks_days=pl.col("day").is_null(),
                through=through.clip(None, self.horizon),
            )
            .with_columns(is_held=self._is_held())
            .select(BACKLOG.names())
        )

    def _is_held(self) -> pl.Expr:
        """Mark the backlog's rows of levels and rebalances that cannot go on until a hold ends."""
        if self.holds.is_empty():
            return pl.lit(False)
        asset, first = pl.col("asset"), pl.col("first")
        stops = self.holds.group_by("group_key").agg(pl.min("as_of_date"))
        held_from = pl.col("key").replace_strict(*stops, default=date.max)
        # Stored days are replaced all or none, so the least that it could do ends on this day.
        least_end = pl.max_horizontal(first, "through")

        def of_its_levels(value: pl.Expr) -> pl.Expr:
            return value.filter(asset.is_in(LEVEL_ASSETS)).first().over("key")

        later = [name for levels in LEVEL_ASSETS for name in (levels, *STEPS[levels].downstream)]
        is_stopped = (of_its_levels(least_end) >= held_from) & (least_end >= of_its_levels(first))
        return asset.is_in(later) & is_stopped

    def behind(self, step: Step | None = None) -> Backlog:
        """Return the backlog's rows that are out of date and not held, of one step or of all."""
        rows = self.backlog.filter(pl.col("first") <= self.horizon, ~pl.col("is_held"))
        return rows.filter(asset=step.asset) if step else rows

    def current_through(self, step: Step, key: str) -> date:
        """Return the last day up to which a step's rows for a market or a group are up to date.

        It is `date.min` if the step does not work on that key.
        """
        first = self._firsts.get((step.asset, key))
        return first - DAY if first else date.min

    def ready_through(self, step: Step) -> pl.DataFrame:
        """Return the `key` of each of a step's markets or groups, with the day `ready`.

        That is the last day for which all that it reads upstream is up to date, the horizon at
        most.
        """
        keys = self.backlog.filter(asset=step.asset).select("key")
        pairs = [keys.with_columns(upstream="key")]
        if step.kind != "market":
            pairs.append(self.inputs.groups.select("key", upstream="markets").explode("upstream"))
        upstream = self.backlog.filter(pl.col("asset").is_in(step.after))
        firsts = pl.concat(pairs).join(upstream.select("first", upstream="key"), "upstream")
        ready = firsts.group_by("key").agg(ready=pl.min("first") - DAY)
        return keys.join(ready, "key", "left").with_columns(
            pl.min_horizontal("ready", self.horizon)
        )

    def runs(self) -> list[Run]:
        """List the Dagster runs that would bring the home up to date, in order, with their days."""
        runs: dict[str, Run] = {}
        if not self.catalogue_is_current:
            runs[CATALOGUE_JOB] = Run(CATALOGUE_JOB)
        firsts = dict(self.behind().group_by("asset").agg(pl.min("first")).iter_rows())
        for step in STEPS.values():
            days = [firsts[step.asset], self.horizon] if step.asset in firsts else []
            if step.asset in self.reruns and (start := find_first_day(self.inputs, step.branch)):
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
        """A row for each step and market or group that it works on, with its start and version."""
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
        final = self.inputs.final_days.lazy().select(
            "key", "final_through", first_final="first_day"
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
            .join(final, "key", "left", maintain_order="left")
            .select(
                *["asset", "key", "share"],
                pl.col("final_through").fill_null(date.min),
                # The version of all the code behind these rows.
                version=pl.format("{}.{}", "lineage_version", "own_version"),
                # A history has at least the horizon's day.
                start=pl.min_horizontal(
                    "first_day", "first_final", self.manifest.horizon or date.max
                ),
            )
            .collect(engine=_ENGINE)
        )

    @cached_property
    def _firsts(self) -> dict[tuple[str, str], date]:
        """The first day that is out of date, by asset and key of the market or group."""
        return {
            (asset, key): day for asset, key, day in self.backlog["asset", "key", "first"].rows()
        }
