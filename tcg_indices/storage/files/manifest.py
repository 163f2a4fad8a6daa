"""The manifest: which input files are current, and what each delivery changed.

Input files are never overwritten. A delivery writes new ones and then replaces the manifest, so it
happens whole or not at all.
"""

import json
import uuid
from datetime import date

from pydantic import AliasChoices, BaseModel, Field, ValidationError

from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.groups import IndexGroup, Market
from tcg_indices.domain.rules import CardRules
from tcg_indices.domain.settings import NEWEST_METHOD, Settings
from tcg_indices.storage.files.store import Files
from tcg_indices.storage.home import FORMAT, require_format

NAME = "manifest.json"
KEPT_REVISIONS = 400


def new_id() -> str:
    return uuid.uuid4().hex[:16]


class Change(BaseModel):
    """These markets and groups must be recomputed from this day."""

    day: date
    cause: str
    keys: list[str] = Field(validation_alias=AliasChoices("keys", "units"))


class Revision(BaseModel):
    id: str = Field(default_factory=new_id)
    changes: list[Change] = []


class RememberedSource(BaseModel):
    location: str
    replace: bool = False
    fingerprint: str = ""
    cursor: dict[str, dict[str, str]] = {}
    #: By table, the sets or symbols that the source has named since the cursor began.
    named: dict[str, list[str]] = {}
    #: Its state at an `undo` or a `remove`. The daemon does not read it while it stays so.
    set_aside: str = ""


class Manifest(BaseModel):
    format: int = FORMAT
    home_id: str = Field(default_factory=new_id)
    source: RememberedSource | None = None
    settings_file: str | None = None
    #: The digest of that file when its settings were undone. It is not read while it stays so.
    settings_set_aside: str = ""
    settings: Settings = Settings()
    #: The one in use. It changes only when the settings name another.
    fair_value_method: int = NEWEST_METHOD
    horizon: date | None = None
    #: Of the cards' prices and of the quotes, once a delivery has named it.
    currency: str | None = None
    quote_currency: str | None = None
    #: Stored rows know a grader or a token by its place here, so these lists only ever grow.
    graders: list[str] = ["PSA"]
    symbols: list[str] = []
    #: The earliest day that each market ever had a price for.
    first_days: dict[Market, date] = {}
    #: Each market's last priced day that has come, and those that are still to come.
    last_days: dict[Market, date] = {}
    days_ahead: dict[Market, list[date]] = {}
    last_snapshots: dict[Market, date] = {}
    #: By table, market (or "all") and part (a year, or "all"): the digest in the file's name.
    inputs: dict[str, dict[str, dict[str, str]]] = {}
    #: Files that are no longer needed. They go at the next delivery, after readers have finished.
    replaced: list[str] = []
    #: By key, the groups that have something to compute.
    groups: dict[str, IndexGroup] = {}
    catalogue_revision: str = ""
    history: list[Revision] = []
    #: The number of the journal's last entry, and those that `undo` can take back, oldest first.
    deliveries: int = 0
    undoable: list[int] = []

    @property
    def revision(self) -> str:
        return self.history[-1].id if self.history else ""

    @property
    def pruned_through(self) -> date:
        """The last day for which no contributions are kept."""
        kept = self.settings.contribution_days
        return date.min if kept is None or not self.horizon else self.horizon - kept * DAY

    def markets_of(self, key: str) -> tuple[Market, ...]:
        """A group's markets, or the market itself."""
        return self.groups[key].markets if key in self.groups else (key,)

    def groups_reading(self, market: Market) -> list[IndexGroup]:
        return [group for group in self.groups.values() if market in group.markets]

    def carry_days(self, market: Market) -> int:
        """How far the market's prices are carried: as far as any group asks."""
        return max((group.carry_days for group in self.groups_reading(market)), default=0)

    def graded(self, market: Market) -> set[tuple[str, float]]:
        """The graders and grades that any group asks of the market."""
        asked = (group.rules for group in self.groups_reading(market))
        return {pair for rules in asked if isinstance(rules, CardRules) for pair in rules.graded}

    def first_day(self, key: str) -> date:
        """Where a market's or a group's history starts. It has at least the horizon's day."""
        days = [self.first_days[market] for market in self.markets_of(key)]
        return min([*days, self.horizon or date.max])


def load(files: Files) -> Manifest:
    content = files.read_bytes(NAME)
    if content is None:
        return Manifest()
    try:
        stored = json.loads(content)
        require_format(stored["format"], f"{files.root}/{NAME}")
        return Manifest.model_validate(stored)
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError, ValidationError):
        raise InputError(f"{files.root}/{NAME} is damaged. Restore it from a backup.") from None


def save(files: Files, manifest: Manifest) -> None:
    files.write_bytes(NAME, manifest.model_dump_json().encode(), durable=True)
