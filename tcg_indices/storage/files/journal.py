"""The journal: an entry for each delivery, and what it takes to undo the latest ones.

Each is a file of its own, so that the manifest, which every command reads, stays small. They are
written before the manifest that counts them.
"""

from datetime import date, datetime
from typing import Literal, TypeVar

from pydantic import BaseModel, ValidationError

from tcg_indices.domain.errors import UserError
from tcg_indices.storage.files.manifest import Manifest
from tcg_indices.storage.files.store import Files

#: How many deliveries in a row can be undone. The files that they replaced are kept that long.
UNDO_REACH = 20

#: A `closing` only moved the horizon, and no person asked for it.
Action = Literal["deliver", "remove", "undo", "closing"]
_UNDOING = "deliveries/undoing.json"
_Stored = TypeVar("_Stored", bound=BaseModel)


class Rows(BaseModel):
    """How many of a table's keys are new, hold other values, or are gone."""

    added: int = 0
    changed: int = 0
    dropped: int = 0


class Delivery(BaseModel):
    number: int
    delivered_at: datetime
    action: Action
    #: Where its rows came from, or the slug of the set that it removed.
    source: str
    tables: dict[str, Rows]
    settings_changed: bool
    horizon_before: date | None
    horizon: date | None
    #: The number of the delivery that an undo took back.
    undoes: int | None = None


class Earlier(BaseModel):
    """The manifest before a delivery, and the revision that the delivery made, if it made one."""

    manifest: Manifest
    revision: str = ""


class Undoing(BaseModel):
    """The delivery that an `undo` has set out to take back. It is kept until that command ends."""

    number: int


def write(files: Files, delivery: Delivery, earlier: Earlier | None) -> None:
    """Store a delivery's entry, and the manifest before it if it can be undone."""
    if earlier:
        content = earlier.model_dump_json(exclude={"manifest": {"revisions", "replaced"}})
        files.write_bytes(_earlier_name(delivery.number), content.encode(), durable=True)
    files.write_bytes(_name(delivery.number), delivery.model_dump_json().encode(), durable=True)


def delivery(files: Files, number: int) -> Delivery:
    """Read the journal's entry with this number."""
    return _read(files, _name(number), Delivery)


def earlier(files: Files, number: int) -> Earlier:
    """Read the manifest that stood before the delivery with this number."""
    return _read(files, _earlier_name(number), Earlier)


def kept_for_undo(files: Files, number: int) -> set[str]:
    """Return the files that undoing a delivery needs: none if it can no longer be undone."""
    name = _earlier_name(number)
    try:
        return {name, *earlier(files, number).manifest.file_names}
    except UserError:
        return set()


def begin_undo(files: Files, number: int) -> None:
    """Record that an undo of this delivery has begun, in case it is cut short."""
    files.write_bytes(_UNDOING, Undoing(number=number).model_dump_json().encode(), durable=True)


def end_undo(files: Files) -> None:
    """Remove the record that an undo is under way."""
    files.remove(_UNDOING)


def find_unfinished_undo(files: Files, manifest: Manifest) -> int | None:
    """Return the delivery whose `undo` was cut short, unless a later delivery stands by now."""
    if files.read_bytes(_UNDOING) is None:
        return None
    number = _read(files, _UNDOING, Undoing).number
    return number if number >= max(manifest.undoable, default=0) else None


def _read(files: Files, name: str, model: type[_Stored]) -> _Stored:
    """Parse a JSON file into a model, or raise `UserError` if it is missing or damaged."""
    try:
        return model.model_validate_json(files.read_bytes(name) or b"")
    except ValidationError:
        raise UserError(
            f"{files.root}/{name} is missing or damaged. Restore it from a backup."
        ) from None


def _name(number: int) -> str:
    """Return the file name of a delivery's journal entry."""
    return f"deliveries/{number:06}.json"


def _earlier_name(number: int) -> str:
    """Return the name of the file that keeps the manifest from before a delivery."""
    return f"deliveries/{number:06}.before.json"
