"""The graph of steps: what each computes and reads, in the order in which they run.

Each is a partitioned asset of the same name.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from tcg_indices.steps.batch import Batch
from tcg_indices.steps.groups.constituents import compute_constituents
from tcg_indices.steps.groups.rebalances import compute_rebalance_events
from tcg_indices.steps.groups.values import compute_index_values
from tcg_indices.steps.prices import market_steps
from tcg_indices.steps.prices.fair_value_step import compute_fair_values

Branch = Literal["cards", "tokens"]
BRANCHES: tuple[Branch, ...] = ("cards", "tokens")
Role = Literal["market", "constituents", "values", "rebalances"]


@dataclass(frozen=True)
class Step:
    """One partitioned asset: its name, the function that computes a batch, and what it reads."""

    asset: str
    compute: Callable[[Batch], None]
    #: Every asset that it reads. One that reads its own earlier days names itself.
    reads: tuple[str, ...]
    branch: Branch = "cards"
    #: A "market" step works on markets, and the others on index groups.
    kind: Role = "market"
    #: Raise it when a change of code changes the results. Homes then compute them again.
    version: int = 2

    @property
    def job(self) -> str:
        """The name of the Dagster job that runs this step."""
        return f"{self.branch}_{self.kind}"

    @property
    def is_monthly(self) -> bool:
        """Whether the step's asset is partitioned by month rather than by day."""
        return self.kind in ("constituents", "rebalances")

    @property
    def carries_state(self) -> bool:
        """Whether the step reads its own results for earlier days."""
        return self.asset in self.reads

    @cached_property
    def after(self) -> list[str]:
        """The other partitioned assets that this one reads, which must be current first."""
        return [asset for asset in self.reads if asset in STEPS and asset != self.asset]

    @cached_property
    def downstream(self) -> list[str]:
        """The assets that depend on this one, directly or through others."""
        direct = [step for step in STEPS.values() if self.asset in step.after]
        return list(dict.fromkeys(a for step in direct for a in (step.asset, *step.downstream)))

    @cached_property
    def lineage_version(self) -> int:
        """The sum of this step's version and those of all steps upstream of it."""
        return sum(s.version for s in STEPS.values() if s is self or self.asset in s.downstream)


def _make_index_steps(branch: Branch, prefix: str, market: str, catalogue: str) -> list[Step]:
    """Build a branch's three index steps: constituents, values and rebalance events."""
    members, values, events = (
        prefix + name for name in ("constituents", "index_values", "rebalance_events")
    )
    shared = "indices", catalogue, market, members
    for_fresh_weight = ["sales"] if branch == "cards" else []
    return [
        Step(members, compute_constituents, shared, branch, "constituents"),
        Step(values, compute_index_values, (*for_fresh_weight, *shared, values), branch, "values"),
        Step(events, compute_rebalance_events, ("indices", members, values), branch, "rebalances"),
    ]


sales = Step("sales", market_steps.compute_sales, ("inputs", "printings"))
fair_value = Step("fair_value", compute_fair_values, ("inputs", "printings", "sales"), version=3)
population = Step("population", market_steps.compute_populations, ("inputs",))
market_cap = Step(
    "market_cap", market_steps.compute_market_caps, ("fair_value", "population", "sales")
)
constituents, index_values, rebalance_events = _make_index_steps(
    "cards", "", "market_cap", "printings"
)

token_quotes = Step(
    "token_quotes", market_steps.compute_token_quotes, ("inputs", "tokens"), "tokens"
)
token_constituents, token_index_values, token_rebalance_events = _make_index_steps(
    "tokens", "token_", "token_quotes", "tokens"
)

STEPS = {
    step.asset: step
    for step in [
        *[sales, fair_value, population, market_cap, constituents, index_values, rebalance_events],
        *[token_quotes, token_constituents, token_index_values, token_rebalance_events],
    ]
}
