"""Finds the sets that a card's written set name, id or code may mean, and makes new ones."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from tcg_indices.domain.names.slugs import slugify
from tcg_indices.domain.schemas import Printings
from tcg_indices.ingest.identity import name_keys
from tcg_indices.ingest.identity.ids import digest, is_derived

_WORDS = name_keys.WORDS["sets"]
_YEAR = re.compile(r"\b((?:19|20)\d\d)(?: \d\d(?:\d\d)?\b)?")
_CODE = f"(?:{'|'.join(_WORDS['series_codes'])})"
_SERIES = re.compile(
    rf"^(?:(?:{_CODE}\d*|{'|'.join(_WORDS['series'])}) |{_CODE}\d+(?=[a-z]{{4}}))"
    r"(?!base$|(?:black star )?promos?$)"
)
_WRITTEN = ["origin", "set_id", "set_name", "year", "set_code"]
_PLACED = pl.Schema(
    {
        "sets": pl.List(pl.Int64),
        "first_id": pl.Int64(),
        "first_name": pl.String(),
        "set_slug": pl.String(),
        "derivable": pl.Boolean(),
    }
)


@dataclass(frozen=True)
class Set:
    """A set of the catalogue, or one that a row asks for, in the forms that are compared."""

    name: str
    key: str
    signs: str
    year: int | None = None
    id: int | None = None
    codes: tuple[str, ...] = ()
    slug: str | None = None
    #: False of a set that a printings table lists, which is its owner's to extend.
    is_derived: bool = True

    @cached_property
    def bare(self) -> str:
        """The name without year and series: `2016 Pokemon XY Evolutions` is `evolutions`."""
        words = [w for w in _YEAR.sub("", self.key).split() if w not in _WORDS["filler"]]
        text = _SERIES.sub("", " ".join(_WORDS["same_words"].get(word, word) for word in words))
        text = re.sub(r"(?<=.) base$", "", text) if not text.startswith("game") else text
        return str(_WORDS["other_names"].get(text, text))

    @property
    def letters(self) -> str:
        """The key as a file's name may have it, with no spaces and no `and`."""
        return re.sub(r"(?<!\d) | (?!\d)|and", "", self.key)

    @property
    def stated_year(self) -> int | None:
        """The year in the set's name, or else that of its release."""
        return int(year[1]) if (year := _YEAR.search(self.key)) else self.year

    def may_be(self, other: "Set") -> bool:
        """Tell whether two sets agree in their years and symbols, where both have any."""
        years, signs = (
            {self.stated_year, other.stated_year} - {None},
            {self.signs, other.signs} - {""},
        )
        return len(years) < 2 and len(signs) < 2


def list_sets(printings: Printings) -> list[Set]:
    """Return the sets of these printings, in order of their ids."""
    name, year = pl.col("set_name"), pl.col("release_date").dt.year()
    sets = printings.group_by("set_id").agg(
        pl.col("set_name", "set_slug").first(),
        codes=pl.col("set_code").drop_nulls().unique(),
        year=pl.when(year.drop_nulls().n_unique() == 1).then(year.min()),
        derived=is_derived().all(),
    )
    codes = pl.col("codes").list.eval(_code_key(pl.element()))
    columns = [name, name_keys.set_key(name).alias("key"), name_keys.signs(name).alias("signs")]
    rows = (
        sets.sort("set_id").select(*columns, "year", "set_id", codes, "set_slug", "derived").rows()
    )
    return [replace(Set(*row), codes=tuple(row[5])) for row in rows]


def _code_key(code: pl.Expr) -> pl.Expr:
    """Normalise a set's code for comparison, dropping its leading zeros."""
    return name_keys.set_key(code).str.strip_chars_start("0")


def place_in_sets(names: pl.DataFrame, printings: Printings, *, may_add: bool) -> pl.DataFrame:
    """Add `sets`, the ids of the sets that each card name may be in, or null if it gives no set.

    The first of them fills `set_id`, `set_name`, `set_slug` and `derivable` (whether printings may
    be made up for it). With `may_add`, an unknown set gets a new id.
    """
    name = pl.col("set_name")
    written = names.select(_WRITTEN).unique().sort(_WRITTEN)
    written = written.with_columns(
        key=name_keys.set_key(name), signs=name_keys.signs(name), code=_code_key(pl.col("set_code"))
    )
    known, years = _KnownSets(list_sets(printings)), defaultdict(set)
    for key, year in written.select("key", "year").drop_nulls().rows():
        years[key].add(year)
    placed = []
    for rows in written.partition_by("origin", include_key=False):
        wanted = []
        for set_id, text, year, _, key, signs, code in rows.rows():
            # Games share codes, so a code alone does not show that a new name is an old set.
            codes = (code,) if code and not (may_add and key) else ()
            one = Set(text or "", key, signs, id=set_id, codes=codes)
            wanted.append(known.apply_year(one, year, years[key] if may_add else {year}))
        matches = known.find_or_add(wanted) if may_add else map(known.find, wanted)
        for one, sets in zip(wanted, matches, strict=True):
            first = sets[0] if sets else Set("", "", "", is_derived=False)
            set_ids = [each.id for each in sets] if sets or one.key or one.id is not None else None
            placed.append((set_ids, first.id, first.name or None, first.slug, first.is_derived))
    written = written.select(_WRITTEN).hstack(pl.DataFrame(placed, _PLACED, orient="row"))
    return (
        names.join(written, _WRITTEN, "left", nulls_equal=True, maintain_order="left")
        .with_columns(
            set_id=pl.coalesce("first_id", "set_id"), set_name=pl.coalesce("first_name", name)
        )
        .drop("first_id", "first_name")
    )


