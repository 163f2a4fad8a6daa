"""Works out which days each market or group needs in a run, and which are computed together."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated

import polars as pl

from tcg_indices.domain.errors import UserError
from tcg_indices.domain.schemas import Schema
from tcg_indices.steps.backlog import BACKLOG, Plan
from tcg_indices.steps.step_graph import Step

#: A market or a group whose days from `first` to `last` are to be computed.
DUE = Schema(
    {
        **{
            name: BACKLOG[name] for name in ("key", "share", "version", "through", "first", "cause")
        },
        "last": pl.Date(),
        **dict.fromkeys(["is_from_the_start", "is_rerun"], pl.Boolean()),
        "share_size": pl.UInt32(),  # how many markets or groups its share has, due or not
    }
)
Due = Annotated[pl.DataFrame, DUE]

_FIRST, _LAST, _THROUGH, _READY = map(pl.col, ["first", "last", "through", "ready"])
#: New days may stop where the upstream assets do. Stored days are replaced all or none.
_IS_POSSIBLE = (
    pl.max_horizontal(_FIRST, pl.min_horizontal(_LAST, _THROUGH.fill_null(_FIRST))) <= _READY
)


@dataclass(frozen=True)
class Partitions:
    """The days of a step that a run was started for."""

    step: Step
    first: date = date.min
    last: date = date.max
    #: False where a person asks, who wants current days computed again too.
    only_stale: bool = True


def find_batches(plan: Plan, partitions: Partitions) -> list[Due]:
    """Cut the work that is due for these partitions into batches of markets or groups.

    Work whose upstream assets are not ready is left out. Raise `UserError` if the inputs and the
    database belong to different homes.
    """
    manifest = plan.manifest
    if plan.facts.get("home_id", manifest.home_id) != manifest.home_id:
        raise UserError(
            "These stored inputs are not those of the database's home. Give every process the same "
            "home, or the same TCG_INDICES_STORAGE_URL."
        )
    if not plan.catalogue_is_current or (needed := _find_needed_days(plan, partitions)).is_empty():
        return []
    is_rerun, is_from_the_start = pl.col("stale_from") > _LAST, pl.col("is_from_the_start")
    # Computing a current day again changes nothing. So those that need about as many days go
    # together from the earliest, and a share has few batches however its corrections are dated.
    stored_days = (_THROUGH - _FIRST).dt.total_days() + 1
    age = (
        pl.when(is_from_the_start | (stored_days <= 0))
        .then(-1)
        .otherwise(stored_days.log(8).floor())
    )
    rows = (
        needed.filter(_IS_POSSIBLE)
        .with_columns(
            last=pl.min_horizontal(_LAST, _READY), is_from_the_start=pl.col("start") == _FIRST
        )
        .with_columns(
            is_rerun=is_rerun,
            cause=pl.when(is_rerun).then(pl.lit("partition materialized again")).otherwise("cause"),
            age=age,
        )
    )
    alike = ["share", "is_from_the_start", "is_rerun", "age", "last", "through", "final_through"]
    return [batch.select(DUE.names()) for batch in rows.partition_by(alike)]


def explain_left_undone(plan: Plan, partitions: Partitions) -> str | None:
    """Return a message if a person's run cannot do all its days, as assets upstream are behind.

    Return None if it can, and for a run that only catches up.
    """
    if partitions.only_stale:
        return None
    if (
        plan.catalogue_is_current
        and _find_needed_days(plan, partitions).filter(~_IS_POSSIBLE).is_empty()
    ):
        return None
    upstream = " and ".join(partitions.step.after) if plan.catalogue_is_current else "indices"
    return (
        f"{partitions.step.asset} needs {upstream} to be current first. Materialize that, or let "
        "`tcg-indices run` or the sensors catch up."
    )


def _find_needed_days(plan: Plan, partitions: Partitions) -> pl.DataFrame:
    """Return the `first` and `last` day to compute for each of a step's markets or groups.

    The partitions are widened to earlier days that are out of date, and to later stored days that a
    change affects. `ready` is the last day for which the assets upstream are current.
    """
    first, last = _FIRST, pl.lit(min(partitions.last, plan.horizon))
    if not partitions.only_stale:
        # No day is computed before those that it is computed from.
        first = pl.min_horizontal(first, pl.max_horizontal("start", partitions.first))
    # Restating a day restates all after it, at once, so that none rests on old state.
    last = pl.when(_FIRST <= _THROUGH).then(pl.max_horizontal(last, _THROUGH)).otherwise(last)
    rows = (
        plan.backlog.filter(asset=partitions.step.asset)
        .with_columns(first=first, last=last, stale_from=_FIRST, share_size=pl.len().over("share"))
        .filter(_FIRST <= _LAST, ~(pl.col("is_held") & partitions.only_stale))
    )
    return (
        rows.join(plan.ready_through(partitions.step), "key", maintain_order="left")
        if rows.height
        else rows.with_columns(ready=_LAST)
    )
