"""Reads a set's name as a collector, a grader or a shop writes it, and says which set it is."""

import csv
import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files

from tcg_indices.domain.names.everyday_words import ENGLISH, WORDS, match_any

_SETS = WORDS["sets"]
_YEAR = re.compile(r"\b(?:19|20)\d\d\b")
_GAME = re.compile(rf"^\s*(?:{_SETS['games']}) (?=.*\w)")
#: The code before a colon, as in `OP01: Romance Dawn`.
_CODE = re.compile(r"\b[A-Za-z]{1,4}-?\d+[A-Za-z]?:")
_LONGEST_NAME = 200


@dataclass(frozen=True, eq=False)
class KnownSet:
    """A row of pokemon_sets.csv."""

    name: str
    first_year: int
    last_year: int
    #: The 102 of 4/102, or None where its cards show none or several.
    size: str | None
    series: tuple[str, ...]
    codes: frozenset[str]
    #: The words of each of its names, and of those that only its Japanese release has.
    names: tuple[frozenset[str], ...]
    japanese_names: tuple[frozenset[str], ...]
    #: The words that may stand beside any of its names: its series and its codes.
    prefixes: frozenset[str]


@dataclass(frozen=True)
class SetName:
    """All that the name of a set says."""

    #: The Pokémon sets that it may be. A code can stand for several.
    known: tuple[KnownSet, ...]
    #: Its words without year, game, series, edition, language and part.
    words: tuple[str, ...]
    year: int | None
    language: str | None
    edition: str | None
    #: Such as `Shiny Vault`.
    part: str | None

    @property
    def keys(self) -> set[str]:
        """The texts of which two names of one set share at least one."""
        return {known.name for known in self.known} | {" ".join(sorted(self.words))}

    @property
    def is_promo(self) -> bool:
        """Whether the name says "promo" or may refer to a known set of promotional cards."""
        return "promo" in self.words or any("Promo" in known.name for known in self.known)

    def may_be(self, other: "SetName") -> bool:
        """Tell whether the two may name one set, in whichever edition and language."""
        if self.known and other.known:
            return bool({*self.known} & {*other.known})
        years = {self.year, other.year} - {None}
        return bool(self.words) and bool(self.keys & other.keys) and len(years) < 2

    def selects(self, other: "SetName") -> bool:
        """Tell whether this name, which may be a series such as `WOTC`, takes in the other set."""
        if (self.language or ENGLISH) != (other.language or ENGLISH):
            return False
        if self.part and self.part != other.part:
            return False
        series = _list_series().get(frozenset(self.words) - {"era", "series"})
        if series and not self.known:
            return any(series in known.series for known in other.known)
        return self.may_be(other)


@lru_cache(maxsize=20_000)
def read_set_name(name: str, game: str | None = None) -> SetName:
    """Take a set's name apart. With the `game` of another than Pokémon, it is no known set."""
    text = _fold(_CODE.sub(" ", name[:_LONGEST_NAME]))
    year = _YEAR.search(text)
    text = " ".join(_YEAR.sub(" ", text).split())
    edition, text = _take_out(WORDS["editions"], text)
    language, text = _take_out(WORDS["languages"], text)
    language = language or ("Japanese" if "japan" in _fold(game or "") else None)
    part, text = _take_out({part: part.lower() for part in _SETS["parts"]}, text)
    text, other_games = _GAME.subn("", text)
    words, said_year = _split(text), int(year[0]) if year else None
    may_be_pokemon = not other_games and "pokemon" in _fold(game or "pokemon")
    known = _find_known(frozenset(words), said_year, language) if may_be_pokemon else ()
    words = words if known else words[count_series_words(words) :]
    return SetName(known, words or _split(_fold(name)), said_year, language, edition, part)


def count_series_words(words: tuple[str, ...]) -> int:
    """Return how many of the first words are a series or a code, before the set's own name."""
    for count in (3, 2, 1):
        first, rest = words[:count], words[count:]
        is_code = (
            count == 1
            and bool(rest)
            and re.fullmatch(r"(swsh|sv|sm|s|xy|bw|me|m)\d+[a-z]?", first[0])
        )
        is_series = frozenset(first) - {"and"} in _list_series()
        has_own_name = {*rest} - {"promo", "base", "era", "series"} and not rest[0].isdigit()
        if (is_code or is_series) and has_own_name:
            return count
    return 0


