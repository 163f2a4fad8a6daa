"""The program's version, which pyproject.toml alone sets, and the versions of homes."""

from importlib.metadata import version

#: By a home's format, the release that first wrote it. Any other is new in this release.
_FIRST_WRITTEN_BY = {1: "0.1.0", 2: "0.1.0", 3: "0.3.0"}


def find_program_version() -> str:
    """Return the version of the installed tcg-indices package."""
    return version("tcg-indices")


def find_home_version(home_format: int) -> str:
    """Return the first release that wrote homes of this format, or this one if it is unlisted."""
    return _FIRST_WRITTEN_BY.get(home_format) or find_program_version()
