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
    #: Every asset that the step reads.
    reads: tuple[str, ...]
    version: int = 1

    @property
    def after(self) -> tuple[str, ...]:
        """The partitioned assets that must be current before this one can be."""
        return tuple(asset for asset in self.reads if asset in STAGES and asset != self.asset)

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
        return list(dict.fromkeys(a for stage in direct for a in (stage.asset, *stage.downstream)))


STAGES = {
    stage.asset: stage
    for stage in [
        Stage("fair_value", "cards", "market", ("inputs", "printings")),
        Stage("population", "cards", "market", ("inputs",)),
        Stage("market_cap", "cards", "market", ("fair_value", "population")),
        Stage("constituents", "cards", "constituents", ("indices", "market_cap", "constituents")),
        Stage("index_values", "cards", "values", ("market_cap", "constituents", "index_values")),
        Stage("rebalance_events", "cards", "rebalances", ("constituents", "index_values")),
        Stage("token_quotes", "tokens", "market", ("inputs", "tokens")),
        Stage(
            "token_constituents",
            "tokens",
            "constituents",
            ("indices", "token_quotes", "token_constituents"),
        ),
        Stage(
            "token_index_values",
            "tokens",
            "values",
            ("token_quotes", "token_constituents", "token_index_values"),
        ),
        Stage(
            "token_rebalance_events",
            "tokens",
            "rebalances",
            ("token_constituents", "token_index_values"),
        ),
    ]
}
