"""Finds cards, sets and indices by the words that people type, in any order and with typos."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl
import sqlalchemy as sa
from numpy.typing import NDArray
from rapidfuzz import process
from rapidfuzz.distance import OSA

from tcg_indices.domain.atoms import CONDITIONS, RAW
from tcg_indices.ingest.identity import keys
from tcg_indices.queries.cards import printings
from tcg_indices.queries.reader import Reader
from tcg_indices.queries.remembered import remembered
from tcg_indices.storage.sql import tables

MOST_WORDS = 12
#: How much a typed word counts, by how it fits a word of a name.
_WHOLE, _START, _TYPO, _INSIDE = 1.0, 0.85, 0.8, 0.5
_SAME_WORDS = keys.SYNONYMS | {b: a for a, b in keys.WORDS["sets"]["same_words"].items()}
_GRADERS = ["psa", "bgs", "cgc", "sgc"]


def matching(rows: pl.DataFrame, typed: str, *columns: str) -> pl.DataFrame:
    """The rows that hold every typed word, in their order. For narrowing a list."""
    if not typed.split():
        return rows
    text = pl.concat_str(columns, separator=" ", ignore_nulls=True)
    wanted = pl.select(keys.fold(pl.lit(typed))).item().split()
    # A number counts only from its start, so that "psa 9" does not find 1999.
    patterns = [(r"(^|\D)" if w[:1].isdigit() else "") + pl.escape_regex(w) for w in ["", *wanted]]
    found = pl.all_horizontal(pl.first().str.contains(pattern) for pattern in patterns)
    return rows.filter(rows.select(keys.fold(text)).select(found).to_series())


@dataclass(frozen=True)
class Found:
    """Each frame has the best match first, with its `score` and whether it has `every_word`."""

    cards: pl.DataFrame
    sets: pl.DataFrame
    indices: pl.DataFrame
    #: The grader and grade that were typed, such as "psa 9".
    grade: tuple[str, float] | None


def search(reader: Reader, typed: str) -> Found:
    cards, sets, indices, graders = _catalogue(reader)
    typed = re.sub(r"(?<=\d)/[A-Za-z]*\d+", "", typed[:200])  # the 102 of 4/102
    typed = re.sub(rf"(?i)\b({graders})(?=\d)", r"\1 ", typed)
    rest, grade = _without_grade(typed, graders)
    found = [cards.best(rest), sets.best(rest), indices.best(typed)]
    if any(rows["every_word"].any() for rows in found[1:]):
        found[1:] = [rows.filter("every_word") for rows in found[1:]]
    elif found[0]["every_word"].any():
        found[1:] = [rows.clear() for rows in found[1:]]
    return Found(found[0], found[1], found[2], grade)


def examples(reader: Reader) -> pl.DataFrame:
    """A few of the best-known printings, each of another card."""
    cards = _catalogue(reader)[0].rows.drop_nulls("size").sort("size", descending=True)
    return cards.unique("card_name", keep="first", maintain_order=True).head(8)


def _without_grade(typed: str, graders: str) -> tuple[str, tuple[str, float] | None]:
    conditions = "|".join(CONDITIONS)
    graded = rf"(?i)\b({graders})\b\s*(10|[1-9](?:\.5)?)?(?!\d)"
    raw = rf"(?i)\b(?:raw|ungraded|near mint|nm)\b\s*({conditions})?\b"
    grade = None
    if found := re.search(raw, typed):
        grade = RAW, CONDITIONS[(found[1] or "NM").upper()]
    if (found := re.search(graded, typed)) and found[2]:
        grade = found[1].upper(), float(found[2])
    return re.sub(raw, " ", re.sub(graded, " ", typed)), grade


class Names:
    """Rows that can be found by the words in some of their columns."""

    def __init__(self, rows: pl.DataFrame, weights: dict[str, float]) -> None:
        """`weights` says how much a word counts in each column. The first is the row's own name.

        Among rows that match alike, the one with the larger `size` comes first.
        """
        self.rows = rows
        uses = pl.concat(
            rows.select(row=pl.int_range(pl.len()), word=_words(pl.col(name)), weight=weight)
            .explode("word")
            .drop_nulls()
            for name, weight in weights.items()
        )
        self.words = uses["word"].unique().sort()
        self._listed = self.words.to_list()
        self._word = (uses["word"].rank("dense") - 1).to_numpy()
        self._row, self._weight = uses["row"].to_numpy(), uses["weight"].to_numpy()
        self._in_name = self._weight == next(iter(weights.values()))
        size = pl.col("size").fill_null(0).clip(0).log1p()
        self._fame = rows.select((size / size.max()).fill_nan(0)).to_series().to_numpy()

    def best(self, typed: str) -> pl.DataFrame:
        """The rows with every word. If there are none, those with the most, and at least half."""
        wanted = pl.select(_words(pl.lit(typed))).item().unique(maintain_order=True)[:MOST_WORDS]
        count = self.rows.height
        fits, used = np.zeros((len(wanted), count)), np.zeros(len(self._row), bool)
        for place, word in enumerate(wanted):
            fit = self._fit(word)[self._word] * self._weight
            np.maximum.at(fits[place], self._row[fit > 0], fit[fit > 0])
            used |= fit > 0
        matched = (fits > 0).sum(0)
        spare = np.bincount(self._row[self._in_name & ~used], minlength=count)
        score = fits.sum(0) / max(1, len(wanted)) - 0.015 * spare + 0.12 * self._fame
        enough = max(1, matched.max(initial=0), len(wanted) / 2)
        return (
            self.rows.with_columns(score=score, every_word=matched == len(wanted))
            .filter(matched >= enough)
            .sort("score", descending=True, maintain_order=True)
        )

    def _fit(self, word: str) -> NDArray[np.float64]:
        """How well a typed word fits each known word, from 0 to 1."""
        known = self.words
        fit: NDArray[np.float64] = (
            _WHOLE * known.is_in([word, _SAME_WORDS.get(word, word)]).to_numpy()
        )
        if word.isdigit():
            return fit
        fit = np.maximum(fit, _START * known.str.starts_with(word).to_numpy())
        if len(word) >= 4 or not word.isascii():
            if not fit.any() and len(word) >= 4 and self._listed:
                allowed = 1 if len(word) < 7 else 2
                starts = known.str.head(len(word)).to_list()
                # A word that is still being typed is compared with the start of each.
                for others, worth in (self._listed, _TYPO), (starts, _TYPO * _START):
                    slips = process.cdist([word], others, scorer=OSA.distance)[0]
                    fit = np.maximum(fit, (slips <= allowed) * (worth + 0.15 - 0.15 * slips))
            fit = np.maximum(fit, _INSIDE * known.str.contains(word, literal=True).to_numpy())
        return np.asarray(fit, np.float64)


def _words(text: pl.Expr) -> pl.Expr:
    """Split a text into the matcher's words, in which card 004 is card 4."""
    return keys.words(text.str.replace_all(r"\b0+(\d)", "$1"))


