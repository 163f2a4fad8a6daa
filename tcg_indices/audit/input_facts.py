"""What the published rows cannot show by themselves, looked up in the home's inputs."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.audit.checks.differences import Difference, report_unlike, report_where
from tcg_indices.audit.stored_history import History
from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.market_frames import ATOM_DAYS, AtomDays
from tcg_indices.steps.backlog import Plan
from tcg_indices.steps.derived_tables import MARKET_CAP
from tcg_indices.steps.groups.rebuild import rebuild_contributions
from tcg_indices.steps.step_graph import STEPS, market_cap
from tcg_indices.storage.derived import Derived
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.files.segments import is_among
from tcg_indices.storage.home import Home

#: Gaps that are fewer days apart are rebuilt in one go.
NEAR = 93
FALSE_PAUSE = "the level is missing, though the inputs give one"


@dataclass(frozen=True)
class InputFacts:
    """The home's stored inputs and derived files, against which the database is checked."""

    home: Home
    inputs: Inputs
    plan: Plan
    derived: Derived

    @classmethod
    def of(cls, home: Home, connection: sa.Connection) -> "InputFacts":
        """Load the home's current inputs, plan and list of derived files."""
        inputs = Inputs.of(home)
        return cls(
            home, inputs, Plan.read(inputs, connection), Derived.read(connection, inputs.files)
        )

    def is_unchanged(self) -> bool:
        """Tell whether the home's inputs are still at the revision that was loaded here."""
        return Inputs.of(self.home).manifest.revision == self.inputs.manifest.revision

    def atom_days(
        self, sets: Collection[int], first: date, last: date, *where: pl.Expr
    ) -> AtomDays:
        """Read these sets' daily prices and populations from the home's derived files.

        The files also have the days that were pruned from the database. `where` filters the rows.
        """
        pieces = (
            self.derived.segments(MARKET_CAP, shard).read(
                first, last, is_among("set_id", ids), *where
            )
            for shard, ids in self.inputs.by_shard(sets)
        )
        return pl.concat([ATOM_DAYS.to_frame(), *pieces]).drop("set_id")

    def atom_days_through(self, set_id: int) -> date:
        """Return the last day for which a set's daily prices are up to date with the inputs.

        It is `date.min` if the database was not computed from this home.
        """
        return self.plan.current_through(market_cap, str(set_id)) if self._is_ours else date.min

    @property
    def _is_ours(self) -> bool:
        """Whether the database was computed from this home's inputs."""
        return self.plan.facts.get("home_id") == self.inputs.manifest.home_id

    def current_through(self, history: History) -> date:
        """Return the last day whose levels come from the home's present inputs and settings.

        It is `date.min` if the index is retired, or the database is another home's.
        """
        if history.index["retired"] or not self._is_ours:
            return date.min
        return self.plan.current_through(STEPS[history.asset("index_values")], history.key)

    def final_through(self, history: History) -> date:
        """Return the last day whose level is final (frozen), or `date.min` if none is."""
        spans = self.inputs.final_days.filter(key=history.key)
        return min(spans["final_through"], default=date.min) if self._is_ours else date.min

    @property
    def pruned_through(self) -> date:
        """The last day whose contributions the settings say to delete from the database."""
        return self.inputs.manifest.pruned_through

    def check_benchmark(
        self, history: History, values: pl.DataFrame, through: date
    ) -> Iterator[Difference]:
        """Yield where a benchmark's levels differ from its token's quotes, or are missing.

        Only the days after its final ones and up to `through` are compared.
        """
        if through == date.min:
            return
        quotes = self.inputs.rows("quotes").filter(symbol=history.index["name"])
        rows = values.join(quotes.rename({"as_of_date": "day"}), "day", "full", coalesce=True)
        rows = rows.filter(pl.col("day").is_between(self.final_through(history), through, "right"))
        yield from report_where(
            rows, pl.col("value").is_null(), "the level is missing, though it has a quote"
        )
        yield from report_unlike(rows, "exact_value", pl.col("price"))


def check_pauses(history: History, published: pl.Series) -> Iterator[Difference]:
    """Yield a difference where a day between `published` ones should have had a level.

    It recomputes the gaps from the inputs, since a deleted day would look like a pause. Raise
    `CannotRebuild` if the index is retired or a run has yet to catch up.
    """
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
        for rows in rebuild_contributions(
            history.home, history.connection, history.index["id"], first, last
        ):
            days = rows.select(day=pl.col("as_of_date").unique())
            yield from report_where(days, ~day.is_in(published.implode()), FALSE_PAUSE)
