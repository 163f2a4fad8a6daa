"""How much of one index can be checked, and the verdict that says so."""

from bisect import bisect_left
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import polars as pl

from tcg_indices.audit.input_facts import InputFacts
from tcg_indices.audit.stored_history import History
from tcg_indices.domain.calendar import DAY

CATCH_UP = "`tcg-indices run` has yet to finish"
#: What the checks need to know of each index.
CHECK_RANGES = pl.Schema(
    {
        "index_id": pl.Int64(),
        **dict.fromkeys(["replayed_from", "through", "known", "pauses_through"], pl.Date()),
        "final_through": pl.Date(),
        **dict.fromkeys(["is_whole", "from_inception", "uncapped"], pl.Boolean()),
        "start": pl.Float64(),
        "min_constituents": pl.Int64(),
        "cadence": pl.String(),
        "list_changes": pl.List(pl.Date()),
    }
)


@dataclass
class Verdict:
    """What `verify` found for one index, and how many rows it checked."""

    slug: str
    #: The first day that differs, and how.
    difference: tuple[date, str] | None = None
    levels: int = 0
    contributions: int = 0
    events: int = 0
    #: The published days whose pruned contributions were made again from the inputs.
    rebuilt: list[date] = field(default_factory=list)
    #: What could not be checked, and why.
    limits: list[str] = field(default_factory=list)

    def note(self, limit: str) -> None:
        """Record something that could not be checked, unless it is already recorded."""
        if limit not in self.limits:
            self.limits.append(limit)


class AuditedIndex:
    """One index that is being verified, and the days for which each check applies to it."""

    def __init__(self, history: History, facts: InputFacts, values: pl.DataFrame) -> None:
        """Work out which of the index's days can be checked, and note the rest in its verdict.

        `values` are its stored levels. Only those up to `last`, the last day whose rebalances are
        written, are used.
        """
        self.history, self.id = history, history.index["id"]
        self.verdict = Verdict(history.index["slug"])
        self.last = date.max if history.is_benchmark else history.events_through
        self.values = values.head(values["day"].search_sorted(self.last, "right"))
        self.days: list[date] = self.values["day"].to_list()
        current_through = facts.current_through(history)
        self.current_through = min(self.last, current_through)
        self.through = min(self.last, history.computed_through)
        self.reason = CATCH_UP if current_through > date.min else "this home does not compute them"
        #: The days up to this one may have been published under other rules.
        self.final_through = facts.final_through(history)
        # Until a run has worked new settings in, the row's rules are not those of its levels.
        # An index may also have been retired before one did.
        first_ruled = max(
            min(self.days[:1], default=date.max), min(self.final_through + DAY, self.through)
        )
        is_current = self.current_through >= first_ruled
        self.rules = history.rules if is_current else {}
        is_uncapped = not history.of_tokens and self.rules.get("cap", 1) is None
        self.uncapped = is_uncapped and self.final_through == date.min
        self._note_limits()

        kept_from = date.min if history.is_benchmark else history.kept_from
        self.pruned = self.days[: bisect_left(self.days, kept_from)]
        #: Unless it is from inception, the replay trusts its first level.
        self.from_inception = not self.pruned or self.pruned[-1] <= current_through
        self.replayed_from = date.min if self.from_inception else kept_from
        if self.from_inception:
            self.verdict.rebuilt = self.pruned
        else:
            limit = f"pruned days up to {self.pruned[-1]} not replayed, since {self.reason}"
            self.verdict.note(limit)

    @property
    def files_through(self) -> date:
        """The last pruned day whose prices are read from the home's files, or else `date.min`."""
        if not self.verdict.rebuilt:
            return date.min
        return min(self.history.kept_from - DAY, self.current_through)

    @property
    def sample_days(self) -> list[date]:
        """The days on which the SQL view is checked: the middle and the last unpruned one.

        There are none for an index that stores its contributions as rows.
        """
        unpruned = [] if self.history.has_own_rows else self.days[len(self.pruned) :]
        return sorted({unpruned[len(unpruned) // 2], unpruned[-1]}) if unpruned else []

    def as_row(self) -> dict[str, Any]:
        """Return the index's checkable days, start level and rules, as a `CHECK_RANGES` row."""
        unpruned = self.values["exact_value"][len(self.pruned) :]
        base = 1000.0 if self.history.of_tokens else 100.0
        return {
            "index_id": self.id,
            "replayed_from": self.replayed_from,
            "through": self.through,
            # A rebalance's spells are written with the first level that follows it.
            "known": min(self.history.computed_through, min(self.last, date.max - DAY) + DAY),
            "pauses_through": min(self.through, self.current_through),
            "final_through": self.final_through,
            "is_whole": self.last == date.max,
            "from_inception": self.from_inception,
            "uncapped": self.uncapped,
            "start": base if self.from_inception or unpruned.is_empty() else unpruned[0],
            "min_constituents": self.rules.get("min_constituents"),
            "cadence": self.rules.get("cadence"),
            "list_changes": [date.fromisoformat(c["on"]) for c in self.rules.get("changes", [])],
        }

    def _note_limits(self) -> None:
        """Record in the verdict which days, pauses or rules cannot be checked, and why."""
        history, note = self.history, self.verdict.note
        if self.last < date.max and history.index["last_published_on"]:
            extent = f"only through {self.last}" if self.days else "on no day yet"
            note(f"checked {extent}, since {CATCH_UP}")
        elif self.days and self.current_through < self.days[-1]:
            what = "pauses" if self.rules else "pauses and rules"
            what = "prices" if history.is_benchmark else what
            after = f" after {self.current_through}" if self.current_through >= self.days[0] else ""
            note(f"{what}{after} not checked against the inputs, since {self.reason}")
