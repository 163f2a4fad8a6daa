"""Runs an asset's step for each of its batches, and records how far each has come."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from datetime import date
from functools import partial

import sqlalchemy as sa

from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.errors import UserError
from tcg_indices.steps import catalogue
from tcg_indices.steps.batching import Batch, Partitions, batches, left_undone
from tcg_indices.steps.groups import constituents, rebalances, values
from tcg_indices.steps.plan import Plan
from tcg_indices.steps.prices import fair_values, markets
from tcg_indices.steps.stages import STAGES
from tcg_indices.steps.work import RERUN, Outcome, Work
from tcg_indices.storage import locks
from tcg_indices.storage.files.derived import Derived
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import contributions, database, progress
from tcg_indices.storage.sql.progress import Progress

__all__ = ["Batch", "Partitions", "batches"]

#: One batch is calculated while the other is saved. More would only cost memory.
THREADS = 2
STEPS: dict[str, Callable[[Work], Outcome]] = {
    "sales": markets.sales,
    "fair_value": fair_values.fair_value,
    "population": markets.population,
    "market_cap": markets.market_cap,
    "token_quotes": markets.token_quotes,
    "constituents": constituents.constituents,
    "values": values.index_values,
    "rebalances": rebalances.rebalance_events,
}

Advance = Callable[[int], None]
#: Given a name and an amount of work, opens a function that counts work done.
Meter = Callable[[str, int], AbstractContextManager[Advance]]
Connect = Callable[[], AbstractContextManager[sa.Connection]]
_sqlite_writer = threading.Lock()


class SomeFailed(UserError):
    """Some markets or groups could not be computed. The others were."""


def step_of(asset: str) -> Callable[[Work], Outcome]:
    return STEPS[asset if STAGES[asset].kind == "market" else STAGES[asset].kind]


def no_meter(name: str, total: int) -> AbstractContextManager[Advance]:
    return nullcontext(lambda done: None)


def catch_up(home: Home, meter: Meter = no_meter, assets: Sequence[str] = tuple(STAGES)) -> None:
    """Bring a home up to date with no Dagster run. The caller holds the home's lock."""
    inputs, failures = Inputs.of(home), []
    if not Plan.of(inputs.manifest, home).catalogue_is_current:
        with database.writing(home) as connection:
            catalogue.indices(connection, inputs)
    for asset in assets:
        try:
            execute_all(home, Partitions(asset), meter, inputs)
        except SomeFailed as failed:
            failures.append(str(failed))
    if failures:
        raise SomeFailed("\n".join(failures))


def execute_all(
    home: Home, asked: Partitions, meter: Meter = no_meter, inputs: Inputs | None = None
) -> Counter[date]:
    """All of an asset's work, and the rows written by day. The caller holds the home's lock."""
    inputs = inputs or Inputs.of(home)
    plan, rows, failures = Plan.of(inputs.manifest, home), Counter[date](), list[str]()
    needed = batches(plan, asked)
    with meter(asked.asset, sum(batch.days * len(batch.keys) for batch in needed)) as advance:

        def do(batch: Batch) -> Counter[date]:
            with _connections(home, batch.keys) as connect:
                return _do(connect, inputs, plan, asked, batch, advance)

        threads = ThreadPoolExecutor(THREADS)
        try:
            for written in threads.map(partial(_isolated, do, inputs, failures), needed):
                rows.update(written)
        finally:
            threads.shutdown(cancel_futures=True)
    finish(home, plan, asked, failures)
    return rows


def execute(home: Home, asked: Partitions, keys: Sequence[str]) -> Counter[date]:
    """A worker's share. It plans again, since a delivery may have come meanwhile."""
    rows, failures = Counter[date](), list[str]()
    inputs = Inputs.of(home)

    def do(batch: Batch) -> Counter[date]:
        with _connections(home, batch.keys) as (reading, writing):
            now, written = Inputs.of(home), Counter[date]()
            with reading() as connection:
                plan = Plan.read(now.manifest, connection)
            for still in batches(plan, asked, batch.keys):
                written.update(_do((reading, writing), now, plan, asked, still, lambda days: None))
            return written

    for batch in batches(Plan.of(inputs.manifest, home), asked, keys):
        rows.update(_isolated(do, inputs, failures, batch))
    if failures:
        raise SomeFailed("\n".join(failures))
    return rows


