"""Days and months as Dagster's partitions, and ranges of them as a run's tags."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime

import dagster as dg

from tcg_indices.domain.calendar import month_end
from tcg_indices.markets.tokens.market import longest_carry
from tcg_indices.steps.execute import Partitions
from tcg_indices.steps.plan import Run, first_day
from tcg_indices.steps.stages import STAGES, Branch
from tcg_indices.storage.manifest import Manifest

ONLY_STALE = "tcg-indices/only-stale"
_START, _END = "dagster/asset_partition_range_start", "dagster/asset_partition_range_end"


@dataclass(frozen=True)
class Shape:
    """All that a market's graph takes from the home. The UI reloads when this changes."""

    start: date
    days_ahead: int
    carry_days: int
    cadences: frozenset[str]

    @classmethod
    def of(cls, manifest: Manifest, branch: Branch) -> "Shape":
        today, settings = datetime.now(UTC).date(), manifest.settings
        if branch == "cards":
            carry, cadences = (
                settings.longest_card_carry,
                {f.cadence for f in settings.card_families},
            )
        else:
            carry = longest_carry(settings)
            cadences = {
                "quarterly" if index.changes else index.cadence for index in settings.tokens
            }
        ahead = max(0, ((manifest.horizon or today) - today).days)
        start = min(first_day(manifest, branch) or today, manifest.horizon or today, today)
        return cls(start, ahead, carry, frozenset(cadences))

    # An offset of 1 takes in today, and the running month.

    @property
    def days(self) -> dg.TimeWindowPartitionsDefinition:
        return dg.DailyPartitionsDefinition(str(self.start), end_offset=1 + self.days_ahead)

    @property
    def months(self) -> dg.TimeWindowPartitionsDefinition:
        offset = 1 + -(-self.days_ahead // 28)
        return dg.MonthlyPartitionsDefinition(f"{self.start:%Y-%m}-01", end_offset=offset)

    @property
    def months_to_a_market_day(self) -> int:
        return 3 if "quarterly" in self.cadences else 1 if "weekly" in self.cadences else 0


def tags_for(run: Run, start: date = date.min) -> dict[str, str]:
    tags = {ONLY_STALE: "true"} if run.only_stale else {}
    if run.first and run.last:
        days = [max(start, day) for day in (run.first, run.last)]
        first, last = (str(day.replace(day=1) if is_monthly(run.job) else day) for day in days)
        tags |= {"dagster/partition": first} if first == last else {_START: first, _END: last}
    return tags


def partitions_of(asset: str, tags: Mapping[str, str]) -> Partitions:
    return Partitions(asset, *days_of(tags, monthly=STAGES[asset].is_monthly), ONLY_STALE in tags)


def days_of(tags: Mapping[str, str], *, monthly: bool) -> tuple[date, date]:
    """The days that a run's partitions cover: all days, if it has none."""
    single = tags.get("dagster/partition")
    first, last = tags.get(_START, single), tags.get(_END, single)
    if first is None or last is None:
        return date.min, date.max
    end = date.fromisoformat(last)
    return date.fromisoformat(first), month_end(end) if monthly else end


def is_monthly(job: str) -> bool:
    return any(stage.job == job and stage.is_monthly for stage in STAGES.values())
