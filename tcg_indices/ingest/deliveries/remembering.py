"""The source and the settings file that a home remembers, and when each is read again."""

from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from tcg_indices.domain import calendar
from tcg_indices.domain.errors import UserError
from tcg_indices.domain.settings import read_settings
from tcg_indices.ingest import read as sources
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.storage.files.manifest import Manifest, RememberedSource

SET_ASIDE = "left unread since `undo` or `remove`, until it changes"


def fingerprint(manifest: Manifest, location: str) -> str:
    """Return a text that changes when the source or the settings file does.

    It also changes when the time comes at which the source is to be read again.
    """
    settings = Path(manifest.settings_file or "")
    edited = settings.stat().st_mtime_ns if settings.is_file() else 0
    due_at = manifest.source and manifest.source.read_again_at
    due = "-due" if due_at and due_at <= calendar.now() else ""
    return f"{sources.hash_source(location, manifest.settings.source)}-{edited}{due}"


def name_option(source: RememberedSource) -> str:
    """Return `--replace` or `--append` if the source is read with it, and else an empty text."""
    return "--replace" if source.replace else "--append" if source.append else ""


def get_source_part(both: str) -> str:
    """Return the part of a fingerprint that depends on the source alone."""
    return both.partition("-")[0]


def take_settings_file(draft: Draft, file: Path) -> None:
    """Load a settings file into the draft, and remember its path if it is a regular file."""
    manifest = draft.manifest
    manifest.settings, manifest.settings_set_aside = read_settings(file), ""
    manifest.settings_file = str(file.resolve()) if file.is_file() else None


def reread_settings(draft: Draft) -> None:
    """Load the remembered settings file into the draft again, if it exists.

    A file that still holds settings which were undone is skipped, with a note.
    """
    file = Path(draft.manifest.settings_file or "")
    if not file.is_file():
        return
    if draft.manifest.settings_set_aside and draft.manifest.settings_set_aside == _digest(file):
        draft.notes.append(_describe_skipped_file(file))
    else:
        take_settings_file(draft, file)


def set_settings_aside(draft: Draft) -> None:
    """Mark the settings file as not to be read until it changes, if an undo took back its settings.

    The draft then gets a note that says so.
    """
    manifest, file = draft.manifest, Path(draft.manifest.settings_file or "")
    manifest.settings_set_aside = ""
    if not file.is_file() or manifest.settings == draft.before.manifest.settings:
        manifest.settings_set_aside = draft.before.manifest.settings_set_aside
        return
    with suppress(UserError):
        if read_settings(file) != manifest.settings:
            manifest.settings_set_aside = _digest(file)
            draft.notes.append(_describe_skipped_file(file))


def set_source_aside(draft: Draft) -> None:
    """Mark the remembered source as one that the daemon must not read until it changes.

    That makes an undo or a removal last. The draft gets a note that says so.
    """
    source, last = draft.manifest.source, draft.before.manifest.source
    if source is None:
        return
    try:
        source.fingerprint = fingerprint(draft.manifest, source.location)
    except (UserError, OSError):
        # It cannot be looked at now, so it counts as it was when last read.
        if last and last.location == source.location:
            source.fingerprint = last.fingerprint
    source.set_aside = get_source_part(source.fingerprint)
    draft.notes.append(
        f"The remembered source is {source.location}. The daemon leaves it until it changes, and "
        "`tcg-indices run` reads it as it is."
    )


def _digest(file: Path) -> str:
    """Return the SHA-256 of the file's content, in hex."""
    return sha256(file.read_bytes()).hexdigest()


def _describe_skipped_file(file: Path) -> str:
    """Return the note that a settings file is skipped because its settings were undone."""
    return f"{file} holds settings that were undone. Edit it, or name it with --config, to use it."
