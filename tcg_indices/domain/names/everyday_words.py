"""The words that collectors use, as everyday_words.toml lists them."""

import tomllib
from collections.abc import Iterable
from importlib.resources import files

WORDS = tomllib.loads(files(__package__).joinpath("everyday_words.toml").read_text("utf-8"))
FIRST_EDITION, SHADOWLESS, UNLIMITED = WORDS["editions"]
ENGLISH = "English"


def match_any(patterns: Iterable[str]) -> str:
    """Return a regular expression that matches any of these as whole words."""
    return rf"\b(?:{'|'.join(patterns)})\b"
