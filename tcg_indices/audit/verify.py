"""Puts each index's stored rows through the replay and the checks."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.audit import holdings, replay
from tcg_indices.audit.differences import Difference, where
from tcg_indices.audit.history import DAY, History
from tcg_indices.audit.inputs import Evidence, false_pauses
from tcg_indices.audit.names import named
from tcg_indices.audit.schedule import schedule_differences
from tcg_indices.steps.plan import Plan
from tcg_indices.steps.rebuild import CannotRebuild
from tcg_indices.store.exports import Export
from tcg_indices.store.home import Home
from tcg_indices.store.inputs import Inputs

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
        found = _Audit(history, evidence, verdict, advance).differences()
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

    def __init__(
        self, history: History, evidence: Evidence, verdict: Verdict, advance: Callable[[int], None]
    ) -> None:
        self.history, self.evidence, self.verdict, self.advance = (
            history,
            evidence,
            verdict,
            advance,
        )
        self.last = date.max if history.is_benchmark else history.events_through
        self.values, self.events = history.values(last=self.last), history.events(last=self.last)
        self.units = history.rebalance_units(last=self.last)
        self.current_through = min(self.last, evidence.current_through(history))
        # Until a run has worked new settings in, the row's rules are not those of its levels.
        begun = self.values["day"].first() or date.max
        are_its_rules = history.index["retired"] or self.current_through >= begun
        self.rules = json.loads(history.index["rules"] or "{}") if are_its_rules else {}
        self.close = pl.DataFrame()

    def differences(self) -> Iterator[Difference]:
        history, values = self.history, self.values
        self._note_limits()
        if history.is_benchmark:
            if self.current_through > date.min:
                yield from self.evidence.benchmark_differences(
                    history, values, self.current_through
                )
            self.verdict.levels = values.height
            self.advance(values.height)
        else:
            if self.rules and values.height:
                through = min(self.last, history.computed_through)
                yield from schedule_differences(self.rules, self.events, values["day"], through)
            yield from self._pauses()
            yield from self._replay()
        yield from replay.rounding_differences(values)
        if self.last == date.max:
            yield from replay.standing_differences(history.index, values, self.events, self.close)

    def _note_limits(self) -> None:
        index, limits = self.history.index, self.verdict.limits
        latest = index["last_published_on"]
        if latest and self.last < date.max:
            reach = f"only through {self.last}" if self.values.height else "on no day yet"
            limits.append(f"checked {reach}, since {CATCH_UP}")
        elif latest and self.current_through < latest:
            what = (
                "prices"
                if self.history.is_benchmark
                else "pauses"
                if self.rules
                else "pauses and rules"
            )
            after = (
                f" after {self.current_through}"
                if self.current_through >= index["inception_date"]
                else ""
            )
            limits.append(f"{what}{after} not checked against the inputs, since {self._reason}")

    @property
    def _reason(self) -> str:
        computed = self.evidence.current_through(self.history) > date.min
        return CATCH_UP if computed else "this home does not compute them"

    def _pauses(self) -> Iterator[Difference]:
        """Pruned days need no look here: the replay rebuilds them all."""
        day = self.values["day"]
        since = self.history.published_before(self.history.kept_from) or date.min
        try:
            yield from false_pauses(
                self.history, day.filter(day.is_between(since, self.current_through))
            )
        except CannotRebuild:
            self.verdict.limits.append(f"pauses not checked against the inputs, since {CATCH_UP}")

    def _replay(self) -> Iterator[Difference]:
        history, values, kept_from = self.history, self.values, self.history.kept_from
        first = min(
            [*values["day"].head(1), history.index["inception_date"] or date.max, kept_from]
        )
        pruned = values.filter(pl.col("day") < kept_from)
        if first < kept_from and (pruned.is_empty() or pruned["day"][-1] <= self.current_through):
            what = "there is a level, but no member contributed"
            yield from where(pruned, pl.col("day") > self.evidence.pruned_through, what)
            try:
                yield from self._replay_from(
                    first if pruned.height else kept_from, from_inception=True
                )
                self.verdict.rebuilt = pruned["day"].to_list()
                return
            except CannotRebuild:
                pass
        if pruned.height:
            self.verdict.limits.append(
                f"pruned days up to {pruned['day'][-1]} not replayed, since {self._reason}"
            )
        yield from self._replay_from(kept_from, from_inception=pruned.is_empty())

    def _replay_from(self, first: date, from_inception: bool) -> Iterator[Difference]:
        history, events, units = self.history, self.events, self.units
        values = self.values.filter(pl.col("day") >= first)
        changed = units.join(events.select("as_of_date", "day"), "as_of_date")
        uncapped = not history.of_tokens and bool(self.rules) and self.rules["cap"] is None
        sums: list[pl.DataFrame] = []
        previous: list[pl.DataFrame] = []
        standing: list[pl.DataFrame] = []
        members, since = None, first
        for block in history.contributions(first, self.last):
            if block.is_empty():
                continue
            days = block["day"].unique().sort()
            yield from holdings.arithmetic_differences(block, uncapped)
            if from_inception:
                if members is None:
                    members = holdings.memberships(block.filter(day=days[0])["member"], events)
                yield from holdings.strangers(block, members)
            own = changed.filter(pl.col("day").is_between(since, days[-1]))
            yield from holdings.price_differences(block, own)
            if not uncapped:
                timeline = pl.concat([*standing, holdings.factors(block, own, history.of_tokens)])
                timeline = timeline.sort("member", "day", "is_set")
                yield from holdings.factor_differences(timeline, history.of_tokens)
                standing = [timeline.unique("member", keep="last")]
            yield from holdings.weight_differences(block)
            sums.append(
                replay.day_sums(pl.concat([*previous, block]), events, units).tail(days.len())
            )
            previous, since = [block.filter(day=days[-1])], days[-1] + DAY
            self.verdict.contributions += block.height
            self.advance(days.len())
        if not sums:
            yield from replay.missing_days(values, values.clear())
            return

        base = 1000.0 if history.of_tokens else 100.0
        start = base if from_inception or values.is_empty() else values["exact_value"][0]
        replayed = replay.replayed(pl.concat(sums), start)
        events = events if from_inception else events.filter(pl.col("day") >= first)
        self.close = replayed.tail(1)
        self.verdict.levels, self.verdict.events = values.height, events.height
        yield from replay.missing_days(values, replayed)
        yield from replay.level_differences(values, replayed, from_inception)
        if members is not None:
            yield from holdings.change_differences(members, units)
        yield from replay.event_differences(events, replayed)
        if members is not None and self.last == date.max:
            day = max([replayed["day"][-1], *events["as_of_date"].tail(1)])
            yield from holdings.constituent_differences(members, history.members(), day)
