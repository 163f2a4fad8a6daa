"""Sets, cards and indices under their everyday names, for people to read.

Slugs, exports and messages about a source's rows keep the source's own spelling.
"""

import re
from collections.abc import Callable
from functools import lru_cache

import polars as pl

from tcg_indices.domain.atoms import graded_name
from tcg_indices.domain.names.everyday_words import ENGLISH
from tcg_indices.domain.names.set_names import count_series_words, read_set_name

_DOT = " · "
_POKEMON_SET = re.compile(r"(?i)^(?:(\d{4}) )?pok[eé]mon (?:(japan(?:ese)?) )?(.+)")
#: What a grader's label adds to a card's name: `Full Art/Umbreon Vmax-Hyper`.
FULL_ART, _AFTER_A_NAME = r"(?i)^(?:full art[/ ]|fa/)|full art$", r"(?i)-(holo|hyper)$"
_CAPITALS = {" Vmax": " VMAX", " Vstar": " VSTAR", "'S ": "'s ", "Reverse Foil": "Reverse Holo"}
_HYPHEN = r"\b(Edition|Shadowless|Secret|Cheeks|Holo|Prerelease|Cosmos)-|-(Secret|Staff|Jumbo)\b"


@lru_cache(maxsize=20_000)
def label_set(name: str) -> str:
    """Return a Pokémon set's everyday name: `Base Set (1999)` for `1999 Pokemon Game`.

    A name that does not begin with "Pokemon", after any year, is returned unchanged.
    """
    match = _POKEMON_SET.match(name)
    if not match:
        return name
    parsed = read_set_name(name)
    language = parsed.language if parsed.language != ENGLISH else None
    if len(parsed.known) == 1:
        (known,) = parsed.known
        is_dated = known.first_year == known.last_year and not language
        year = parsed.year or (known.first_year if is_dated else None)
        parts = [language, known.name, parsed.part, parsed.edition]
    else:
        words = match[3].split()
        words = words[count_series_words(tuple(word.lower() for word in words)) :]
        year, parts = parsed.year if match[1] else None, [match[2] and language, *words]
        if len(words) < 2 and not match[2]:
            parts.insert(0, "Pokémon")
    return " ".join(filter(None, [*parts, f"({year})" if year else None]))


def label_index(name: str) -> str:
    """Return an index's name with the everyday name of its set: `Base Set (1999) · PSA 9`."""
    set_name, dot, rest = name.partition(_DOT)
    return label_set(set_name) + dot + rest if dot else name


def set_label() -> pl.Expr:
    """Label a set from its `set_name`: `Base Set (1999)`."""
    return _label_each_once("set_name", label_set)


def index_label() -> pl.Expr:
    """Label an index from its `name`: `Base Set (1999) · Shadowless · PSA 9`."""
    return _label_each_once("name", label_index)


def card_label() -> pl.Expr:
    """Label a card from its `card_name` and `variant`: `Umbreon VMAX · Full Art`."""
    return _join(_DOT, bare_name(), details())


def printing_label() -> pl.Expr:
    """Label a card with its `card_number` too: `Umbreon VMAX #215 · Full Art`."""
    number = "#" + pl.col("card_number").replace("", None)
    return _join(_DOT, _join(" ", bare_name(), number), details())


def full_label() -> pl.Expr:
    """Label a card with its set too: `Umbreon VMAX #215 · Full Art, Evolving Skies (2021)`."""
    return _join(", ", printing_label(), set_label())


def atom_label() -> pl.Expr:
    """Label a card with its `grader` and `grade` too: `Umbreon VMAX #215 · Full Art PSA 10`."""
    return _join(" ", printing_label(), graded_name())


def _label_each_once(column: str, label: Callable[[str], str]) -> pl.Expr:
    """Map a column's values through `label`, calling it once per distinct value."""

    def relabel(names: pl.Series) -> pl.Series:
        """Replace each name with its label, leaving nulls as they are."""
        return names.replace({name: label(name) for name in names.drop_nulls().unique()})

    return pl.col(column).cast(pl.String).map_batches(relabel, pl.String, is_elementwise=True)


def bare_name() -> pl.Expr:
    """Strip a grader's additions from `card_name`: `Full Art/Umbreon Vmax` is `Umbreon VMAX`."""
    name = pl.col("card_name").str.replace(FULL_ART, "").str.replace(_AFTER_A_NAME, "")
    return name.str.replace_many(_CAPITALS).str.strip_chars()


def details() -> pl.Expr:
    """Label a card's finish and variant, without its name: `Full Art · Secret`.

    They come from `variant`, and from what a grader added to `card_name`.
    """
    name = pl.col("card_name")
    variant = pl.col("variant").str.replace_all(_HYPHEN, "${1}" + _DOT + "${2}")
    return _join(
        _DOT,
        pl.when(name.str.contains(FULL_ART)).then(pl.lit("Full Art")),
        name.str.replace(FULL_ART, "").str.extract(_AFTER_A_NAME),
        variant.str.replace_many(_CAPITALS),
    )


def _join(separator: str, *parts: pl.Expr) -> pl.Expr:
    """Join text expressions with the separator, skipping null and empty ones."""
    present = (part.replace("", None) for part in parts)
    return pl.concat_str(present, separator=separator, ignore_nulls=True)