@remembered
def _catalogue(reader: Reader) -> tuple[Names, Names, Names, str]:
    index, member = tables.indices.c, tables.index_constituents.c
    held = member.last_weight * index.current_value * index.current_divisor
    sizes = (
        sa.select(member.printing_id, sa.cast(sa.func.sum(held), sa.Double).label("size"))
        .join(tables.indices, index.id == member.index_id)
        .where(index.scope_type == "set", ~index.retired)
        .group_by(member.printing_id)
    )
    # A set that was removed keeps its printings, and has only retired indices.
    is_live = tables.printings.c.set_id.in_(sa.select(index.set_id).where(~index.retired))
    cards = printings(reader, is_live).join(reader.frame(sizes), "printing_id", "left")
    sets = cards.group_by("set_id", "set_name", "set_slug").agg(pl.sum("size"), cards=pl.len())
    listed = sa.select(*index["slug", "name", "scope_type"], index.constituent_count.label("size"))
    indices = reader.frame(listed.where(index.same_as.is_(None), ~index.retired))
    graders = {*_GRADERS, *reader.export().names.graders.values()} - {RAW}
    weights = {"card_name": 1.0, "card_number": 0.85, "variant": 0.85, "set_name": 0.75}
    return (
        Names(cards.sort("printing_id"), weights | {"source_printing_id": 0.6}),
        Names(sets.sort("set_slug"), {"set_name": 1.0, "set_slug": 0.9}),
        Names(indices.sort("slug"), {"name": 0.95, "slug": 0.9}),
        "|".join(map(re.escape, sorted(graders))),
    )
