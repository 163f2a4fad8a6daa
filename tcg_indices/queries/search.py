"""Finds cards, sets and indices by the words that people type, in any order and with typos."""

import re
from bisect import bisect_left, bisect_right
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
_LAST_CHARACTER = chr(0x10FFFF)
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
    cards = _catalogue(reader)[0].rows.top_k(1000, by="size").drop_nulls("size")
    return (
        cards.sort("size", descending=True).filter(pl.col("card_name").is_first_distinct()).head(8)
    )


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
        # Many rows share a text, such as their set's name, so each text is split only once.
        split = {
            name: rows.select(text=pl.col(name).unique())
            .with_columns(word=_words(pl.col("text")))
            .explode("word")
            .drop_nulls()
            for name in weights
        }
        words = pl.concat(texts["word"] for texts in split.values()).unique().sort()
        numbers = words.to_frame().with_row_index("number")
        uses = pl.concat(
            rows.select(text=name)
            .with_row_index("row")
            .join(texts.join(numbers, "word").drop("word"), "text")
            .select("row", "number", weight=weights[name])
            for name, texts in split.items()
        ).sort("number")
        self._words: list[str] = words.to_list()
        self._all = numbers
        self._lettered = numbers.filter(pl.col("word").str.contains("[^0-9]"))
        #: The uses of a word lie together, from its start to the next word's.
        self._starts = uses["number"].to_numpy().searchsorted(np.arange(len(words) + 1))
        self._row, self._weight = uses["row"].to_numpy(), uses["weight"].to_numpy()
        self._in_name = self._weight == next(iter(weights.values()))
        self._name_length = np.bincount(self._row[self._in_name], minlength=rows.height)
        size = pl.col("size").fill_null(0).clip(0).log1p()
        self._fame = rows.select((size / size.max()).fill_nan(0)).to_series().to_numpy()

    def best(self, typed: str) -> pl.DataFrame:
        """The rows with every word. If there are none, those with the most, and at least half."""
        wanted = pl.select(_words(pl.lit(typed))).item().unique(maintain_order=True)[:MOST_WORDS]
        count = self.rows.height
        total, matched = np.zeros(count), np.zeros(count, np.int8)
        used = np.zeros(len(self._row), bool)
        for word in wanted:
            uses, fit = self._find_uses(word)
            best = np.zeros(count)
            np.maximum.at(best, self._row[uses], fit * self._weight[uses])
            total += best
            matched += best > 0
            used[uses] = True
        enough = max(1, int(matched.max(initial=0)), len(wanted) / 2)
        rows = np.flatnonzero(matched >= enough)
        typed_of_name = np.bincount(self._row[used & self._in_name], minlength=count)
        spare = self._name_length[rows] - typed_of_name[rows]
        score = total[rows] / max(1, len(wanted)) - 0.015 * spare + 0.12 * self._fame[rows]
        order = np.argsort(-score, kind="stable")
        best_first: pl.DataFrame = self.rows[rows[order]]
        return best_first.with_columns(
            score=score[order], every_word=matched[rows[order]] == len(wanted)
        )

    def _find_uses(self, word: str) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """Return the places of the uses that a typed word fits, and how well it fits each."""
        fit = self._fit(word)
        numbers = np.flatnonzero(fit > 0)
        starts = self._starts[numbers]
        counts = self._starts[numbers + 1] - starts
        uses = np.arange(counts.sum()) + (starts - counts.cumsum() + counts).repeat(counts)
        return uses, fit[numbers].repeat(counts)

    def _fit(self, word: str) -> NDArray[np.float64]:
        """How well a typed word fits each known word, from 0 to 1."""
        words, fit = self._words, np.zeros(len(self._words))
        if not word.isdigit():
            fit[bisect_left(words, word) : bisect_left(words, word + _LAST_CHARACTER)] = _START
        for same in (word, _SAME_WORDS.get(word, word)):
            fit[bisect_left(words, same) : bisect_right(words, same)] = _WHOLE
        if word.isdigit() or (len(word) < 4 and word.isascii()):
            return fit
        # Most of a wide market's words are numbers, which letters alone cannot be near.
        known, numbers = (self._lettered if word.isalpha() else self._all)["word", "number"]
        near = _INSIDE * known.str.contains(word, literal=True).to_numpy()
        if not fit.any() and len(word) >= 4 and len(known):
            allowed = 1 if len(word) < 7 else 2
            # A word that is still being typed is compared with the start of each.
            for others, worth in (known, _TYPO), (known.str.head(len(word)), _TYPO * _START):
                slips = process.cdist([word], others.to_list(), scorer=OSA.distance)[0]
                near = np.maximum(near, (slips <= allowed) * (worth + 0.15 - 0.15 * slips))
        np.maximum.at(fit, numbers.to_numpy(), near)
        return fit


def _words(text: pl.Expr) -> pl.Expr:
    """Split a text into the matcher's words, in which card 004 is card 4."""
    return keys.words(text.str.replace_all(r"\b0+(\d)", "$1"))


@remembered
def _catalogue(reader: Reader) -> tuple[Names, Names, Names, str]:
    index, member = tables.indices.c, tables.index_constituents.c
    worth = member.last_weight * index.current_value * index.current_divisor
    of_sets = sa.select(index.id).where(index.scope_type == "set", ~index.retired).correlate(None)
    held = (
        sa.select(member.printing_id, sa.cast(worth, sa.Double).label("size"))
        .join(tables.indices, index.id == member.index_id)
        .where(member.index_id.in_(of_sets))
    )
    sizes = reader.frame(held).drop_nulls().group_by("printing_id").sum()
    # A set that was removed keeps its printings, and has only retired indices.
    live = reader.frame(sa.select(index.set_id).where(~index.retired))
    cards = printings(reader).join(live, "set_id", "semi").join(sizes, "printing_id", "left")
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
