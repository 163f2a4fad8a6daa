"""The manifest: the one file that says which input files and settings are current.

Input files are never overwritten. A delivery writes new ones and then replaces the manifest, so it
happens whole or not at all. Whatever grows with the market is a table that the manifest names.
"""

import json
import re
import uuid
from datetime import date, datetime
from typing import Self

from pydantic import BaseModel, ValidationError, model_validator

from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.groups import Shard
from tcg_indices.domain.settings import NEWEST_METHOD, Settings
from tcg_indices.storage.files.segments import Segment
from tcg_indices.storage.files.store import Files
from tcg_indices.storage.home import FORMAT, require_format

NAME = "manifest.json"
KEPT_REVISIONS = 400


def make_id() -> str:
    """Return a random id of 16 hexadecimal digits."""
    return uuid.uuid4().hex[:16]


class RememberedSource(BaseModel):
    """Where the home last read its inputs from, and how far, so that it can read on."""

    location: str
    replace: bool = False
    append: bool = False
    fingerprint: str = ""
    cursor: dict[str, dict[str, str]] = {}
    #: By table, the sets or symbols that the source has named since the cursor began.
    named: dict[str, list[str]] = {}
    #: Its fingerprint at an `undo` or a `remove`. The daemon does not read it until that changes.
    set_aside: str = ""
    #: When quotes that were left out as too early will count, in UTC.
    read_again_at: datetime | None = None


class Manifest(BaseModel):
    """The current settings, horizon and list of input files of a home."""

    format: int = FORMAT
    home_id: str = ""
    source: RememberedSource | None = None
    settings_file: str | None = None
    #: The digest of that file when its settings were undone. It is not read while it stays so.
    settings_set_aside: str = ""
    settings: Settings = Settings()
    #: The method in use. It changes only when the settings name another.
    fair_value_method: int = NEWEST_METHOD
    horizon: date | None = None
    #: The last day on which cards have fair values. Only card prices and `--through` move it on.
    card_horizon: date = date.min
    #: The last day of the prices that an earlier format read, perhaps without a column we now read.
    inherited_through: date | None = None
    #: The currencies of the cards' prices and of the quotes, once a delivery has named them.
    currency: str | None = None
    quote_currency: str | None = None
    #: What prices that name no currency are in, if the home's has changed since they first came.
    unnamed_currency: str | None = None
    #: Stored rows know a grader or a token by its place here, so these lists only ever grow.
    graders: list[str] = ["PSA"]
    symbols: list[str] = []
    #: The file of each table that has no dates, and each shard's files of those that have.
    tables: dict[str, str] = {}
    segments: dict[str, dict[Shard, list[Segment]]] = {}
    #: By folder, the files of final days, and those of the logs, which `undo` leaves as they are.
    final: dict[str, list[Segment]] = {}
    logs: dict[str, list[Segment]] = {}
    #: Only in an earlier format: the digest in a file's name by table, market and part, and the
    #: earliest day that each market ever had a price for.
    inputs: dict[str, dict[str, dict[str, str]]] = {}
    first_days: dict[str, date] = {}
    #: Files that are no longer needed. They go at the next delivery, after readers have finished.
    replaced: list[str] = []
    catalogue_revision: str = ""
    #: An id for each delivery that gave the steps work, oldest first, and what the last changed.
    revisions: list[str] = []
    causes: list[str] = []
    #: The number of the journal's last entry, and those that `undo` can take back, oldest first.
    deliveries: int = 0
    undoable: list[int] = []

    @model_validator(mode="after")
    def _default_card_horizon(self) -> Self:
        """Set `card_horizon` to the horizon, if an older manifest has card prices and lacks it."""
        has_cards = {"fair_value", "sales"} & {*self.segments, *self.inputs}
        if "card_horizon" not in self.model_fields_set and self.horizon and has_cards:
            self.card_horizon = self.horizon
        return self

    @property
    def revision(self) -> str:
        """The id of the latest delivery that gave the steps work, or "" if none has."""
        return self.revisions[-1] if self.revisions else ""

    @property
    def state(self) -> str:
        """The two revisions as one text, which changes whenever a level or a hold could."""
        return f"{self.revision} {self.catalogue_revision}"

    @property
    def is_undone(self) -> bool:
        """Whether the latest revision is an `undo` of a delivery."""
        return any(re.fullmatch(r"delivery \d+ undone", cause) for cause in self.causes)

    @property
    def is_empty(self) -> bool:
        """Whether nothing was ever delivered."""
        return not self.home_id

    @property
    def pruned_through(self) -> date:
        """The last day whose contributions `contribution_days` drops, or `date.min` if none."""
        days = self.settings.contribution_days
        return date.min if days is None or not self.horizon else self.horizon - days * DAY

    @property
    def file_names(self) -> set[str]:
        """The names of all files that the manifest lists: inputs, final days and logs."""
        folders = [*self.segments.values(), self.final, self.logs]
        listed = (segments for folder in folders for segments in folder.values())
        return {
            *self.tables.values(),
            *(segment.name for segments in listed for segment in segments),
            *(
                name_file_in_earlier_format(table, market, part, digest)
                for table, markets in self.inputs.items()
                for market, parts in markets.items()
                for part, digest in parts.items()
            ),
        }


def name_file_in_earlier_format(table: str, market: str, part: str, digest: str) -> str:
    """Return the name that an input file has in a home of an earlier format."""
    return f"inputs/{table}/{market}/{part}.{digest}.parquet"


def parse(content: bytes | None, files: Files) -> Manifest:
    """Validate a manifest's JSON and return it, or an empty manifest if `content` is None.

    Raise `InputError` if it is damaged or from a newer release.
    """
    if content is None:
        return Manifest()
    try:
        stored = json.loads(content)
        require_format(stored["format"], f"{files.root}/{NAME}")
        return Manifest.model_validate(stored)
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError, ValidationError):
        raise InputError(f"{files.root}/{NAME} is damaged. Restore it from a backup.") from None


def save(files: Files, manifest: Manifest) -> None:
    """Replace the manifest file in one step, which makes the inputs it lists current."""
    files.write_bytes(NAME, manifest.model_dump_json().encode(), durable=True)
