"""Ranks rows by how well their words fit typed ones: in any order, unfinished, or with a typo."""

from bisect import bisect_left, bisect_right
from functools import lru_cache

import numpy as np
import polars as pl
from numpy.typing import NDArray
from rapidfuzz import process
from rapidfuzz.distance import OSA

from tcg_indices.ingest.identity import name_keys
from tcg_indices.ingest.identity.descriptions import split_words

MOST_WORDS = 12
#: How much a typed word counts, by how it fits a word of a name.
_WHOLE, _START, _TYPO, _INSIDE = 1.0, 0.85, 0.8, 0.5
#: What a score gains for the largest size, and loses for each word that was not typed.
_FAME, _UNTYPED_IN_NAME, _UNTYPED_REMARK = 0.12, 0.015, 0.02
_FILLER = ("and", "the", "pokemon", "tcg")
_SAME_WORDS = name_keys.SYNONYMS | {b: a for a, b in name_keys.WORDS["sets"]["same_words"].items()}
_LAST_CHARACTER = chr(0x10FFFF)


class WordIndex:
    """Rows that can be found by the words in some of their columns."""

    def __init__(self, rows: pl.DataFrame, weights: dict[str, float], size: str = "size") -> None:
        """Index the words in the columns of `weights`, which says how much a word counts in each.

        The first is the row's own name. Of rows that match alike, the one that is larger in the
        `size` column comes first, and one loses for each word of its name or `remarks` that was not
        typed.
        """
        self.rows, self._columns = rows, list(weights)
        # Many rows share a text, such as their set's name, so each text is split only once.
        split = {
            name: rows.select(text=pl.col(name).unique())
            .with_columns(word=_split(pl.col("text")))
            .explode("word")
            .drop_nulls()
            for name in weights
        }
        words = pl.concat(texts["word"] for texts in split.values()).unique().sort()
        numbers = words.to_frame().with_row_index("number")
        losses = {self._columns[0]: _UNTYPED_IN_NAME, "remarks": _UNTYPED_REMARK}
        uses = pl.concat(
            rows.select(text=name)
            .with_row_index("row")
            .join(texts.join(numbers, "word").drop("word"), "text")
            .select("row", "number", weight=weights[name], loss=losses.get(name, 0.0))
            for name, texts in split.items()
        ).sort("number")
        self._words: list[str] = words.to_list()
        self._all = numbers
        self._lettered = numbers.filter(pl.col("word").str.contains("[^0-9]"))
        #: The uses of a word lie together, from its start to the next word's.
        self._starts = uses["number"].to_numpy().searchsorted(np.arange(len(words) + 1))
        self._row, self._weight = uses["row"].to_numpy(), uses["weight"].to_numpy()
        self._loss = uses["loss"].to_numpy()
        self._whole_loss = np.bincount(self._row, self._loss, rows.height)
        log_size = pl.col(size).fill_null(0).clip(0).log1p()
        self._fame = rows.select((log_size / log_size.max()).fill_nan(0)).to_series().to_numpy()

    def rank(self, typed: str) -> pl.DataFrame:
        """Return the rows that match every typed word, best first, with `score` and `every_word`.

        If there are none, return those with the most words, provided that is at least half.
        """
        wanted, count = _split_typed(typed), self.rows.height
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
        loss = self._whole_loss - np.bincount(self._row[used], self._loss[used], count)
        score = total[rows] / max(1, len(wanted)) - loss[rows] + _FAME * self._fame[rows]
        order = np.argsort(-score, kind="stable")
        best_first: pl.DataFrame = self.rows[rows[order]]
        return best_first.with_columns(
            score=score[order], every_word=matched[rows[order]] == len(wanted)
        )

    def list_corrections(self, typed: str, ranked: pl.DataFrame) -> dict[str, str]:
        """Map each typed word that was taken for a typo to the best row's word that it matched."""
        unknown = [w for w in _split_typed(typed) if len(w) >= 4 and not self._starts_a_word(w)]
        if ranked.is_empty() or not unknown:
            return {}
        text = pl.concat_str(self._columns, separator=" ", ignore_nulls=True)
        own: list[str] = ranked.head(1).select(_split(text)).item().to_list()
        corrections = {}
        for word in unknown:
            if not any(word in each for each in own):
                fit = self._fit(word)[[*map(self._find_number, own)]]
                if 0 < fit.max() < _START:
                    corrections[word] = own[fit.argmax()]
        return corrections

    def _starts_a_word(self, word: str) -> bool:
        """Tell whether any indexed word begins with this text."""
        return bool(self._words) and self._words[self._find_number(word)].startswith(word)

    def _find_number(self, word: str) -> int:
        """Return where a word is or would be in the sorted words, but at most the last place."""
        return min(bisect_left(self._words, word), len(self._words) - 1)

    def _find_uses(self, word: str) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """Return the places of the indexed uses that a typed word matches, and each one's fit."""
        fit = self._fit(word)
        numbers = np.flatnonzero(fit > 0)
        starts = self._starts[numbers]
        counts = self._starts[numbers + 1] - starts
        uses = np.arange(counts.sum()) + (starts - counts.cumsum() + counts).repeat(counts)
        return uses, fit[numbers].repeat(counts)

    def _fit(self, word: str) -> NDArray[np.float64]:
        """Score a typed word against each indexed word, from 0 to 1: whole, start, typo or part."""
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
        if not (fit.any() or near.any()) and len(word) >= 4 and len(known):
            allowed = 1 if len(word) < 7 else 2
            # A word that is still being typed is compared with the start of each.
            for others, worth in (known, _TYPO), (known.str.head(len(word)), _TYPO * _START):
                slips = process.cdist([word], others.to_list(), scorer=OSA.distance)[0]
                near = np.maximum(near, (slips <= allowed) * (worth + 0.15 - 0.15 * slips))
        np.maximum.at(fit, numbers.to_numpy(), near)
        return fit


@lru_cache(maxsize=16)
def _split_typed(typed: str) -> tuple[str, ...]:
    """Return a search's first distinct words, without filler unless that is all it has."""
    words = pl.select(_split(pl.lit(typed))).item().unique(maintain_order=True).to_list()
    return tuple([word for word in words if word not in _FILLER] or words)[:MOST_WORDS]


def _split(text: pl.Expr) -> pl.Expr:
    """Split a text into the matcher's words, in which card 004 is card 4."""
    return split_words(text.str.replace_all(r"\b0+(\d)", "$1"))
