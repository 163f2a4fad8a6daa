"""Days and months as Dagster's partitions, and ranges of them as a run's tags."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import dagster as dg
import polars as pl

from tcg_indices.domain.calendar import DAY, month_end, today
from tcg_indices.domain.groups import OF_TOKENS, split_by_rules
from tcg_indices.steps.backlog import Run, find_first_day
from tcg_indices.steps.batching import Partitions
from tcg_indices.steps.step_graph import STEPS, Branch
from tcg_indices.storage.files.inputs import Inputs

ONLY_STALE = "tcg-indices/only-stale"
#: A home whose horizon is older than this holds past data.
LIVE_DAYS = 7
NO_DAYS = date(2000, 1, 1)
_START, _END = "dagster/asset_partition_range_start", "dagster/asset_partition_range_end"


@dataclass(frozen=True)
class Shape:
    """A branch's range of partitions, and how far back its assets read.

    The UI reloads when this changes.
    """

    start: date
    #: The day after the last partition. None where partitions keep pace with the calendar.
    end: date | None
    days_ahead: int
    carry_days: int
    months_to_a_market_day: int

    @classmethod
    def of(cls, inputs: Inputs, branch: Branch) -> "Shape":
        """Work out the card or token assets' range of partitions, and how far back they read."""
        of_branch = inputs.groups.filter(pl.col("kind").is_in(OF_TOKENS) == (branch == "tokens"))
        used = [rules for _, rules, _ in split_by_rules(of_branch)]
        carry = max((getattr(rules, "carry_days", 0) for rules in used), default=0)
        # A token index's dated changes are rebalances too, on any day.
        cadences = {
            "quarterly" if getattr(rules, "changes", None) else getattr(rules, "cadence", None)
            for rules in used
        }
        months = 3 if "quarterly" in cadences else 1 if "weekly" in cadences else 0
        start, horizon = find_first_day(inputs, branch), inputs.manifest.horizon
        if start is None or horizon is None:
            return cls(NO_DAYS, NO_DAYS, 0, carry, months)
        end = horizon + DAY if today() - horizon > LIVE_DAYS * DAY else None
        return cls(start, end, max(0, (horizon - today()).days), carry, months)

    # An offset of 1 takes in today, and the running month.

    @property
    def days(self) -> dg.TimeWindowPartitionsDefinition:
        """The daily partitions, up to the fixed end or else through today and any days ahead."""
        if self.end:
            return dg.DailyPartitionsDefinition(str(self.start), end_date=str(self.end))
        return dg.DailyPartitionsDefinition(str(self.start), end_offset=1 + self.days_ahead)

    @property
    def months(self) -> dg.TimeWindowPartitionsDefinition:
        """The monthly partitions that cover the days, including an unfinished last month."""
        start = f"{self.start:%Y-%m}-01"
        if self.end:
            end = str(month_end(self.end - DAY) + DAY)
            return dg.MonthlyPartitionsDefinition(start, end_date=end, end_offset=1)
        return dg.MonthlyPartitionsDefinition(start, end_offset=1 + -(-self.days_ahead // 28))


def make_run_tags(run: Run) -> dict[str, str]:
    """Return the tags that give a Dagster run its partitions, and say if it skips current days."""
    tags = {ONLY_STALE: "true"} if run.only_stale else {}
    if run.first and run.last:
        monthly = any(step.job == run.job and step.is_monthly for step in STEPS.values())
        first, last = (str(day.replace(day=1) if monthly else day) for day in (run.first, run.last))
        tags |= {"dagster/partition": first} if first == last else {_START: first, _END: last}
    return tags


def parse_run_tags(asset: str, tags: Mapping[str, str]) -> Partitions:
    """Return the days that a run's tags ask of an asset, which is all days if they name none.

    The result also says whether only those that are out of date are to be computed.
    """
    single = tags.get("dagster/partition")
    first, last = tags.get(_START, single), tags.get(_END, single)
    if first is None or last is None:
        return Partitions(STEPS[asset], only_stale=ONLY_STALE in tags)
    end = date.fromisoformat(last)
    end = month_end(end) if STEPS[asset].is_monthly else end
    return Partitions(STEPS[asset], date.fromisoformat(first), end, ONLY_STALE in tags)
