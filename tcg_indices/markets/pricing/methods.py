"""The numbers in which the fair-value methods differ. docs/fair-value.md gives their formulas.

A released method never changes. A new mechanism comes with a field whose value in the earlier
methods turns it off. Prices, distances and variances are in logs.
"""

from math import inf, log
from typing import NamedTuple

#: The fewest sales among which a wild one is outvoted.
MIN_SALES = 3
#: An atom's value becomes an estimate after this long without a sale.
LONGEST_DROUGHT_DAYS = 3 * 365
#: What a half grade fetches over the grade below, until the set's sales tell otherwise.
USUAL_HALF_PREMIUM = log(1.2)

_RUN = ("variant", "is_first_edition", "is_shadowless", "is_unlimited")
#: Each walk, with the columns in which the atoms that share it agree.
WALKS = {
    "set": ("is_raw",),
    "price_tier": ("is_raw", "price_tier"),
    "card_number": ("is_raw", "card_number"),
    "printing": ("is_raw", "printing_id"),
    "grade": ("grader", "grade_band"),
    "grade_in_run": ("grader", "grade_band", *_RUN),
    "grade_in_card_number": ("grader", "grade_band", "card_number"),
    "own": ("printing_id", "grader", "grade"),
}
#: The columns of `printings` on which a value depends.
DESCRIPTION = ("printing_id", "card_number", *_RUN)


def _order_by_walk(**variances: float) -> tuple[float, ...]:
    """Return the variances in the order of WALKS, with 0 for each walk that is not named."""
    return tuple(variances.get(walk, 0.0) for walk in WALKS)


class Method(NamedTuple):
    """The parameters of one fair-value method.

    A field that ends in `_by_dearness` scales a number by e to the power of field × dearness, where
    dearness is how far a log price is above an ordinary one.
    """

    #: Whether other sales are turned into auction prices, lest their share move the level.
    prices_auctions: bool

    #: For each of WALKS, the variance that it gains in a calm day.
    drift: tuple[float, ...]
    #: The noise of one sale of an ordinary price. More makes the trend calmer, and later.
    sale_variance: float
    #: Dear cards are watched by more bidders, so their sales scatter less.
    sale_variance_by_dearness: float
    #: The noise that all of a set's sales on one day share, as in one seller's large auction.
    day_variance: float
    #: The surprise at which a sale no longer moves the trend. It is more likely a wrong record.
    wild_surprise: float
    #: It comes sooner in an atom whose sales agree: at this many times the atom's spread.
    wild_spreads: float
    #: A sale with no more trust than this contradicts its atom's walk, rather than confirms it.
    least_trust: float
    #: The most days of drift that a part of the set saves up, to spend on its next sale.
    parts_quiet_days: float
    #: The most by which a moving market multiplies the drift of the set's walk.
    fastest_pace: float
    #: The share of the set's extra pace that the walks of its parts take on.
    parts_pace: float
    #: The share of the set's recent daily move that is expected to go on.
    momentum: float

    #: The days in which an atom of an ordinary price drifts as far as one sale scatters.
    memory_days: float
    #: A dear card's sales scatter less and it drifts more, so its latest sale counts for more.
    memory_by_dearness: float
    #: The fading for each newer sale, which is all that orders the sales of one day.
    fading_per_sale: float
    #: The distance from the level beyond which a sale is outvoted, however the others scatter.
    longest_reach: float
    #: The most of the way that a level goes towards a run of sales that were outvoted.
    heeding: float

    #: How far a level leans on the card's other grades when its own sales disagree.
    leaning: float
    #: The steps between grades are learned mostly from cheap cards, and fit dear ones badly.
    leaning_by_dearness: float
    #: For the same reason, a dear card's own few sales count for more in its estimate.
    own_sales_by_dearness: float
    #: How far from both its value and its other grades a sale is doubted.
    doubted_beyond: float
    #: How much further for each unit that the trend has moved since, as it may have fallen short.
    doubt_per_move: float


_FIRST = Method(
    prices_auctions=False,
    drift=_order_by_walk(
        set=12e-5,
        price_tier=12e-5,
        card_number=12e-5,
        printing=3e-5,
        grade=3e-5,
        grade_in_run=3e-5,
        grade_in_card_number=3e-5,
        own=40e-5,
    ),
    sale_variance=0.3**2,
    sale_variance_by_dearness=0.0,
    day_variance=0.0,
    wild_surprise=log(4),
    wild_spreads=inf,
    least_trust=0.0,
    parts_quiet_days=60.0,
    fastest_pace=1.0,
    parts_pace=0.2,
    momentum=0.0,
    memory_days=1000.0,
    memory_by_dearness=0.0,
    fading_per_sale=0.03,
    longest_reach=2.0,
    heeding=0.0,
    leaning=0.0,
    leaning_by_dearness=0.0,
    own_sales_by_dearness=0.0,
    doubted_beyond=inf,
    doubt_per_move=0.0,
)
_SECOND = _FIRST._replace(
    drift=_order_by_walk(
        set=1e-5, card_number=2.5e-5, printing=5e-5, grade_in_run=2.5e-5, own=30e-5
    ),
    sale_variance=0.14,
    fastest_pace=25.0,
    momentum=0.8,
    fading_per_sale=0.02,
    heeding=0.5,
    leaning=2.5,
    doubted_beyond=0.7,
)
_THIRD = _SECOND._replace(
    prices_auctions=True,
    drift=_order_by_walk(
        set=1.1e-5,
        price_tier=1.2e-5,
        card_number=1e-5,
        printing=1.5e-5,
        grade_in_run=2e-5,
        own=12e-5,
    ),
    sale_variance=0.16,
    fastest_pace=35.0,
    sale_variance_by_dearness=-0.3,
    day_variance=0.01,
    wild_surprise=log(6),
    wild_spreads=12.0,
    least_trust=0.2,
    parts_quiet_days=1500.0,
    parts_pace=0.1,
    momentum=0.9,
    memory_days=2000.0,
    memory_by_dearness=-0.8,
    longest_reach=3.0,
    leaning=3.5,
    leaning_by_dearness=-0.9,
    own_sales_by_dearness=0.7,
    doubt_per_move=1.0,
)
METHODS = {1: _FIRST, 2: _SECOND, 3: _THIRD}
