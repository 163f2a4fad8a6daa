"""What the published rows cannot show by themselves, looked up in the home's inputs."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import polars as pl

from tcg_indices.audit.differences import Difference, unlike, where
from tcg_indices.audit.history import DAY, History
from tcg_indices.domain.groups import TOKENS
from tcg_indices.steps.plan import Plan
from tcg_indices.steps.rebuild import rebuilt_contributions
from tcg_indices.storage.inputs import Inputs

#: Gaps that are fewer days apart are rebuilt in one go.
NEAR = 93


@dataclass(frozen=True)
class Evidence:
    inputs: Inputs
    plan: Plan

    def current_through(self, history: History) -> date:
        """The last day whose levels come from the inputs and settings that the home has now."""
        manifest = self.inputs.manifest
        ours = self.plan.facts.get("home_id") == manifest.home_id
        if history.index["retired"] or not ours or history.unit not in manifest.groups:
            return date.min
        return self.plan.backlog(history.asset("index_values"), history.unit).first - DAY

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
            what = "the level is missing, though the inputs give one"
            yield from where(days, ~day.is_in(published.implode()), what)
