"""What is out of date, from which day, and why.

`run`, the sensors, the assets and `status` all ask here. The answer comes from stored state and
not from events, so a missed event or a killed run is made good the next time that anyone asks.
"""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import NamedTuple

import sqlalchemy as sa

from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.groups import TOKENS
from tcg_indices.steps.stages import STAGES, Branch, Stage
from tcg_indices.storage.files.manifest import Change, Manifest
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database, problems, progress
from tcg_indices.storage.sql.problems import Problem
from tcg_indices.storage.sql.progress import Progress

CATALOGUE_JOB = "catalogue"
RECOMPUTED = "recomputed"
NEW_CODE = "code version changed"


class Backlog(NamedTuple):
    """The first day that is not current, and why. It is past the horizon when all is."""

    first: date
    cause: str


class Run(NamedTuple):
    """A Dagster run that is needed."""

    job: str
    first: date | None = None
    last: date | None = None
    #: False for a rerun that a person set off, which recomputes what is current too.
    only_stale: bool = True


def first_day(manifest: Manifest, branch: Branch) -> date | None:
    markets = [m for m in manifest.first_days if (m == TOKENS) == (branch == "tokens")]
    return min(map(manifest.first_day, markets), default=None)


@dataclass(frozen=True)
class Plan:
    manifest: Manifest
    #: By asset, and the key of a market or a group.
    done: dict[tuple[str, str], Progress] = field(default_factory=dict)
    facts: dict[str, str] = field(default_factory=dict)
    reruns: dict[str, tuple[date, date]] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)

    @classmethod
    def read(cls, manifest: Manifest, connection: sa.Connection) -> "Plan":
        facts, reruns = database.read_facts(connection), progress.asked_reruns(connection)
        return cls(manifest, progress.read(connection), facts, reruns, problems.read(connection))

    @classmethod
    def of(cls, manifest: Manifest, home: Home) -> "Plan":
        with suppress(database.NothingPublished), database.reading(home) as connection:
            return cls.read(manifest, connection)
        return cls(manifest)

    @property
    def horizon(self) -> date:
        return self.manifest.horizon or date.min

    @property
    def catalogue_is_current(self) -> bool:
        return self.facts.get("catalogue_revision", "") == self.manifest.catalogue_revision

    def keys(self, stage: Stage) -> list[str]:
        """Of the markets or the groups that the stage works on."""
        of_tokens = stage.branch == "tokens"
        if stage.kind == "market":
            return [m for m in self.manifest.first_days if (m == TOKENS) == of_tokens]
        return [key for key, g in self.manifest.groups.items() if g.holds_tokens == of_tokens]

    def version(self, asset: str, key: str) -> str:
        """Of all the code behind an asset's rows for a market or a group."""
        group = self.manifest.groups.get(key)
        return f"{STAGES[asset].lineage_version}.{group.version if group else 0}"

    def backlog(self, asset: str, key: str) -> Backlog:
        start, done = self.manifest.first_day(key), self.done.get((asset, key))
        if done is None:
            return Backlog(start, "first backfill")
        if done.revision not in self._places:
            return Backlog(start, "inputs restored or replaced")
        past = [
            Backlog(change.day, change.cause)
            for place, change in self._changes.get(key, ())
            if place > self._places[done.revision] and change.day <= done.through
        ]
        if done.redo_from:
            past.append(Backlog(done.redo_from, RECOMPUTED))
        if done.version != self.version(asset, key):
            past.append(Backlog(start, NEW_CODE))
        if done.through > self.horizon:
            past.append(Backlog(self.horizon, "horizon moved back"))
        if not past:
            return Backlog(max(start, done.through + DAY), "new days")
        causes = ", ".join(sorted({backlog.cause for backlog in past}))
        return Backlog(max(start, min(past).first), causes)

    def behind(self, stage: Stage) -> dict[str, Backlog]:
        found = {key: self.backlog(stage.asset, key) for key in self.keys(stage)}
        return {key: backlog for key, backlog in found.items() if backlog.first <= self.horizon}

    def ready_through(self, stage: Stage, key: str) -> date:
        """The last day for which everything upstream is current."""
        stale_from = [
            self.backlog(asset, upstream).first
            for asset in stage.after
            for upstream in (
                self.manifest.markets_of(key) if STAGES[asset].kind == "market" else [key]
            )
        ]
        return min([self.horizon, *(day - DAY for day in stale_from)])

    def runs(self) -> list[Run]:
        """The runs that bring everything up to date, in order."""
        runs: dict[str, Run] = {}
        if not self.catalogue_is_current:
            runs[CATALOGUE_JOB] = Run(CATALOGUE_JOB)
        for stage in STAGES.values():
            days = [backlog.first for backlog in self.behind(stage).values()]
            days += [self.horizon] if days else []
            start = first_day(self.manifest, stage.branch)
            if start and stage.asset in self.reruns:
                # A month's partition starts before the first day's.
                days += [min(max(start, day), self.horizon) for day in self.reruns[stage.asset]]
            if days:
                other = runs.get(stage.job, Run(stage.job))
                days += filter(None, [other.first, other.last])
                only_stale = other.only_stale and stage.asset not in self.reruns
                runs[stage.job] = Run(stage.job, min(days), max(days), only_stale)
        return list(runs.values())

    @cached_property
    def _places(self) -> dict[str, int]:
        return {revision.id: place for place, revision in enumerate(self.manifest.history)}

    @cached_property
    def _changes(self) -> dict[str, list[tuple[int, Change]]]:
        changes = defaultdict(list)
        seen = [self._places.get(done.revision, 0) for done in self.done.values()]
        oldest = min(seen, default=0)
        for place, revision in enumerate(self.manifest.history[oldest:], oldest):
            for change in revision.changes:
                for key in change.keys:
                    changes[key].append((place, change))
        return changes
