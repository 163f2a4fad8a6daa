"""The price of a grade that has too few sales for a value, drawn from the card's other grades."""

from math import exp, inf, log

from tcg_indices.markets.pricing.kernel.compiling import part
from tcg_indices.markets.pricing.kernel.other_grades import CARD_VARIANCE, YEAR, implied
from tcg_indices.markets.pricing.kernel.quotes import FURTHEST_FROM_ORDINARY, has_value
from tcg_indices.markets.pricing.kernel.trend import trend
from tcg_indices.markets.pricing.kernel.weights import ORDINARY_PRICE, scale_by_dearness
from tcg_indices.markets.pricing.methods import Method
from tcg_indices.markets.pricing.records import (
    ESTIMATE,
    NO_BASIS,
    NONE,
    TOP_GRADE,
    Arrays,
    Atom,
    Quote,
)

#: The variance of the grade's own level: from one sale, which nothing confirms, and for each year.
VARIANCE_OF_A_SALE, VARIANCE_PER_YEAR = 0.2, 0.2
#: These keep an estimate's confidence under 34, below that of a value from three recent sales.
LEAST_DOUBT, DOUBT_PER_VARIANCE = 3, 10

# The log of a range's width is a sum, whose terms were fitted to the misses of real sales.
WIDTH = -0.15
#: Times the log of the estimate's variance.
WIDTH_BY_VARIANCE = 0.28
#: Times how far the price is from the ordinary one, for which the set's steps hold best.
WIDTH_BY_DISTANCE = 0.15
#: The step to the top grade differs most from card to card.
WIDTH_OF_TOP_GRADE = 0.2


@part
def quote_estimate(
    quote: Quote, known: Arrays, like: Atom, grade: float, day: int, method: Method
) -> None:
    """Fill in a grade's estimate, which no higher grade undercuts, or give the quote no basis.

    `like` is any atom of the card. A half grade takes the price of the whole grade below, plus
    the set's premium.
    """
    whole_grade = int(grade)
    price, weight = _price_of_whole_grade(known, like.card, whole_grade, day, method)
    if weight == 0:
        quote.basis = NO_BASIS
        return
    if grade > whole_grade:
        price += max(known.grades[like.grader, whole_grade].half_premium, 0.0)
    price = min(price, _cheapest_above(known, like, grade, day, method))
    quote.basis, quote.price, quote.fair_value = ESTIMATE, price, exp(price)
    quote.confidence = 100 / (LEAST_DOUBT + DOUBT_PER_VARIANCE / weight)
    quote.width = exp(
        WIDTH
        - WIDTH_BY_VARIANCE * log(weight)
        + WIDTH_BY_DISTANCE * min(abs(price - ORDINARY_PRICE), FURTHEST_FROM_ORDINARY)
        + (WIDTH_OF_TOP_GRADE if grade == TOP_GRADE else 0.0)
        + known.markets[like.market].widening[ESTIMATE]
    )


@part
def _price_of_whole_grade(
    known: Arrays, card: int, grade: int, day: int, method: Method
) -> tuple[float, float]:
    """Return a grade's value, or else the mean of the implied price and its own few sales.

    The second number is the weight of that mean, and is 0 if the card has never sold.
    """
    price, weight = implied(known, card, grade, day)
    weight /= 1 + CARD_VARIANCE * weight
    number: int = known.cards[card, grade]
    if number == NONE or known.atoms[number].support == 0:
        return price, weight
    atom = known.atoms[number]
    now, years = trend(atom, known.walks), (day - atom.last_believed) / YEAR
    own = 1 / (VARIANCE_OF_A_SALE / atom.support + VARIANCE_PER_YEAR * years)
    if has_value(atom, day):
        return atom.level + now, weight + own
    share = scale_by_dearness(own, method.own_sales_by_dearness, atom.own_level + now)
    return (weight * price + share * (atom.own_level + now)) / (weight + share), weight + own


@part
def _cheapest_above(known: Arrays, like: Atom, grade: float, day: int, method: Method) -> float:
    """Return the lowest price among the card's higher grades, or infinity for the top grade."""
    card, cheapest = like.card, inf
    for other in range(int(grade), known.markets[like.market].top_grade + 1):
        if other > grade:
            cheapest = min(cheapest, _price_of_whole_grade(known, card, other, day, method)[0])
        number: int = known.halves[card, other]
        if other >= grade and number != NONE and has_value(known.atoms[number], day):
            half = known.atoms[number]
            cheapest = min(cheapest, half.level + trend(half, known.walks))
    return cheapest
