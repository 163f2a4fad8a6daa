"""Runs one asset for a range of days, in batches of sets that each commit whole."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date

from tcg_indices.domain.calendar import DAY, month_end
from tcg_indices.domain.errors import UserError
from tcg_indices.steps import constituents, markets, rebalances, values
from tcg_indices.steps.plan import Plan, scope_of
from tcg_indices.steps.stages import STAGES, Stage
from tcg_indices.steps.work import RERUN, Outcome, Work
from tcg_indices.storage import database, locks, progress
from tcg_indices.storage.derived import Derived
from tcg_indices.storage.home import Home
from tcg_indices.storage.inputs import Inputs
from tcg_indices.storage.progress import Progress

SETS_PER_BATCH = 25
SET_DAYS_PER_BATCH = 200

STEPS: dict[str, Callable[[Work], Outcome]] = {
    "fair_value": markets.fair_value,
    "population": markets.population,
    "market_cap": markets.market_cap,
    "token_quotes": markets.token_quotes,
    "constituents": constituents.constituents,
    "values": values.index_values,
    "rebalances": rebalances.rebalance_events,
}


@dataclass(frozen=True)
class Partitions:
    """The partitions that a run was started for."""

    asset: str
    first: date
    last: date
    only_stale: bool

    @property
    def stage(self) -> Stage:
        return STAGES[self.asset]


@dataclass(frozen=True)
class Span:
    first: date
    last: date
    through: date | None
    cause: str

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1


@dataclass(frozen=True)
class Batch:
    units: list[str]
    span: Span


def batches(plan: Plan, asked: Partitions, units: Sequence[str] | None = None) -> list[Batch]:
    """The work for an asked. Units of one family that need the same days are computed together."""
    if plan.facts.get("home_id", plan.manifest.home_id) != plan.manifest.home_id:
        raise UserError(
            "These stored inputs are not those of the database's home. Give every process the same "
            "home, or the same TCG_INDICES_STORAGE_URL."
        )
    if not plan.catalogue_is_current:
        _refuse_unless_automatic(asked, "indices")
        return []
    alike = defaultdict(list)
    known = plan.units(asked.stage)
    for unit in known if units is None else sorted(set(units) & set(known)):
        for span in _spans(plan, asked, unit):
            starts_here = span.first == plan.manifest.first_days[scope_of(unit)]
            alike[unit.partition("/")[2], starts_here, span].append(unit)
    found = []
    for (*_, span), together in alike.items():
        size = min(SETS_PER_BATCH, max(1, SET_DAYS_PER_BATCH // span.days))
        found += [Batch(together[i : i + size], span) for i in range(0, len(together), size)]
    return found


def execute(
    home: Home,
    asked: Partitions,
    units: Sequence[str],
    inputs: Inputs | None = None,
    advance: Callable[[int], None] = lambda days: None,
) -> Counter[date]:
    """Do these units' share of the asked in one transaction. Gives the rows written, by day.

    Only the holder of the home's lock may pass `inputs`: for anyone else they may have changed.
    """
    stage, rows = asked.stage, Counter[date]()
    step = STEPS[stage.asset if stage.kind == "market" else stage.kind]
    with database.writing(home) as connection:
        locks.lock_scopes(connection, map(scope_of, units))
        inputs = inputs or Inputs.of(home)
        plan = Plan.read(inputs.manifest, connection)
        derived = Derived(inputs.files, plan.facts["database_id"])
        for batch in batches(plan, asked, units):
            span = batch.span
            work = Work(
                connection, inputs, derived, asked.asset, batch.units, **vars(span), advance=advance
            )
            outcome = step(work)
            if outcome.differed and span.cause == RERUN and span.through:
                # What was stored was wrong, so nothing that stood on it may stay.
                if stage.carries_state and span.last < span.through:
                    outcome.rows += step(
                        replace(work, first=span.last + DAY, last=span.through)
                    ).rows
                scopes = set(batch.units)
                after = [*scopes, *(u for u in inputs.manifest.families if scope_of(u) in scopes)]
                progress.redo(connection, stage.downstream, after, span.first)
            through = max(span.last, span.through or span.last)
            progress.record(
                connection, asked.asset, batch.units, Progress(inputs.manifest.revision, through)
            )
            rows.update(dict.fromkeys((span.first + n * DAY for n in range(span.days)), 0))
            rows.update(outcome.rows)
    return rows


def finish(home: Home, plan: Plan, asked: Partitions) -> None:
    """After a person's rerun, the assets downstream are due for the same days."""
    horizon = plan.manifest.horizon
    if not asked.only_stale and horizon and asked.first <= horizon:
        with database.writing(home) as connection:
            last = min(asked.last, horizon)
            progress.note_rerun(connection, asked.asset, asked.stage.downstream, asked.first, last)


def _spans(plan: Plan, asked: Partitions, unit: str) -> list[Span]:
    """The days to compute for one unit: those asked for, and any that must go with them."""
    stage, due, horizon = (
        asked.stage,
        plan.due(asked.asset, unit),
        plan.manifest.horizon or date.min,
    )
    done = plan.done.get((asked.asset, unit))
    through = min(done.through, horizon) if done else None
    first, last = due.first, min(asked.last, horizon)
    if through and due.first <= through:
        # Restating a day restates all after it, at once, so that none stands on old state.
        last = max(last, through)
    if not asked.only_stale:
        first = min(first, max(asked.first, plan.manifest.first_days[scope_of(unit)]))
    if first > last:
        return []
    ready = plan.ready_through(stage, unit)
    needed = min(month_end(last), through) if through and stage.kind == "market" else last
    if ready < max(first, min(needed, through or first)):
        _refuse_unless_automatic(asked, " and ".join(stage.after))
        return []
    last = min(last, ready)
    is_rerun = due.first > last and (through == horizon or month_end(last) <= (through or last))
    return [Span(first, last, through, RERUN if is_rerun else due.cause)]


def _refuse_unless_automatic(asked: Partitions, upstream: str) -> None:
    """An automatic run was overtaken by a delivery, and the next look will start another."""
    if not asked.only_stale:
        raise UserError(
            f"{asked.asset} needs {upstream} to be current first. Materialize that, or let "
            "`tcg-indices run` or the sensors catch up."
        )
