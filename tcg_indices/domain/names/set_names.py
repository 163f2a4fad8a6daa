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
    """An English Pokémon set, as a row of pokemon_sets.csv describes it."""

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
    """The parts of a set's name, as `read_set_name` parses them."""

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
        """The texts to look this name up by: its known sets' names, and its sorted words.

        Two names of the same set have at least one of them in common.
        """
        return {known.name for known in self.known} | {" ".join(sorted(self.words))}

    @property
    def is_promo(self) -> bool:
        """Whether the name says "promo" or may refer to a known set of promotional cards."""
        return "promo" in self.words or any("Promo" in known.name for known in self.known)

    def may_be(self, other: "SetName") -> bool:
        """Tell whether the two names may refer to the same set, ignoring edition and language."""
        if self.known and other.known:
            return bool({*self.known} & {*other.known})
        years = {self.year, other.year} - {None}
        return bool(self.words) and bool(self.keys & other.keys) and len(years) < 2

    def selects(self, other: "SetName") -> bool:
        """Tell whether this name, used as a filter, matches the other set.

        It may name one set or a whole series, such as `WOTC`. The languages must agree, and so must
        the part of the set, if this name gives one.
        """
        if (self.language or ENGLISH) != (other.language or ENGLISH):
            return False
        if self.part and self.part != other.part:
            return False
        series = _index_series().get(frozenset(self.words) - {"era", "series"})
        if series and not self.known:
            return any(series in known.series for known in other.known)
        return self.may_be(other)


@lru_cache(maxsize=20_000)
def read_set_name(name: str, game: str | None = None) -> SetName:
    """Parse a set's name into its words, year, language, edition and matching Pokémon sets.

    If the name or `game` is of another game, no Pokémon set matches.
    """
    text = _normalize(_CODE.sub(" ", name[:_LONGEST_NAME]))
    year = _YEAR.search(text)
    text = " ".join(_YEAR.sub(" ", text).split())
    edition, text = _extract_phrase(WORDS["editions"], text)
    language, text = _extract_phrase(WORDS["languages"], text)
    language = language or ("Japanese" if "japan" in _normalize(game or "") else None)
    part, text = _extract_phrase({part: part.lower() for part in _SETS["parts"]}, text)
    text, other_games = _GAME.subn("", text)
    words, stated_year = _split_words(text), int(year[0]) if year else None
    may_be_pokemon = not other_games and "pokemon" in _normalize(game or "pokemon")
    known = _find_known_sets(frozenset(words), stated_year, language) if may_be_pokemon else ()
    words = words if known else words[count_series_words(words) :]
    return SetName(
        known, words or _split_words(_normalize(name)), stated_year, language, edition, part
    )


def count_series_words(words: tuple[str, ...]) -> int:
    """Count the leading words, up to three, that are a series or a code such as `swsh7`.

    Return 0 if there are none, or if no name of the set's own would be left after them.
    """
    for count in (3, 2, 1):
        first, rest = words[:count], words[count:]
        is_code = (
            count == 1
            and bool(rest)
            and re.fullmatch(r"(swsh|sv|sm|s|xy|bw|me|m)\d+[a-z]?", first[0])
        )
        is_series = frozenset(first) - {"and"} in _index_series()
        has_own_name = {*rest} - {"promo", "base", "era", "series"} and not rest[0].isdigit()
        if (is_code or is_series) and has_own_name:
            return count
    return 0


def _normalize(text: str) -> str:
    """Reduce text to lower-case words without accents or punctuation.

    Set codes get one spelling: `SV03.5` and `sv3pt5` both give `sv35`.
    """
    plain = re.sub("[\u0300-\u036f'’]", "", unicodedata.normalize("NFKD", text)).lower()
    plain = re.sub(r"(?<=\d)(?:\.|pt)(?=5\b)|(?<=[a-z])0(?=\d)", "", plain)
    return " ".join(re.findall(r"[^\W_]+", plain))


def _split_words(text: str) -> tuple[str, ...]:
    """Split a set's name into words, dropping filler words and unifying synonyms."""
    words = (word for word in text.split() if word not in _SETS["filler"])
    return tuple(_SETS["same_words"].get(word, word) for word in words)


def _extract_phrase(patterns: dict[str, str], text: str) -> tuple[str | None, str]:
    """Return the key of the first pattern found in the text, and the text less all matches.

    If no pattern matches as whole words, return None and the text unchanged.
    """
    rest = re.sub(match_any(patterns.values()), " ", text)
    if rest == text:
        return None, text
    matching = (name for name, pattern in patterns.items() if re.search(match_any([pattern]), text))
    return next(matching), " ".join(rest.split())


def _find_known_sets(
    words: frozenset[str], year: int | None, language: str | None
) -> tuple[KnownSet, ...]:
    """Return the Pokémon sets that these words name, or give the code of, oldest first.

    A `year` rules out sets more than a year away, and picks the latest that had begun by then.
    """
    is_japanese = language == "Japanese"

    def fits(known: KnownSet) -> bool:
        """Tell whether the words are this set's name or code, and the year is near its own."""
        names = known.names + known.japanese_names * is_japanese
        is_named = any(name <= words <= name | known.prefixes for name in names)
        # Japanese sets have other years and codes.
        if is_japanese:
            return is_named
        is_coded = bool(words & known.codes) and words <= known.prefixes
        year_fits = year is None or known.first_year - 1 <= year <= known.last_year + 1
        return (is_named or is_coded) and year_fits

    candidates = {known for word in words for known in _index_by_word().get(word, ())}
    fitting = sorted(filter(fits, candidates), key=lambda known: (known.first_year, known.name))
    # 2003 is the last year of one series of promos and the first of the next.
    begun = [known for known in fitting if year and known.first_year <= year]
    return tuple(begun[-1:] or fitting)


@cache
def list_known_sets() -> list[KnownSet]:
    """Return the English Pokémon sets in the bundled pokemon_sets.csv, which is read once."""

    def split_names(*cells: str) -> tuple[frozenset[str], ...]:
        """Return the set of normalized words of each semicolon-separated name in the cells."""
        names = (name for cell in cells for name in cell.split(";") if name)
        return tuple(frozenset(_split_words(_normalize(name))) for name in names)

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
def _index_series() -> dict[frozenset[str], str]:
    """Map the words of each Pokémon series' name, and its main abbreviation, to that name."""
    series = {each for known in list_known_sets() for each in known.series}
    short = {(word,): each for each, words in _SETS["series"].items() for word in words[:1]}
    named = {_split_words(_normalize(each)): each for each in series}
    return {frozenset(words): each for words, each in (short | named).items()}
