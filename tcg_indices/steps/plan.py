"""What is out of date, from which day, and why.

`run`, the sensors, the assets and `status` all ask here. The answer comes from stored state and
not from events, so a missed event or a killed run heals at the next look.
"""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import NamedTuple

import sqlalchemy as sa

from tcg_indices.domain.calendar import DAY
from tcg_indices.steps.stages import STAGES, Branch, Stage
from tcg_indices.storage import database, progress
from tcg_indices.storage.home import Home
from tcg_indices.storage.manifest import TOKENS, Change, Manifest
from tcg_indices.storage.progress import Progress

CATALOGUE_JOB = "catalogue"
RECOMPUTED = "recomputed"


class Due(NamedTuple):
    first: date
    cause: str


class Run(NamedTuple):
    job: str
    first: date | None = None
    last: date | None = None
    #: False for a rerun that a person set off, which recomputes what is current too.
    only_stale: bool = True


def scope_of(unit: str) -> str:
    return unit.partition("/")[0]


def first_day(manifest: Manifest, branch: Branch) -> date | None:
    days = (
        d for scope, d in manifest.first_days.items() if (scope == TOKENS) == (branch == "tokens")
    )
    return min(days, default=None)


@dataclass(frozen=True)
class Plan:
    manifest: Manifest
    done: dict[tuple[str, str], Progress] = field(default_factory=dict)
    facts: dict[str, str] = field(default_factory=dict)
    reruns: dict[str, tuple[date, date]] = field(default_factory=dict)

    @classmethod
    def read(cls, manifest: Manifest, connection: sa.Connection) -> "Plan":
        facts, reruns = database.read_facts(connection), progress.asked_reruns(connection)
        return cls(manifest, progress.read(connection), facts, reruns)

    @classmethod
    def of(cls, manifest: Manifest, home: Home) -> "Plan":
        with suppress(database.NothingPublished), database.reading(home) as connection:
            return cls.read(manifest, connection)
        return cls(manifest)

    @property
    def catalogue_is_current(self) -> bool:
        return self.facts.get("catalogue_revision", "") == self.manifest.catalogue_revision

    def units(self, stage: Stage) -> list[str]:
        units = self.manifest.first_days if stage.kind == "market" else self.manifest.families
        return [unit for unit in units if (scope_of(unit) == TOKENS) == (stage.branch == "tokens")]

    def due(self, asset: str, unit: str) -> Due:
        """The first day that is not current. It is past the horizon when all is."""
        start = self.manifest.first_days[scope_of(unit)]
        done = self.done.get((asset, unit))
        if done is None:
            return Due(start, "first backfill")
        if done.revision not in self._places:
            return Due(start, "inputs restored or replaced")
        past = [
            Due(change.day, change.cause)
            for place, change in self._changes[unit]
            if place > self._places[done.revision] and change.day <= done.through
        ]
        past += [Due(done.redo_from, RECOMPUTED)] if done.redo_from else []
        if not past:
            return Due(max(start, done.through + DAY), "new days")
        causes = ", ".join(sorted({due.cause for due in past}))
        return Due(max(start, min(past).first), causes)

    def behind(self, stage: Stage) -> dict[str, Due]:
        dues = {unit: self.due(stage.asset, unit) for unit in self.units(stage)}
        horizon = self.manifest.horizon or date.min
        return {unit: due for unit, due in dues.items() if due.first <= horizon}

    def ready_through(self, stage: Stage, unit: str) -> date:
        """The last day for which everything upstream is current."""
        last = self.manifest.horizon or date.min
        for asset in stage.after:
            upstream = scope_of(unit) if STAGES[asset].kind == "market" else unit
            last = min(last, self.due(asset, upstream).first - DAY)
        return last

    def runs(self) -> list[Run]:
        """The runs that bring everything up to date, in order."""
        runs: dict[str, Run] = {}
        if not self.catalogue_is_current:
            runs[CATALOGUE_JOB] = Run(CATALOGUE_JOB)
        for stage in STAGES.values():
            days = [due.first for due in self.behind(stage).values()]
            days += [self.manifest.horizon] if days and self.manifest.horizon else []
            days += self.reruns.get(stage.asset, ())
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
                for unit in change.units:
                    changes[unit].append((place, change))
        return changes
