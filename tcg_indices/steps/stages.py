"""The partitioned assets, in the order in which they run."""

from dataclasses import dataclass
from typing import Literal

Branch = Literal["cards", "tokens"]
BRANCHES: tuple[Branch, ...] = ("cards", "tokens")
Kind = Literal["market", "constituents", "values", "rebalances"]


@dataclass(frozen=True)
class Stage:
    asset: str
    branch: Branch
    kind: Kind
    #: The assets that must be current before this one can be.
    after: tuple[str, ...] = ()

    @property
    def job(self) -> str:
        return f"{self.branch}_{self.kind}"

    @property
    def is_monthly(self) -> bool:
        return self.kind in ("constituents", "rebalances")

    @property
    def carries_state(self) -> bool:
        """Whether each partition stands on the one before."""
        return self.kind in ("constituents", "values")

    @property
    def downstream(self) -> list[str]:
        direct = [stage for stage in STAGES.values() if self.asset in stage.after]
        return [asset for stage in direct for asset in (stage.asset, *stage.downstream)]


STAGES = {
    stage.asset: stage
    for stage in [
        Stage("fair_value", "cards", "market"),
        Stage("population", "cards", "market"),
        Stage("market_cap", "cards", "market", ("fair_value", "population")),
        Stage("constituents", "cards", "constituents", ("market_cap",)),
        Stage("index_values", "cards", "values", ("constituents",)),
        Stage("rebalance_events", "cards", "rebalances", ("index_values",)),
        Stage("token_quotes", "tokens", "market"),
        Stage("token_constituents", "tokens", "constituents", ("token_quotes",)),
        Stage("token_index_values", "tokens", "values", ("token_constituents",)),
        Stage("token_rebalance_events", "tokens", "rebalances", ("token_index_values",)),
    ]
}
