"""The graph: each partitioned asset, what it reads, and the order in which they run.

The planner takes it from here, and a test holds Dagster's assets to it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

Branch = Literal["cards", "tokens"]
BRANCHES: tuple[Branch, ...] = ("cards", "tokens")
Role = Literal["market", "constituents", "values", "rebalances"]


@dataclass(frozen=True)
class Stage:
    asset: str
    branch: Branch
    #: A "market" stage works on markets, and the others on index groups.
    kind: Role
    #: Every asset that it reads. One that stands on its own earlier days names itself.
    reads: tuple[str, ...]
    #: Raise it when a change of code changes the results. Homes then compute them again.
    version: int = 1

    @property
    def job(self) -> str:
        return f"{self.branch}_{self.kind}"

    @property
    def is_monthly(self) -> bool:
        return self.kind in ("constituents", "rebalances")

    @property
    def carries_state(self) -> bool:
        return self.asset in self.reads

    @cached_property
    def after(self) -> list[str]:
        """The partitioned assets that must be current before this one can be."""
        return [asset for asset in self.reads if asset in STAGES and asset != self.asset]

    @cached_property
    def downstream(self) -> list[str]:
        direct = [stage for stage in STAGES.values() if self.asset in stage.after]
        return list(dict.fromkeys(a for stage in direct for a in (stage.asset, *stage.downstream)))

    @cached_property
    def lineage_version(self) -> int:
        """Rises with its own version and with that of any stage upstream."""
        return sum(s.version for s in STAGES.values() if s is self or self.asset in s.downstream)


def _index_stages(branch: Branch, prefix: str, market: str, catalogue: str) -> list[Stage]:
    members, values = f"{prefix}constituents", f"{prefix}index_values"
    shared = ("indices", catalogue)
    return [
        Stage(members, branch, "constituents", (*shared, market, members)),
        Stage(values, branch, "values", (*shared, market, members, values)),
        Stage(f"{prefix}rebalance_events", branch, "rebalances", ("indices", members, values)),
    ]


STAGES = {
    stage.asset: stage
    for stage in [
        Stage("sales", "cards", "market", ("inputs", "printings")),
        Stage("fair_value", "cards", "market", ("inputs", "printings", "sales")),
        Stage("population", "cards", "market", ("inputs",)),
        Stage("market_cap", "cards", "market", ("fair_value", "population", "sales")),
        *_index_stages("cards", "", "market_cap", "printings"),
        Stage("token_quotes", "tokens", "market", ("inputs", "tokens")),
        *_index_stages("tokens", "token_", "token_quotes", "tokens"),
    ]
}


def stage_of(holds_tokens: bool, kind: Role) -> Stage:
    """The last stage of this kind in the branch."""
    branch = "tokens" if holds_tokens else "cards"
    return [s for s in STAGES.values() if (s.branch, s.kind) == (branch, kind)][-1]
