"""Which set each name is in."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

import polars as pl

from tcg_indices.domain.slugs import slugify
from tcg_indices.ingest.identity import keys
from tcg_indices.ingest.identity.ids import digest, is_derived

_YEAR = re.compile(r"\b((?:19|20)\d\d)(?: \d\d(?:\d\d)?\b)?")
#: Graders put these before a Pokémon set's name, and shops do not.
_SERIES = re.compile(
    r"^(?:(?:xy|ex|sm|swsh|sv|bw|dp|hgss)\d*|sun moon|sword shield|scarlet violet|black white|"
    r"diamond pearl|platinum|heartgold soulsilver) (?!base$|(?:black star )?promos?$)"
)
_HOMES = pl.Schema(
    {
        "sets": pl.List(pl.Int64),
        "home": pl.Int64(),
        "home_name": pl.String(),
        "set_slug": pl.String(),
        "derivable": pl.Boolean(),
    }
)
_OTHER_NAMES = {"game": "base", "game base 2": "base 2", "rocket": "team rocket"}


@dataclass(frozen=True)
class Set:
    name: str
    key: str
    signs: str
    year: int | None = None
    id: int | None = None
    slug: str | None = None
    #: False of a set that a printings table lists, which is its owner's to extend.
    is_derived: bool = True

    @property
    def bare(self) -> str:
        """`2016 Pokemon XY Evolutions` is `evolutions`."""
        words = [w for w in _YEAR.sub("", self.key).split() if w not in ("and", "set", "the")]
        text = _SERIES.sub("", " ".join("2" if word == "ii" else word for word in words))
        text = re.sub(r"(?<=.) base$", "", text) if not text.startswith("game") else text
        return _OTHER_NAMES.get(text, text)

    @property
    def said_year(self) -> int | None:
        return int(found[1]) if (found := _YEAR.search(self.key)) else self.year

    def may_be(self, other: "Set") -> bool:
        years, signs = {self.said_year, other.said_year} - {None}, {self.signs, other.signs} - {""}
        return bool(self.bare) and self.bare == other.bare and len(years) < 2 and len(signs) < 2


def sets_of(printings: pl.DataFrame) -> list[Set]:
    name, year = pl.col("set_name"), pl.col("release_date").dt.year()
    rows = printings.group_by("set_id").agg(
        pl.col("set_name", "set_slug").first(),
        year=pl.when(year.drop_nulls().n_unique() == 1).then(year.min()),
        derived=is_derived().all(),
    )
    columns = [name, keys.set_key(name).alias("key"), keys.signs(name).alias("signs")]
    found = rows.sort("set_id").select(*columns, "year", "set_id", "set_slug", "derived")
    return [Set(*row) for row in found.rows()]


def located(names: pl.DataFrame, printings: pl.DataFrame) -> pl.DataFrame:
    """Adds `sets`, the known sets that a name may be in, and the set that it would be added to.

    That is `set_id`, `set_name` and `set_slug`, with `derivable`. All are null with no set named.
    """
    on = ["origin", "set_id", "set_name", "year"]
    name = pl.col("set_name")
    spelled = names.select(on).unique().sort(on)
    spelled = spelled.with_columns(key=keys.set_key(name), signs=keys.signs(name))
    known = _Known(sets_of(printings))
    years = defaultdict(set)
    for key, year in spelled.select("key", "year").drop_nulls().rows():
        years[key].add(year)
    found = []
    for rows in spelled.partition_by("origin", include_key=False):
        asked = [
            known.dated(Set(name or "", key, signs, id=set_id), year, years[key])
            for set_id, name, year, key, signs in rows.rows()
        ]
        for sets in known.find(asked):
            home = sets[0] if sets else Set("", "", "")
            derivable = bool(sets) and home.is_derived
            found.append(([s.id for s in sets], home.id, home.name or None, home.slug, derivable))
    homes = pl.DataFrame(found, _HOMES, orient="row")
    return (
        names.join(
            spelled.select(on).hstack(homes), on, "left", nulls_equal=True, maintain_order="left"
        )
        .with_columns(set_id=pl.coalesce("home", "set_id"), set_name=pl.coalesce("home_name", name))
        .drop("home", "home_name")
    )


class _Known:
    """The home's sets, and those that earlier tables of this source have added."""

    def __init__(self, sets: list[Set]) -> None:
        self.by_id: dict[int | None, Set] = {}
        self.by_key: dict[str, list[Set]] = defaultdict(list)
        self.by_bare: dict[str, list[Set]] = defaultdict(list)
        self.slugs: set[str] = set()
        for each in sets:
            self._add(each)

    def _add(self, new: Set) -> Set:
        self.by_id[new.id] = new
        slug = new.slug or slugify(new.name)
        self.slugs.add(slug)
        self.by_bare[new.bare].append(new)
        by_slug = " ".join(w for w in (new.slug or "").split("-") if w not in ("pokemon", "tcg"))
        for key in {new.key, by_slug} - {""}:
            self.by_key[key].append(new)
        return new

    def dated(self, asked: Set, written: str | None, years: set[str]) -> Set:
        """One name in several years is several sets. A set that is stored keeps its name."""
        if not (written and asked.key and (year := _YEAR.match(written))) or _YEAR.search(
            asked.key
        ):
            return asked
        key = " ".join([*re.findall(r"[^\W_]+", written.lower()), asked.key])
        with_year = replace(asked, name=f"{written} {asked.name}", key=key)
        if self.by_key.get(key):
            return with_year
        if stored := self.by_key.get(asked.key):
            is_its_year = (
                stored[0].year == int(year[1]) if stored[0].year else written == min(years)
            )
            return asked if is_its_year or not stored[0].is_derived else with_year
        return with_year if len(years) > 1 else replace(asked, year=int(year[1]))

    def find(self, asked: list[Set]) -> list[list[Set]]:
        """For one table's sets. Another spelling will do only where it is one to one."""
        exact = {each: self._exactly(each) for each in asked}
        claimed = {found.id for some in exact.values() for found in some}
        rest = [each for each in asked if not exact[each] and each.key]
        near = {each: self._nearly(each, claimed) for each in rest if each.id is None}
        claims = defaultdict(set)
        for each, some in near.items():
            for found in some:
                claims[found.id].add((each.key, each.signs))
        for each in sorted(rest, key=lambda each: (len(each.signs), each.name)):
            some = near.get(each, [])
            is_one_to_one = len(some) == 1 and len(claims[some[0].id]) == 1
            exact[each] = some if is_one_to_one else self._exactly(each) or [self._new(each)]
        return [exact[each] for each in asked]

    def _exactly(self, asked: Set) -> list[Set]:
        if asked.id is not None:
            return [self.by_id[asked.id]] if asked.id in self.by_id else []
        return [each for each in self.by_key.get(asked.key, []) if each.signs == asked.signs]

    def _nearly(self, asked: Set, claimed: set[int | None]) -> list[Set]:
        fitting = [s for s in self.by_bare.get(asked.bare, []) if s.may_be(asked)]
        same_key = [each for each in fitting if each.key == asked.key]
        return [s for s in same_key or fitting if s.id not in claimed]

    def _new(self, asked: Set) -> Set:
        number = digest(asked.key) if asked.id is None else asked.id
        if number in self.by_id:
            number = digest(f"{asked.key}|{asked.signs}")
        slug = slugify(asked.name)
        clashes = bool(slug) and slug in self.slugs
        return self._add(
            replace(asked, id=number, slug=f"{slug}-{number % 1000}" if clashes else None)
        )
