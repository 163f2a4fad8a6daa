"""Chooses which of a set's printings and grades to price."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tcg_indices.domain.atoms import CONDITIONS
from tcg_indices.markets.pricing.records import NONE, TOP_GRADE, AskedGrade, Records, make_records
from tcg_indices.markets.pricing.state import State

_NEVER = np.iinfo(np.int32).max


@dataclass(frozen=True)
class QuoteRequest:
    """What to price: every atom that has a value of its own, plus the estimates named here."""

    #: The grades to estimate. With any come all raw conditions and each grade that has sold.
    estimates: tuple[float, ...] = ()
    #: The printings to price, or None for all.
    printing_ids: tuple[int, ...] | None = None


def choose_grades(
    state: State, request: QuoteRequest, graders: Sequence[str]
) -> Records[AskedGrade]:
    """List the grades to price: those that have sold, and unsold ones to be estimated.

    They are sorted by printing, grader and grade. Each `grader` is a position in `graders`.
    """
    atoms, cards = state.arrays.atoms, state.arrays.cards
    is_wanted = np.ones(len(atoms), bool)
    if request.printing_ids is not None:
        is_wanted = np.isin(atoms["printing_id"], request.printing_ids)
    sold = np.flatnonzero(is_wanted)

    # These tables have a column for each half of a grade, and a row for each market or card.
    is_estimated = np.zeros((2, 2 * TOP_GRADE + 2), bool)
    if request.estimates:
        is_estimated[0, [int(2 * grade) for grade in request.estimates]] = True
        is_estimated[1, [int(2 * grade) for grade in CONDITIONS.values()]] = True
    ladders = np.stack([cards, state.arrays.halves], -1).reshape(-1, is_estimated.shape[1])
    of_card = cards.max(1)
    unsold = is_estimated[atoms["market"][of_card]] & (ladders == NONE) & is_wanted[of_card, None]
    unsold_card, unsold_halves = np.nonzero(unsold)

    like = np.concatenate([sold, of_card[unsold_card]])
    chosen = make_records(AskedGrade, len(like))
    chosen["like"], chosen["printing_id"] = like, atoms["printing_id"][like]
    places = np.array([graders.index(grader) for grader in state.graders], int)
    chosen["grader"] = places[atoms["grader"][like]]
    chosen["atom"] = np.concatenate([sold, np.full(len(unsold_card), NONE)])
    chosen["grade"] = np.concatenate([atoms["grade"][sold], unsold_halves / 2])
    is_named = is_estimated[atoms["market"][like], (2 * chosen["grade"]).astype(int)]
    chosen["sales_to_estimate"] = ~is_named if request.estimates else _NEVER
    return chosen[np.lexsort([chosen[name] for name in ("grade", "grader", "printing_id")])]
