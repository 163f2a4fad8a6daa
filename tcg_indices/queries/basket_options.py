"""Parses a basket's settings as people type them: as a command's options, or in a URL's query."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from tcg_indices.domain.errors import InputError

#: Each setting, with what its value looks like and what it does.
OPTIONS = {
    "cards": ("NAME...", "Cards with one of these in their name, as whole words."),
    "games": ("GAME...", "Cards of these games, such as pokemon."),
    "sets": ("SET...", "Sets by name, such as 'Base Set', or by slug, where * is any text."),
    "exclude_sets": ("SET...", "Leaves out these sets."),
    "variants": ("NAME...", "Printings with one of these in their variant."),
    "printings": ("ID...", "Only these printings."),
    "years": ("FIRST LAST", "Printings released in these years."),
    "graders": ("NAME...", "Default: PSA."),
    "grades": ("GRADE...", "Default: 7, 8, 9 and 10."),
    "conditions": (
        "NAME...",
        "Ungraded cards in these conditions, such as NM.",
    ),
    "top": ("N", "Only the largest members, chosen again at each rebalance."),
    "buffer": ("N", "How many ranks a member may fall below the top, and stay."),
    "start": ("DATE", "The first day on which it may begin."),
    "weighting": ("NAME", "auto, market_cap, traded or price."),
    "cadence": ("NAME", "When it is rebalanced: monthly, weekly, quarterly or never."),
    "cap": ("SHARE", "The largest weight of one member, such as 0.25."),
    "carry_days": ("N", "How long a missing value is replaced by the last one. Default: 35."),
    "min_constituents": ("N", "The fewest members with which it publishes. Default: 5."),
    "name": ("TEXT", "Its name."),
    "slug": ("SLUG", "Default: from its name or its cards."),
}
_LISTS = ["games", "sets", "exclude_sets", "cards", "variants"]
_WORD_LISTS = ["printings", "graders", "grades", "conditions"]
_NUMBERS = ["grades", "years", "top", "buffer", "cap", "carry_days", "min_constituents"]
_MOST_ITEMS = 1000


def parse_basket_options(typed: Mapping[str, Sequence[str]]) -> dict[str, Any]:
    """Parse a basket's settings from the texts of command-line options or URL parameters.

    A list may be repeated or joined by commas, and blank values are dropped. Raises InputError for
    a bad number or a list that is too long.
    """
    settings: dict[str, Any] = {}
    for name, texts in typed.items():
        if name == "years":
            years = re.sub(r"\bto\b|[-–,.]", " ", " ".join(texts)).split()
            items = years * 2 if len(years) == 1 else years
        elif name in _LISTS + _WORD_LISTS:
            items = re.split("," if name in _LISTS else r"[,\s]", ",".join(texts))
        else:
            items = list(texts[-1:])
        values = [_parse_value(name, item.strip()) for item in items if item.strip()]
        if len(values) > _MOST_ITEMS:
            raise InputError(f"{name} may list up to {_MOST_ITEMS:,} items.")
        if values:
            settings[name] = values if name in [*_LISTS, *_WORD_LISTS, "years"] else values[0]
    return settings


def _parse_value(name: str, text: str) -> object:
    """Convert an option's text to a number if the option takes one, or else return the text.

    Raises InputError if the option needs a number and the text is none.
    """
    if name in [*_NUMBERS, "printings"] and re.fullmatch("[0-9]{1,15}", text):
        return int(text)
    if name not in _NUMBERS:
        return text
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{name}: {text[:40]!r} is not a number.") from None
