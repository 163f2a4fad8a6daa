"""Which release this program is, and which release's homes a format stands for."""

from importlib.metadata import version

#: By format, the release that first wrote it. A later format is this release's own.
_EARLIER_RELEASES = dict.fromkeys([1, 2, 3], "0.1.0")


def find_program_version() -> str:
    return version("tcg-indices")


def find_home_version(home_format: int) -> str:
    """Return the oldest release that writes homes of this format."""
    return _EARLIER_RELEASES.get(home_format) or find_program_version()
