"""What the published rows cannot show by themselves, looked up in the home's inputs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.audit.checks.differences import Difference, unlike, where
from tcg_indices.audit.history import History
from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.groups import TOKENS, market_of
from tcg_indices.domain.market_frames import ATOM_DAYS, AtomDays
from tcg_indices.steps.groups.rebuild import rebuilt_contributions
from tcg_indices.steps.plan import Plan
from tcg_indices.storage.files.derived import Derived
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home

#: Gaps that are fewer days apart are rebuilt in one go.
NEAR = 93
FALSE_PAUSE = "the level is missing, though the inputs give one"


@dataclass(frozen=True)
class Evidence:
    home: Home
    inputs: Inputs
    plan: Plan

    @classmethod
    def of(cls, home: Home, connection: sa.Connection) -> "Evidence":
        inputs = Inputs.of(home)
        return cls(home, inputs, Plan.read(inputs.manifest, connection))

    def still_stands(self) -> bool:
        """After a delivery, a run may replace the files that are being read."""
        return Inputs.of(self.home).manifest.revision == self.inputs.manifest.revision

    def atom_days(self, sets: Iterable[int], first: date, last: date, *where: pl.Expr) -> AtomDays:
        """As the market_cap asset made them from the inputs, pruned or not."""
        derived = Derived(self.inputs.files, self.inputs.manifest, self.plan.facts["database_id"])
        rows = derived.between("market_cap", map(market_of, sets), first, last, *where)
        return ATOM_DAYS.to_frame() if rows is None else rows

    def atom_days_through(self, set_id: int) -> date:
        """The last day for which the set's files and its current editions should agree."""
        if not self._is_ours or market_of(set_id) not in self.inputs.manifest.first_days:
            return date.min
        return self.plan.backlog("market_cap", market_of(set_id)).first - DAY

    @property
    def _is_ours(self) -> bool:
        return self.plan.facts.get("home_id") == self.inputs.manifest.home_id

    def current_through(self, history: History) -> date:
        """The last day whose levels come from the inputs and settings that the home has now."""
        is_computed = self._is_ours and history.key in self.inputs.manifest.groups
        if history.index["retired"] or not is_computed:
            return date.min
        return self.plan.backlog(history.asset("index_values"), history.key).first - DAY

    @property
    def pruned_through(self) -> date:
        return self.inputs.manifest.pruned_through

    def benchmark_differences(
        self, history: History, values: pl.DataFrame, through: date
    ) -> Iterator[Difference]:
        if through == date.min:
            return
        quotes = pl.concat(
            self.inputs.part("quotes", TOKENS, month).filter(symbol=history.index["name"])
            for month in self.inputs.parts("quotes", TOKENS)
        )
        rows = values.join(quotes.rename({"as_of_date": "day"}), "day", "full", coalesce=True)
        rows = rows.filter(pl.col("day") <= through)
        yield from where(
            rows, pl.col("value").is_null(), "the level is missing, though it has a quote"
        )
        yield from unlike(rows, "exact_value", pl.col("price"))


def false_pauses(history: History, published: pl.Series) -> Iterator[Difference]:
    """A day that was deleted whole reads as a pause, so see if the inputs give a level there."""
    day = pl.col("day")
    spans = (
        published.to_frame()
        .select(first=day.shift() + DAY, last=day - DAY)
        .filter(pl.col("first") <= pl.col("last"))
        .group_by(
            ((pl.col("first") - pl.col("last").shift()) > NEAR * DAY)
            .fill_null(True)
            .cum_sum()
            .alias("span"),
            maintain_order=True,
        )
        .agg(pl.col("first").min(), pl.col("last").max())
    )
    for _, first, last in spans.iter_rows():
        for rows in rebuilt_contributions(
            history.home, history.connection, history.index["id"], first, last
        ):
            days = rows.select(day=pl.col("as_of_date").unique())
            yield from where(days, ~day.is_in(published.implode()), FALSE_PAUSE)
