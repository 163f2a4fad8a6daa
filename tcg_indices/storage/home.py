"""The home: the folder that holds all state, and the variables that move parts of it elsewhere."""

import json
import os
import uuid
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from tcg_indices.domain.errors import InputError

FORMAT = 3
DEFAULT = ".tcg-indices"
DEMO = ".tcg-indices-demo"


@dataclass(frozen=True)
class Home:
    """The folder that holds a user's state, and where its database and files are."""

    path: Path
    simulated: bool = False
    #: The format that it is in, which is an earlier one until it has been upgraded.
    format: int = FORMAT
    #: A temporary home. It ignores the environment's database, storage and broker.
    scratch: bool = False

    @classmethod
    def at(cls, path: str | os.PathLike[str] | None = None) -> "Home":
        """Return the home at this path, else at `TCG_INDICES_HOME`, else at the default.

        Nothing is created. Raise `InputError` if the path is a file, or if its `home.json` is
        damaged or from a newer release.
        """
        folder = Path(path or os.environ.get("TCG_INDICES_HOME") or DEFAULT).expanduser().resolve()
        marker = folder / "home.json"
        if folder.exists() and not folder.is_dir():
            raise InputError(f"The home {folder} is a file. Give a folder.")
        if not marker.exists():
            return cls(folder)
        try:
            stored = json.loads(marker.read_bytes())
            require_format(stored["format"], f"The home {folder}")
            return cls(folder, stored["simulated"], stored["format"])
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
            raise InputError(f"{marker} is damaged. Restore it from a backup.") from None

    @property
    def exists(self) -> bool:
        """Whether the folder has the `home.json` marker that makes it a home."""
        return (self.path / "home.json").exists()

    def create(self) -> None:
        """Make the folder and its `home.json` marker, unless the home already exists."""
        if not self.exists:
            self.mark_as_current()

    def mark_as_current(self) -> None:
        """Write the home's `home.json`, recording that it is in this release's storage format."""
        marker = {"format": FORMAT, "simulated": self.simulated}
        write_whole(self.path / "home.json", json.dumps(marker).encode(), durable=True)

    def refuse_real_data(self) -> None:
        """Raise `InputError` if this is the demo's home, which takes simulated data alone."""
        if self.simulated:
            raise InputError(
                f"{self.path} is the demo's home. Keep real data in another: give --home FOLDER, "
                "or unset TCG_INDICES_HOME."
            )

    @property
    def postgres_url(self) -> str | None:
        """The URL in `TCG_INDICES_DATABASE_URL`, or None if the home uses SQLite.

        A URL that is not PostgreSQL's raises `InputError`.
        """
        url = self._read_variable("TCG_INDICES_DATABASE_URL")
        if url is None:
            return None
        scheme, _, rest = url.partition("://")
        if scheme.partition("+")[0] not in ("postgres", "postgresql"):
            raise InputError(
                "TCG_INDICES_DATABASE_URL must start with postgresql:// or postgres://."
            )
        return f"postgresql://{rest}"

    @property
    def sqlite_file(self) -> Path:
        return self.path / "indices.db"

    @property
    def storage_url(self) -> str:
        """Where the data files are kept: `TCG_INDICES_STORAGE_URL`, else the home's `files`."""
        return self._read_variable("TCG_INDICES_STORAGE_URL") or str(self.path / "files")

    @property
    def broker_url(self) -> str | None:
        """The URL in `TCG_INDICES_BROKER_URL`, or None if the home has no workers.

        It raises `InputError` if set without PostgreSQL or without the `workers` extra.
        """
        url = self._read_variable("TCG_INDICES_BROKER_URL")
        if url and not self.postgres_url:
            raise InputError("Workers need PostgreSQL: set TCG_INDICES_DATABASE_URL as well.")
        if url and not find_spec("dagster_celery"):
            raise InputError("Workers need the `workers` extra: pip install '.[workers]'.")
        return url

    @property
    def dagster_folder(self) -> Path:
        """The folder of Dagster's own files, which differs for SQLite and PostgreSQL."""
        return self.path / ("dagster-postgres" if self.postgres_url else "dagster")

    def _read_variable(self, name: str) -> str | None:
        """Return an environment variable, or None if it is blank or the home is demo or scratch."""
        # Simulated data must never reach shared systems.
        is_private = self.simulated or self.scratch
        return None if is_private else os.environ.get(name, "").strip() or None


def require_format(stored_format: int, what: str) -> None:
    """Raise `InputError`, naming `what`, if a storage format is newer than this release reads."""
    if stored_format > FORMAT:
        raise InputError(
            f"{what} was written by a newer tcg-indices (format {stored_format}; this one reads "
            f"up to {FORMAT}). Upgrade tcg-indices. Nothing was changed."
        )


def write_whole(path: Path, content: bytes, *, durable: bool = False) -> None:
    """Write a file atomically, through a temporary file, and create its folder if need be.

    If `durable`, flush the content to the disk before the rename.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    aside = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with aside.open("wb") as file:
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        aside.replace(path)
    finally:
        aside.unlink(missing_ok=True)