def finish(home: Home, plan: Plan, asked: Partitions, failures: Sequence[str] = ()) -> None:
    """After all batches. After a person's rerun, the assets downstream are due for those days."""
    is_rerun = not asked.only_stale and asked.first <= plan.horizon
    if is_rerun or asked.asset == "index_values":
        with database.writing(home) as connection:
            if asked.asset == "index_values":
                contributions.sweep(connection)
            if is_rerun:
                progress.note_rerun(
                    connection, asked.asset, asked.stage.downstream, *_reach(plan, asked)
                )
    if problems := [*sorted(failures), *filter(None, [left_undone(plan, asked)])]:
        raise SomeFailed("\n".join(problems))


def _reach(plan: Plan, asked: Partitions) -> tuple[date, date]:
    """A rerun that touches an end of history stands for all days beyond it too."""
    start = min(map(plan.manifest.first_day, plan.keys(asked.stage)), default=date.max)
    return (
        date.min if asked.first <= start else asked.first,
        date.max if asked.last >= plan.horizon else asked.last,
    )


def _isolated(
    do: Callable[[Batch], Counter[date]], inputs: Inputs, failures: list[str], batch: Batch
) -> Counter[date]:
    """What fails in one market or group must not keep the others from publishing."""
    try:
        return do(batch)
    except (sa.exc.DBAPIError, OSError):
        raise
    except Exception as error:
        rows = Counter[date]()
        if len(batch.keys) > 1:
            for key in batch.keys:
                rows.update(_isolated(do, inputs, failures, replace(batch, keys=(key,))))
        else:
            reason = error if isinstance(error, UserError) else repr(error)
            failures.append(f"{_name(inputs, batch.keys[0])} could not be computed: {reason}")
        return rows


def _name(inputs: Inputs, key: str) -> str:
    groups = inputs.manifest.groups
    readers = [groups[key]] if key in groups else inputs.manifest.groups_reading(key)
    return readers[0].name if readers else f"The market {key}"


@contextmanager
def _connections(home: Home, keys: Sequence[str]) -> Iterator[tuple[Connect, Connect]]:
    """For reading and for writing. SQLite has one writer, so there it is taken only to save."""

    @contextmanager
    def in_turn() -> Iterator[sa.Connection]:
        with _sqlite_writer, database.writing(home) as connection:
            yield connection

    if not home.postgres_url:
        yield partial(database.reading, home), in_turn
        return
    with database.writing(home) as connection:
        locks.lock_keys(connection, keys)
        yield lambda: nullcontext(connection), lambda: nullcontext(connection)


def _do(
    connect: tuple[Connect, Connect],
    inputs: Inputs,
    plan: Plan,
    asked: Partitions,
    batch: Batch,
    advance: Advance,
) -> Counter[date]:
    (reading, writing), stage, manifest = connect, asked.stage, inputs.manifest
    step = step_of(stage.asset)
    derived = Derived(inputs.files, manifest, plan.facts["database_id"])
    work = Work(reading, inputs, derived, asked.asset, **vars(batch), advance=advance)
    outcome = step(work)
    # If a rerun finds that what was stored was wrong, nothing that stood on it may stay.
    was_wrong = outcome.differed and work.cause == RERUN
    if was_wrong and stage.carries_state and work.through and work.last < work.through:
        outcome = step(work := replace(work, last=work.through))
    with writing() as connection:
        for save in outcome.saves:
            save(connection)
        if was_wrong:
            readers = (g.key for key in work.keys for g in manifest.groups_reading(key))
            progress.redo(connection, stage.downstream, {*work.keys, *readers}, work.first)
        through = max(work.last, work.through or work.last)
        done = Progress(manifest.revision, through, plan.version(asked.asset, work.keys[0]))
        progress.record(connection, asked.asset, work.keys, done)
    days = (work.first + n * DAY for n in range((work.last - work.first).days + 1))
    return Counter({**dict.fromkeys(days, 0), **outcome.rows})
