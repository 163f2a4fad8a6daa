"""Puts each index's stored rows through the replay and the checks."""

import json
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.audit import replay
from tcg_indices.audit.differences import Difference, where
from tcg_indices.audit.history import History
from tcg_indices.audit.inputs import Evidence, false_pauses
from tcg_indices.audit.names import named
from tcg_indices.audit.schedule import schedule_differences
from tcg_indices.audit.walk import Walk
from tcg_indices.queries.exports import Export
from tcg_indices.steps.plan import Plan
from tcg_indices.steps.rebuild import CannotRebuild
from tcg_indices.storage.home import Home
from tcg_indices.storage.inputs import Inputs

CATCH_UP = "`tcg-indices run` has yet to finish"


@dataclass
class Verdict:
    slug: str
    #: The first day that differs, and how.
    difference: tuple[date, str] | None = None
    levels: int = 0
    contributions: int = 0
    events: int = 0
    #: The published days whose pruned contributions were made again from the inputs.
    rebuilt: list[date] = field(default_factory=list)
    #: What could not be checked, and why.
    limits: list[str] = field(default_factory=list)


def verify(
    home: Home,
    connection: sa.Connection,
    slug: str | None = None,
    advance: Callable[[int], None] = lambda days: None,
) -> Iterator[Verdict]:
    """A verdict on each index, by slug. `advance` hears of the days as they are replayed."""
    inputs = Inputs.of(home)
    evidence = Evidence(inputs, Plan.read(inputs.manifest, connection))
    for index in Export(connection, slug).indices.iter_rows(named=True):
        history, verdict = History(home, connection, index), Verdict(index["slug"])
        found = _Audit(history, evidence, verdict).differences(advance)
        # Of one day's differences the first found wins, so causes are looked for before effects.
        if first := min(found, key=lambda difference: difference.day, default=None):
            verdict.difference = first.day, _described(history, first)
        yield verdict


def _described(history: History, difference: Difference) -> str:
    if difference.member is None:
        return difference.what
    name = named(history, pl.DataFrame({"member": [difference.member]}))["name"].item()
    return f"{name or f'member {difference.member}'}: {difference.what}"


class _Audit:
    """One index, up to the last day for which its events are written."""

    def __init__(self, history: History, evidence: Evidence, verdict: Verdict) -> None:
        self.history, self.evidence, self.verdict = history, evidence, verdict
        self.last = date.max if history.is_benchmark else history.events_through
        self.values, self.events = history.values(last=self.last), history.events(last=self.last)
        self.days: list[date] = self.values["day"].to_list()
        self.current_through = min(self.last, evidence.current_through(history))
        # Until a run has worked new settings in, the row's rules are not those of its levels.
        is_current = self.current_through >= min(self.days, default=date.max)
        rules = history.index["rules"] if is_current or history.index["retired"] else None
        self.rules = json.loads(rules or "{}")
        computed_here = evidence.current_through(history) > date.min
        self.reason = CATCH_UP if computed_here else "this home does not compute them"

    def differences(self, advance: Callable[[int], None]) -> Iterator[Difference]:
        history, values, close = self.history, self.values, pl.DataFrame()
        self._note_limits()
        if history.is_benchmark:
            yield from self.evidence.benchmark_differences(history, values, self.current_through)
            self.verdict.levels = values.height
            advance(values.height)
        else:
            if self.rules:
                through = min(self.last, history.computed_through)
                yield from schedule_differences(self.rules, self.events, values["day"], through)
            yield from self._pauses()
            yield from self._missing_but_not_pruned()
            walk = self._walk(advance)
            yield from walk.found
            self.verdict.levels, self.verdict.events = walk.values.height, walk.events.height
            self.verdict.contributions, close = walk.contributions, walk.close
        yield from replay.rounding_differences(values)
        if self.last == date.max:
            yield from replay.standing_differences(history.index, values, self.events, close)

    def _note_limits(self) -> None:
        history, limits = self.history, self.verdict.limits
        if self.last < date.max and history.index["last_published_on"]:
            reach = f"only through {self.last}" if self.days else "on no day yet"
            limits.append(f"checked {reach}, since {CATCH_UP}")
        elif self.days and self.current_through < self.days[-1]:
            what = "pauses" if self.rules else "pauses and rules"
            what = "prices" if history.is_benchmark else what
            after = f" after {self.current_through}" if self.current_through >= self.days[0] else ""
            limits.append(f"{what}{after} not checked against the inputs, since {self.reason}")

    @property
    def _pruned(self) -> list[date]:
        return self.days[: bisect_left(self.days, self.history.kept_from)]

    def _pauses(self) -> Iterator[Difference]:
        """Pruned days need no look here: the walk rebuilds them all."""
        day, since = self.values["day"], max(self._pruned, default=date.min)
        try:
            published = day.filter(day.is_between(since, self.current_through))
            yield from false_pauses(self.history, published)
        except CannotRebuild:
            self.verdict.limits.append(f"pauses not checked against the inputs, since {CATCH_UP}")

    def _missing_but_not_pruned(self) -> Iterator[Difference]:
        if self._pruned and self._pruned[-1] <= self.current_through:
            due = pl.col("day").is_between(self.evidence.pruned_through, self._pruned[-1], "right")
            yield from where(self.values, due, replay.NO_CONTRIBUTIONS)

    def _walk(self, advance: Callable[[int], None]) -> Walk:
        history, pruned = self.history, self._pruned
        uncapped = not history.of_tokens and self.rules.get("cap", 1) is None

        def walked(first: date, from_inception: bool) -> Walk:
            walk = Walk(history, self.values, self.events, first, from_inception, uncapped)
            for block in history.contributions(first, self.last):
                advance(walk.take(block))
            return walk.finished(is_the_end=self.last == date.max)

        if pruned:
            with suppress(CannotRebuild):
                walk = walked(min(pruned[0], history.index["inception_date"] or date.max), True)
                self.verdict.rebuilt = pruned
                return walk
            limit = f"pruned days up to {pruned[-1]} not replayed, since {self.reason}"
            self.verdict.limits.append(limit)
        return walked(history.kept_from, from_inception=not pruned)