def _fold(text: str) -> str:
    """Return the words in lower case and without accents, with a code's `3.5` or `03` closed up."""
    plain = re.sub("[\u0300-\u036f'’]", "", unicodedata.normalize("NFKD", text)).lower()
    plain = re.sub(r"(?<=\d)(?:\.|pt)(?=5\b)|(?<=[a-z])0(?=\d)", "", plain)
    return " ".join(re.findall(r"[^\W_]+", plain))


def _split(text: str) -> tuple[str, ...]:
    """Split a set's name into words, dropping filler words and unifying synonyms."""
    words = (word for word in text.split() if word not in _SETS["filler"])
    return tuple(_SETS["same_words"].get(word, word) for word in words)


def _take_out(patterns: dict[str, str], text: str) -> tuple[str | None, str]:
    """Return the name of the first pattern that the text holds, and the text without them all."""
    rest = re.sub(match_any(patterns.values()), " ", text)
    if rest == text:
        return None, text
    held = (name for name, pattern in patterns.items() if re.search(match_any([pattern]), text))
    return next(held), " ".join(rest.split())


def _find_known(
    words: frozenset[str], year: int | None, language: str | None
) -> tuple[KnownSet, ...]:
    """Return the known sets of which these words are a name or a code."""
    is_japanese = language == "Japanese"

    def fits(known: KnownSet) -> bool:
        names = known.names + known.japanese_names * is_japanese
        is_named = any(name <= words <= name | known.prefixes for name in names)
        # Japanese sets have other years and codes.
        if is_japanese:
            return is_named
        is_coded = bool(words & known.codes) and words <= known.prefixes
        is_then = year is None or known.first_year - 1 <= year <= known.last_year + 1
        return (is_named or is_coded) and is_then

    sharing = {known for word in words for known in _index_by_word().get(word, ())}
    fitting = sorted(filter(fits, sharing), key=lambda known: (known.first_year, known.name))
    # 2003 is the last year of one series of promos and the first of the next.
    begun = [known for known in fitting if year and known.first_year <= year]
    return tuple(begun[-1:] or fitting)


@cache
def list_known_sets() -> list[KnownSet]:
    """Return the English Pokémon sets."""

    def split_names(*cells: str) -> tuple[frozenset[str], ...]:
        names = (name for cell in cells for name in cell.split(";") if name)
        return tuple(frozenset(_split(_fold(name))) for name in names)

    sets = []
    text = files(__package__).joinpath("pokemon_sets.csv").read_text("utf-8")
    for row in csv.DictReader(text.splitlines()):
        name, years, series = row["name"], row["years"].split("-"), row["series"].split(";")
        codes = frozenset(row["codes"].split())
        short = [word for each in series for word in _SETS["series"].get(each, [])]
        # The first set of a series has the series' name, and is called its base set.
        prefixes = codes.union(*split_names(*series), short, ["base"] * (name in series))
        names = split_names(name, row["other_names"]), split_names(row["japanese_names"])
        about = int(years[0]), int(years[-1]), row["size"] or None, tuple(series)
        sets.append(KnownSet(name, *about, codes, *names, prefixes))
    return sets


@cache
def _index_by_word() -> dict[str, list[KnownSet]]:
    """Map each code, and each word of a set's names, to the known sets that have it."""
    sets = defaultdict(list)
    for known in list_known_sets():
        for word in known.codes.union(*known.names, *known.japanese_names):
            sets[word].append(known)
    return dict(sets)


@cache
def _list_series() -> dict[frozenset[str], str]:
    """Return each series by the words of its name, and by each of its short forms."""
    series = {each for known in list_known_sets() for each in known.series}
    short = {(word,): each for each, words in _SETS["series"].items() for word in words[:1]}
    named = {_split(_fold(each)): each for each in series}
    return {frozenset(words): each for words, each in (short | named).items()}
