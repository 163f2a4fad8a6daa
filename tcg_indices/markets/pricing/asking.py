"""Which of a set's atoms are quoted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tcg_indices.domain.atoms import CONDITIONS
from tcg_indices.markets.pricing.records import ASKED, NONE, TOP_GRADE, Records
from tcg_indices.markets.pricing.state import State

_NEVER = np.iinfo(np.int32).max


@dataclass(frozen=True)
class Asked:
    """The whole grades that have a value, and what is named here."""

    half_grades: tuple[tuple[str, float], ...] = ()
    #: The whole grades to estimate. With any come all raw conditions and each grade that has sold.
    estimates: tuple[int, ...] = ()
    printing_ids: tuple[int, ...] | None = None


def choose(state: State, asked: Asked, graders: Sequence[str]) -> Records:
    """In order of printing, grader and grade. Their `grader` is a place in `graders`."""
    atoms, cards = state.arrays.atoms, state.arrays.cards
    is_wanted = np.ones(len(atoms), bool)
    if asked.printing_ids is not None:
        is_wanted = np.isin(atoms["printing_id"], asked.printing_ids)
    is_named = atoms["grade"] % 1 == 0
    for grader, grade in asked.half_grades:
        if grader in state.graders:
            is_named |= (atoms["grade"] == grade) & (atoms["grader"] == state.graders.index(grader))
    sold = np.flatnonzero(is_wanted & is_named)

    is_estimated = np.zeros((2, TOP_GRADE + 1), bool)
    if asked.estimates:
        is_estimated[0, asked.estimates] = True
        is_estimated[1, [int(grade) for grade in CONDITIONS.values()]] = True
    of_card = cards.max(1)
    unsold = is_estimated[atoms["market"][of_card]] & (cards == NONE) & is_wanted[of_card, None]
    unsold_card, unsold_grade = np.nonzero(unsold)

    # A grade that never sold takes after any atom of its card.
    like = np.concatenate([sold, of_card[unsold_card]])
    chosen = np.zeros(len(like), ASKED)
    for name in ("printing_id", "market", "card"):
        chosen[name] = atoms[name][like]
    places = np.array([graders.index(grader) for grader in state.graders], int)
    chosen["grader"] = places[atoms["grader"][like]]
    chosen["atom"] = np.concatenate([sold, np.full(len(unsold_card), NONE)])
    chosen["whole_grade"] = chosen["grade"] = np.concatenate([atoms["grade"][sold], unsold_grade])
    chosen["sales_to_estimate"] = np.where(
        bool(asked.estimates) & (chosen["grade"] % 1 == 0),
        ~is_estimated[chosen["market"], chosen["whole_grade"]],
        _NEVER,
    )
    return chosen[np.lexsort([chosen[name] for name in ("grade", "grader", "printing_id")])]
