"""The manifest: which input files are current, and what each delivery changed.

Input files are never overwritten. A delivery writes new ones and then replaces the manifest, so it
happens whole or not at all.
"""

import json
import uuid
from datetime import date

from pydantic import BaseModel, Field, ValidationError

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.settings import Settings
from tcg_indices.storage.files import Files
from tcg_indices.storage.home import FORMAT, require_format

NAME = "manifest.json"
TOKENS = "tokens"
KEPT_REVISIONS = 400


def new_id() -> str:
    return uuid.uuid4().hex[:16]


class Change(BaseModel):
    """These units must be recomputed from this day."""

    day: date
    cause: str
    units: list[str]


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


class Manifest(BaseModel):
    format: int = FORMAT
    home_id: str = Field(default_factory=new_id)
    source: RememberedSource | None = None
    settings_file: str | None = None
    settings: Settings = Settings()
    horizon: date | None = None
    graders: list[str] = ["PSA"]
    #: By scope (a set's id, or "tokens"): the earliest day that it ever had a price for.
    first_days: dict[str, date] = {}
    last_days: dict[str, date] = {}
    last_snapshots: dict[str, date] = {}
    #: By table, scope and part (a month, or "all"): the digest in the file's name.
    inputs: dict[str, dict[str, dict[str, str]]] = {}
    #: Files that the last delivery replaced. They go at the next one, after readers have finished.
    replaced: list[str] = []
    #: Every unit of index work: its scope, a slash, and its family.
    families: list[str] = []
    catalogue_revision: str = ""
    history: list[Revision] = []

    @property
    def revision(self) -> str:
        return self.history[-1].id if self.history else ""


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
