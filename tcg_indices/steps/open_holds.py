"""Describes the levels that are held back, and ends their holds by approval or correction."""

from collections.abc import Iterator, Sequence

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.errors import InputError, NotFound
from tcg_indices.domain.groups import OF_TOKENS
from tcg_indices.domain.names.spelling import find_nearest
from tcg_indices.ingest.deliveries.reopening import clean_reason
from tcg_indices.steps.backlog import Plan
from tcg_indices.steps.step_graph import Branch
from tcg_indices.steps.warnings.subjects import weigh_readership
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database
from tcg_indices.storage.sql.holds import Holds, end_holds

#: A message names so many groups, and counts the others.
NAMED = 5
WAYS_OUT = (
    "If a price is wrong, deliver the right one or run `tcg-indices undo`. If the level is right, "
    "publish it with `tcg-indices approve --reason TEXT`. `tcg-indices export holds` lists them."
)


def describe_holds(plan: Plan, branch: Branch | None = None) -> list[str]:
    """Return lines for a user on the levels now held back: which, why, and how to release them.

    They cover one branch, or both if none is given. With no holds the list is empty.
    """
    holds = select_holds(plan, branch) if branch else plan.holds
    return list(_describe_groups(plan, holds)) if holds.height else []


def select_holds(plan: Plan, branch: Branch) -> Holds:
    """Return the held levels of the cards, or those of the tokens."""
    groups = plan.inputs.groups.filter(pl.col("kind").is_in(OF_TOKENS) == (branch == "tokens"))
    return plan.holds.join(groups.select(group_key="key"), "group_key")


def approve(home: Home, slugs: Sequence[str], reason: str) -> Holds:
    """Mark as approved the open holds of the groups of these indices, or all if `slugs` is empty.

    Return them; the next run publishes them. Raise `NotFound` for an unknown slug, and `InputError`
    if the inputs have changed since the levels were held.
    """
    plan, reason = Plan.of(home), clean_reason(reason)
    indices, holds = plan.inputs.table("indices"), plan.open_holds
    for slug in slugs:
        index = indices.filter(slug=slug)
        if index.is_empty():
            near = find_nearest(slug[:200], holds["slug"].unique().to_list(), 1)
            hint = f"Did you mean {near[0]}?" if near else "`tcg-indices export holds` names them."
            raise NotFound(f"There is no index {slug[:200]!r}. {hint}")
    if slugs:
        holds = holds.join(indices.filter(pl.col("slug").is_in(slugs)), "group_key", "semi")
    if holds.join(plan.holds, "group_key", "anti").height:
        raise InputError(
            "The inputs have changed since these levels were held. `tcg-indices run` shows the "
            "figures that would be published now."
        )
    with database.writing(home) as connection:
        end_holds(connection, holds, "approved", reason or None)
    return holds


def end_corrected_holds(connection: sa.Connection, plan: Plan) -> Holds:
    """End as corrected, and return, the open holds of groups that are now up to date or gone."""
    waiting = plan.backlog.filter(pl.col("first") <= plan.horizon).select(group_key="key")
    end_holds(connection, ended := plan.open_holds.join(waiting, "group_key", "anti"), "corrected")
    return ended


def _describe_groups(plan: Plan, holds: Holds) -> Iterator[str]:
    """Yield lines on a held level of each of the five most read groups, and then the remedies."""
    indices = plan.inputs.table("indices").filter(pl.col("same_as").is_null())
    described = indices.select("slug", "group_name", readership=weigh_readership())
    holds = holds.join(described, "slug").sort(
        "readership", "as_of_date", "slug", descending=[True, False, False]
    )
    groups = holds.partition_by("group_key")
    for held in groups[:NAMED]:
        hold = held.row(0, named=True)
        before = f", from {hold['value_before']:,.4f}" if hold["value_before"] else ""
        yield (
            f"Held: {hold['slug']} would be {hold['held_value']:,.4f} on {hold['as_of_date']}"
            f"{before}. It {hold['cause']}."
        )
        if hold["members"]:
            yield f"  Caused by: {hold['members']}"
        others = f" {held.height:,} of its levels are held." if held.height > 1 else ""
        yield f"  {hold['group_name']} publishes nothing from {min(held['as_of_date'])} on.{others}"
    if len(groups) > NAMED:
        yield f"… and the levels of {len(groups) - NAMED:,} more groups."
    yield WAYS_OUT
