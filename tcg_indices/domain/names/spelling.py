"""Finds the words that a user may have meant."""

from collections.abc import Iterable


def find_nearest(
    word: str, choices: Iterable[str], most: int = 1, cutoff: float = 0.6
) -> list[str]:
    """Return up to `most` choices that are spelled like the word, best first.

    Each must have a similarity of at least `cutoff`, on a scale from 0 to 1.
    """
    from rapidfuzz import fuzz, process  # slow to import, and needed only for errors

    matches = process.extract(
        word, list(choices), scorer=fuzz.ratio, limit=most, score_cutoff=100 * cutoff
    )
    return [choice for choice, _, _ in matches]