class _KnownSets:
    """The catalogue's sets, and those that earlier tables of this source have added."""

    def __init__(self, sets: list[Set]) -> None:
        self.by_id: dict[int | None, Set] = {}
        self.by_form: dict[tuple[str, str], list[Set]] = defaultdict(list)
        self.slugs: set[str] = set()
        for each in sets:
            self._add(each)

    def _add(self, new: Set) -> Set:
        """Index a set by its id, slug, codes and the forms of its name, and return it."""
        self.by_id[new.id] = new
        self.slugs.add(new.slug or slugify(new.name))
        slug = " ".join(w for w in (new.slug or "").split("-") if w not in ("pokemon", "tcg"))
        forms = {("key", new.key), ("key", slug), ("letters", new.letters), ("bare", new.bare)}
        for form in forms | {("code", code) for code in new.codes}:
            if form[1]:
                self.by_form[form].append(new)
        return new

    def apply_year(self, wanted: Set, written: str | None, years: set[str]) -> Set:
        """Return the set with the written year: in its name, if that tells it from a namesake.

        A namesake is a known set of another year, or the same name in other `years` of this source.
        A set with no name, or with a year in it, is returned unchanged, as is any if no year is
        written.
        """
        year = _YEAR.match(written or "")
        if not (written and year and wanted.key) or _YEAR.search(wanted.key):
            return wanted
        key = " ".join([*re.findall(r"[^\W_]+", written.lower()), wanted.key])
        with_year = replace(wanted, name=f"{written} {wanted.name}", key=key)
        if self.by_form["key", key]:
            return with_year
        if stored := self.by_form["key", wanted.key]:
            first = stored[0]
            is_its_year = first.year == int(year[1]) if first.year else written == min(years)
            return wanted if is_its_year or not first.is_derived else with_year
        return with_year if len(years) > 1 else replace(wanted, year=int(year[1]))

    def find(self, wanted: Set) -> list[Set]:
        """Return the known sets of that id or name, else of a similar name, else of that code."""
        sets = self._find_exactly(wanted, "key", "letters") or self._find_nearly(wanted)
        coded = [each for code in wanted.codes for each in self.by_form["code", code]]
        named_by_code = [each for code in wanted.codes for each in self.by_form["key", code]]
        return [each for each in sets if each in coded] or sets or coded or named_by_code

    def find_or_add(self, wanted: list[Set]) -> list[list[Set]]:
        """Return the known sets that fit each of one table's sets, registering those that are new.

        Two names that differ in the table never share a set that was made from a name.
        """
        exact = {each: self._find_exactly(each, "key", "letters") for each in wanted}
        taken = {one.id for sets in exact.values() for one in sets if one.is_derived}
        rest = [each for each in exact if not exact[each] and each.key]
        near = {each: [s for s in self._find_nearly(each) if s.id not in taken] for each in rest}
        claims = defaultdict(set)
        for each, sets in near.items():
            for one in sets:
                claims[one.id].add((each.key, each.signs))
        for each in sorted(rest, key=lambda each: (len(each.signs), each.name)):
            sets = near[each]
            if len(sets) != 1 or (sets[0].is_derived and len(claims[sets[0].id]) > 1):
                sets = self._find_exactly(each, "key") or [self._make(each)]
            exact[each] = sets
        return [exact[each] or self.find(each) for each in wanted]

    def _find_exactly(self, wanted: Set, *forms: str) -> list[Set]:
        """Find sets by the wanted id or, with no id, by the first form of name that matches."""
        if wanted.id is not None:
            return [self.by_id[wanted.id]] if wanted.id in self.by_id else []
        for form in forms:
            alike = self.by_form[form, getattr(wanted, form)]
            if sets := [each for each in alike if each.signs == wanted.signs]:
                return sets
        return []

    def _find_nearly(self, wanted: Set) -> list[Set]:
        """Find sets by a loose match of name or else by code, but none if an id was given."""
        if wanted.id is not None:
            return []
        alike = [each for each in self.by_form["bare", wanted.bare] if each.may_be(wanted)]
        same_key = [each for each in alike if each.key == wanted.key]
        return same_key or alike or self.by_form["code", wanted.key.lstrip("0")]

    def _make(self, wanted: Set) -> Set:
        """Register and return a new set, adjusting its id or slug if that is already taken."""
        number = digest(wanted.key) if wanted.id is None else wanted.id
        if number in self.by_id:
            number = digest(f"{wanted.key}|{wanted.signs}")
        slug = slugify(wanted.name)
        clashes = bool(slug) and slug in self.slugs
        return self._add(
            replace(wanted, id=number, slug=f"{slug}-{number % 1000}" if clashes else None)
        )
