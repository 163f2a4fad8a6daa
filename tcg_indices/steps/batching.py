"""Which days each market or group needs for a run's partitions, and who is computed with whom."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

from tcg_indices.domain.errors import UserError
from tcg_indices.steps.plan import Plan
from tcg_indices.steps.stages import STAGES, Stage
from tcg_indices.steps.work import RERUN

SETS_PER_BATCH = 25
SET_DAYS_PER_BATCH = 1000


@dataclass(frozen=True)
class Partitions:
    """Those that a run was started for."""

    asset: str
    first: date = date.min
    last: date = date.max
    #: False where a person asks, who wants current days computed again too.
    only_stale: bool = True

    @property
    def stage(self) -> Stage:
        return STAGES[self.asset]


@dataclass(frozen=True)
class Batch:
    """Markets, or groups of one method, that need the same days. It commits whole."""

    keys: tuple[str, ...]
    first: date
    last: date
    #: The last day that had been computed before, if any.
    through: date | None
    cause: str

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1


def batches(plan: Plan, asked: Partitions, keys: Sequence[str] | None = None) -> list[Batch]:
    manifest = plan.manifest
    if plan.facts.get("home_id", manifest.home_id) != manifest.home_id:
        raise UserError(
            "These stored inputs are not those of the database's home. Give every process the same "
            "home, or the same TCG_INDICES_STORAGE_URL."
        )
    if not plan.catalogue_is_current:
        return []
    alike = defaultdict(list)
    for key in (key for key in plan.keys(asked.stage) if keys is None or key in keys):
        if (needed := _needed(plan, asked, key)) and (own := _possible(plan, asked, needed)):
            method = manifest.groups[key].method if key in manifest.groups else None
            is_from_the_start = own.first == manifest.first_day(key)
            alike[method, is_from_the_start, own.first, own.last, own.through, own.cause].append(
                key
            )
    found = []
    for (_, _, first, last, through, cause), together in alike.items():
        size = min(SETS_PER_BATCH, max(1, SET_DAYS_PER_BATCH // ((last - first).days + 1)))
        for start in range(0, len(together), size):
            found.append(Batch(tuple(together[start : start + size]), first, last, through, cause))
    return found


def _needed(plan: Plan, asked: Partitions, key: str) -> Batch | None:
    """The days asked for, and any that must go with them."""
    backlog, done = plan.backlog(asked.asset, key), plan.done.get((asked.asset, key))
    through = min(done.through, plan.horizon) if done else None

    # No day is computed before those that it stands on.
    first = backlog.first
    if not asked.only_stale:
        first = min(first, max(asked.first, plan.manifest.first_day(key)))
    # Restating a day restates all after it, at once, so that none stands on old state.
    last = min(asked.last, plan.horizon)
    if through and backlog.first <= through:
        last = max(last, through)
    return Batch((key,), first, last, through, backlog.cause) if first <= last else None


def _possible(plan: Plan, asked: Partitions, needed: Batch) -> Batch | None:
    """New days may stop where the upstream assets do. Stored days are replaced all or none."""
    ready = plan.ready_through(asked.stage, needed.keys[0])
    if ready < max(needed.first, min(needed.last, needed.through or needed.first)):
        return None
    last = min(needed.last, ready)
    is_rerun = plan.backlog(asked.asset, needed.keys[0]).first > last
    return replace(needed, last=last, cause=RERUN if is_rerun else needed.cause)


def left_undone(plan: Plan, asked: Partitions) -> str | None:
    """Why some of what a person asked for cannot be done. An automatic run comes back by itself."""
    if asked.only_stale:
        return None
    needed = filter(None, (_needed(plan, asked, key) for key in plan.keys(asked.stage)))
    if plan.catalogue_is_current and all(_possible(plan, asked, batch) for batch in needed):
        return None
    upstream = " and ".join(asked.stage.after) if plan.catalogue_is_current else "indices"
    return (
        f"{asked.asset} needs {upstream} to be current first. Materialize that, or let "
        "`tcg-indices run` or the sensors catch up."
    )
