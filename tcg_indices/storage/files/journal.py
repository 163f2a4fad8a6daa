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
    """One entry of the journal: what a delivery did, and when."""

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
    """The delivery that an `undo` is taking back. This record exists until that command ends."""

    number: int


def write(files: Files, delivery: Delivery, earlier: Earlier | None) -> None:
    """Store a delivery's journal entry and, if `earlier` is given, the manifest to undo it with."""
    if earlier:
        content = earlier.model_dump_json(exclude={"manifest": {"revisions", "replaced"}})
        files.write_bytes(_name_earlier_file(delivery.number), content.encode(), durable=True)
    files.write_bytes(
        _name_entry_file(delivery.number), delivery.model_dump_json().encode(), durable=True
    )


def read_delivery(files: Files, number: int) -> Delivery:
    """Read the journal entry of a delivery, or raise `UserError` if it is missing or damaged."""
    return _read_model(files, _name_entry_file(number), Delivery)


def read_earlier(files: Files, number: int) -> Earlier:
    """Read the manifest from before a delivery, or raise `UserError` if missing or damaged."""
    return _read_model(files, _name_earlier_file(number), Earlier)


def list_files_for_undo(files: Files, number: int) -> set[str]:
    """Return the names of the files that undoing a delivery needs: none if it cannot be undone."""
    name = _name_earlier_file(number)
    try:
        return {name, *read_earlier(files, number).manifest.file_names}
    except UserError:
        return set()


def begin_undo(files: Files, number: int) -> None:
    """Record that an undo of this delivery has begun, in case it is cut short."""
    files.write_bytes(_UNDOING, Undoing(number=number).model_dump_json().encode(), durable=True)


def end_undo(files: Files) -> None:
    """Remove the record that an undo is under way."""
    files.remove(_UNDOING)


def find_unfinished_undo(files: Files, manifest: Manifest) -> int | None:
    """Return the number of the delivery whose `undo` began and did not end, or None.

    It is also None if a later delivery has been made since, and has not been undone.
    """
    if files.read_bytes(_UNDOING) is None:
        return None
    number = _read_model(files, _UNDOING, Undoing).number
    return number if number >= max(manifest.undoable, default=0) else None


def _read_model(files: Files, name: str, model: type[_Stored]) -> _Stored:
    """Parse a JSON file into a model, or raise `UserError` if it is missing or damaged."""
    try:
        return model.model_validate_json(files.read_bytes(name) or b"")
    except ValidationError:
        raise UserError(
            f"{files.root}/{name} is missing or damaged. Restore it from a backup."
        ) from None


def _name_entry_file(number: int) -> str:
    """Return the file name of a delivery's journal entry."""
    return f"deliveries/{number:06}.json"


def _name_earlier_file(number: int) -> str:
    """Return the name of the file that holds the manifest from before a delivery."""
    return f"deliveries/{number:06}.before.json"
