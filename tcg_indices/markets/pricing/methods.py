"""The numbers in which the fair-value methods differ. docs/fair-value.md explains each."""

from math import inf
from typing import NamedTuple

#: The fewest sales among which a wild one is outvoted.
MIN_SALES = 3
LONGEST_DROUGHT_DAYS = 3 * 365

_RUN = ("variant", "is_first_edition", "is_shadowless", "is_unlimited")
#: The columns that an atom shares with the others of each of its groups. The last is itself.
GROUPS = (
    ("is_raw",),
    ("is_raw", "price_tier"),
    ("is_raw", "card_number"),
    ("is_raw", "printing_id"),
    ("grader", "grade_band"),
    ("grader", "grade_band", *_RUN),
    ("grader", "grade_band", "card_number"),
    ("printing_id", "grader", "grade"),
)
#: The columns of `printings` on which a value depends.
DESCRIPTION = ("printing_id", "card_number", *_RUN)


class Method(NamedTuple):
    #: For each of GROUPS, the variance that its walk gains in a calm day.
    drift: tuple[float, ...]
    sale_variance: float
    #: The most by which a moving market multiplies the drift of the set's walk.
    fastest_pace: float
    #: The share of the set's recent daily move that is expected to go on.
    momentum: float
    fading_per_sale: float
    #: The most of the way that a level goes towards a run of sales that were outvoted.
    heeding: float
    #: How far a level leans on the card's other grades when its own sales disagree.
    leaning: float
    #: How far from both its value and its other grades a sale is doubted, in logs.
    doubted_beyond: float


METHODS = {
    1: Method(
        drift=(12e-5, 12e-5, 12e-5, 3e-5, 3e-5, 3e-5, 3e-5, 40e-5),
        sale_variance=0.3**2,
        fastest_pace=1.0,
        momentum=0.0,
        fading_per_sale=0.03,
        heeding=0.0,
        leaning=0.0,
        doubted_beyond=inf,
    ),
    2: Method(
        drift=(1e-5, 0.0, 2.5e-5, 5e-5, 0.0, 2.5e-5, 0.0, 30e-5),
        sale_variance=0.14,
        fastest_pace=25.0,
        momentum=0.8,
        fading_per_sale=0.02,
        heeding=0.5,
        leaning=2.5,
        doubted_beyond=0.7,
    ),
}
